"""Skewed labels: each class is shared out in proportions of its own."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.partition import Rows, by_number


def dirichlet(
    labels: NDArray[Any], clients: int, rng: np.random.Generator, alpha: float = 1.0
) -> list[Rows]:
    """Share out each class in proportions drawn from Dirichlet(``alpha``). No client is empty.

    In regression, each tenth of the sorted labels stands for a class.
    """
    if labels.dtype.kind == "f":
        labels = np.quantile(labels, np.arange(1, 10) / 10).searchsorted(labels)
    owners = np.empty(len(labels), dtype=np.int64)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        owners[members] = rng.choice(clients, len(members), p=rng.dirichlet([alpha] * clients))
    # Drawing again until no one is empty may never end at a small alpha, so the richest gives.
    held = [share.tolist() for share in by_number(owners, clients)]
    richest = sorted((-len(rows), client) for client, rows in enumerate(held))
    for empty in [client for client, rows in enumerate(held) if not rows]:
        giver = held[client := richest[0][1]]
        owners[giver.pop(rng.choice(len(giver)))] = empty
        heapq.heapreplace(richest, (-len(giver), client))
    return by_number(owners, clients)
