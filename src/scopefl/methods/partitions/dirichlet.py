"""Skewed labels: each class is shared out in proportions of its own."""

import heapq
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.data.partition import Rows, by_number
from scopefl.system.messages import warn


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
    empties = [client for client, rows in enumerate(held) if not rows]
    if empties:
        warn(
            f"{len(empties):,} of the {clients:,} clients drew no example and were given one each, "
            "so the partition is not a Dirichlet draw; raise partition.alpha, or lower clients"
        )
    for empty in empties:
        client = richest[0][1]
        giver = held[client]
        owners[giver.pop(rng.choice(len(giver)))] = empty
        heapq.heapreplace(richest, (-len(giver), client))
    return by_number(owners, clients)
