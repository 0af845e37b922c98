"""So many classes for each client: the "pathological" split of the FedAvg paper."""

import heapq

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from scopefl.data.partition import Rows, by_number
from scopefl.errors import InputError
from scopefl.methods.traits import Traits


@Traits(needs_classes=True)
def shards(
    labels: NDArray[np.int64], clients: int, rng: np.random.Generator, classes: PositiveInt = 2
) -> list[Rows]:
    """Give each client examples of only a few classes.

    A larger class makes more shards, so that they are as equal as they can be.

    Args:
        classes: the number of classes that each client holds.
    """
    present, counts = np.unique(labels, return_counts=True)
    _check(classes, clients, counts)
    left = _shard_counts(counts, clients, clients * classes)
    holders: list[list[int]] = [[] for _ in present]
    for turn, client in enumerate(rng.permutation(clients)):
        # A draw in proportion to the shards left. A class with one for every client left must go.
        keys = rng.exponential(size=len(left)) / np.maximum(left, 1)
        keys = np.select([left == clients - turn, left == 0], [-1, np.inf], keys)
        for chosen in np.argpartition(keys, classes - 1)[:classes]:
            holders[chosen].append(client)
            left[chosen] -= 1
    owners = np.empty(len(labels), np.int64)
    for label, own in zip(present, holders, strict=True):
        members = rng.permutation(np.flatnonzero(labels == label))
        owners[members] = np.resize(own, len(members))
    return by_number(owners, clients)


def _check(classes: int, clients: int, counts: NDArray[np.int64]) -> None:
    least, most = -(-len(counts) // clients), int(np.minimum(counts, clients).sum()) // clients
    if not least <= classes <= most:
        raise InputError(
            f"partition.classes={classes}, but {clients:,} clients can hold the data's "
            f"{len(counts):,} classes only with "
            + (f"{least} to {most} each" if least <= most else "unequal numbers; change clients")
        )


def _shard_counts(counts: NDArray[np.int64], clients: int, total: int) -> NDArray[np.int64]:
    """Return each class's number of shards, by always cutting the class with the largest."""
    cuts = np.ones(len(counts), np.int64)
    largest = sorted((-float(count), label) for label, count in enumerate(counts))
    while total > len(counts):
        label = heapq.heappop(largest)[1]
        if cuts[label] < min(counts[label], clients):
            cuts[label] += 1
            total -= 1
            heapq.heappush(largest, (-counts[label] / cuts[label], label))
    return cuts
