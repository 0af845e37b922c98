"""Measures of a matching's welfare, and of inequality between clients."""

import numpy as np
from numpy.typing import ArrayLike

from scopefl.matching import Market, Matching
from scopefl.matching.mechanisms.max_score import max_score_within
from scopefl.network.reach import Reach, Table


def welfare(pair_utility: Table, matching: Matching, reach: Reach | None = None) -> float:
    """Return the total utility of the matched pairs.

    Args:
        pair_utility: the sum of both sides' utilities for each pair.
        matching: the matching.
        reach: the pairs that the table holds. By default it holds all.

    Returns:
        The sum of ``pair_utility`` over the matched pairs.
    """
    clients = np.flatnonzero(matching.assignment >= 0)
    cells = (reach or Reach.whole(*pair_utility.shape)).cells(clients, matching.assignment[clients])
    return float(pair_utility[cells].sum())


def best_welfare(pair_utility: Table, market: Market, reach: Reach) -> float:
    """Return the highest welfare of any matching that the market allows."""
    return welfare(pair_utility, max_score_within(market, pair_utility, reach.servers), reach)


def gini(amounts: ArrayLike) -> float:
    """Return the Gini index: 0 if all have the same, 1 - 1/n if one has everything.

    An amount below 0, as after a fine, counts as 0.
    """
    ordered = np.sort(np.asarray(amounts, dtype=float).clip(min=0))
    if not ordered.any():
        return 0.0
    n = len(ordered)
    return float(((2 * np.arange(1, n + 1) - n - 1) * ordered).sum() / (n * ordered.sum()))
