"""Run several mechanisms on one market, and compare their audits."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scopefl.matching.arrays import NOBODY
from scopefl.matching.arrays.conversion import score_matrix
from scopefl.matching.audits import audit
from scopefl.matching.market import Market
from scopefl.matching.mechanisms.acceptance import boston, da, ias
from scopefl.matching.mechanisms.in_turn import random_assignment, serial_dictatorship
from scopefl.matching.mechanisms.max_score import max_score
from scopefl.matching.mechanisms.top_trading_cycles import ttc
from scopefl.matching.misreports import search_misreports
from scopefl.matching.outcome import MatchingLike, Mechanism

if TYPE_CHECKING:
    import pandas as pd


def standard_mechanisms(seed: int) -> dict[str, Mechanism]:
    """Return the mechanisms that need nothing but a market, with lotteries fixed by ``seed``."""
    return {
        "ttc": ttc,
        "da": da,
        "da_servers": partial(da, proposing="servers"),
        "ias": ias,
        "boston": boston,
        "serial_dictatorship": partial(serial_dictatorship, seed=seed),
        "random": partial(random_assignment, seed=seed),
    }


def compare(
    market: Market,
    mechanisms: Mapping[str, Mechanism | MatchingLike] | None = None,
    *,
    scores: ArrayLike | None = None,
    misreports: bool = False,
    seed: int = 0,
) -> pd.DataFrame:
    """Run several mechanisms on one market, and audit each.

    Args:
        market: The clients, the servers, their lists and the seats.
        mechanisms: By label, a function of a market or a finished matching. By default, all
            those of this package.
        scores: Clients x servers. Adds each row's total score, and a row for the highest total
            possible.
        misreports: Adds the number of clients that can gain by lying, and how that was
            searched.
        seed: The seed for the lotteries and for that search.

    Returns:
        A table with a row for each mechanism.
    """
    import pandas as pd

    entries: dict[str, Mechanism | MatchingLike] = dict(
        standard_mechanisms(seed) if mechanisms is None else mechanisms
    )
    if scores is not None:
        matrix = score_matrix(scores, "scores", market._clients, market._servers)
        entries.setdefault("max_score", partial(max_score, scores=matrix))

    rows = []
    for entry in entries.values():
        report = audit(market, entry(market) if callable(entry) else entry)
        row: dict[str, Any] = {
            "matched": report.matched,
            "first_choice": report.rank_distribution.get(1, 0),
            "mean_rank": report.mean_rank,
            "mean_priority": report.mean_priority,
            "feasible": report.feasible,
            "blocking_pairs": report.blocking_count,
            "pareto_efficient": report.pareto_efficient,
        }
        if scores is not None:
            assignment = report.matching.assignment
            matched = np.flatnonzero(assignment != NOBODY)
            row["total_score"] = matrix[matched, assignment[matched]].sum()
        if misreports and callable(entry):
            search = search_misreports(market, entry, seed=seed)
            row["can_gain"] = len(search.misreports)
            row["search"] = "exhaustive" if search.exhaustive else "sampled"
        rows.append(row)
    return pd.DataFrame(rows, index=pd.Index(list(entries), name="mechanism"))
