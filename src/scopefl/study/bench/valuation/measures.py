"""The measures that the track ships: the built-in ones, the paper's, and simple rivals."""

from itertools import combinations
from typing import Any

import numpy as np

from scopefl.contribution import or_shapley_values
from scopefl.methods.measures.interface import Group
from scopefl.models.metrics import accuracy
from scopefl.models.weights import added
from scopefl.study.bench.valuation.games import ROUNDS

MEASURES: dict[str, dict[str, Any]] = {
    "shapley": {"contribution": "shapley"},
    "shapley (loss)": {"contribution": "shapley", "contribution.utility": "loss"},
    "or_shapley_values": {"contribution": f"{__name__}:across_rounds"},
    "gtg_shapley": {"contribution": "gtg_shapley"},
    "shapiq": {"contribution": "shapiq"},
    "banzhaf": {"contribution": "banzhaf"},
    "leave_one_out": {"contribution": "leave_one_out"},
    "influence": {"contribution": "influence"},
    "learning_quality": {"contribution": "learning_quality"},
    "cgsv": {"contribution": "cgsv"},
    "evidence": {"contribution": "evidence"},
    "size": {"contribution": f"{__name__}:size"},
    "equal": {"contribution": f"{__name__}:equal"},
    "random": {"contribution": f"{__name__}:random"},
}
"""The settings of each, by its name on the leaderboard."""


def across_rounds(group: Group) -> dict[int, float] | dict[int, None]:
    """Sum the updates, and value the whole training after the last round, as the paper does."""
    memory, clients = group.memory, group.clients
    memory.setdefault("initial", group._start)
    # The reconstruction is linear, so each client's sum stands for all of its updates.
    totals = memory.get("totals", {})
    memory["totals"] = {c: added(totals.get(c, {}), group.updates[c]) for c in clients}
    if group.round < ROUNDS:
        return dict.fromkeys(clients)
    # These models are not the round's, so the group does not count them by itself.
    for members in range(len(clients) + 1):
        group._tally.coalitions.update(map(frozenset, combinations(clients, members)))
    return or_shapley_values(
        memory["initial"],
        [memory["totals"]],
        group.sizes,
        lambda weights: accuracy(group._predict(weights), group.labels),
    )


def size(group: Group) -> dict[int, int]:
    """Value each client by its number of examples."""
    return dict(group.sizes)


def equal(group: Group) -> dict[int, float]:
    """Value all clients alike."""
    return dict.fromkeys(group.clients, 1.0)


def random(group: Group) -> dict[int, float]:
    """Draw each client's value from 0 to 1."""
    rng = np.random.default_rng(group.seed)
    return {client: rng.random() for client in group.clients}
