"""The top server's average of a round's updates."""

import tempfile
from collections.abc import Callable, Sequence
from typing import Protocol

import safetensors.torch

from scopefl.learning.weights import Mean, Weights

_MEMORY_BYTES = 128 * 2**20


class Aggregator(Protocol):
    """Takes updates as they arrive, and gives their mean once the round's scores are known."""

    merge: bool
    """Whether a server may send one averaged update for all its clients."""

    def add(self, clients: tuple[int, ...], update: Weights) -> None: ...

    def mean(self, scores: Sequence[float]) -> Weights: ...


class BySize:
    """FedAvg: each server's average counts by the data behind it."""

    merge = True

    def __init__(self, size: Callable[[int], int]) -> None:
        self._size = size
        self._mean = Mean()

    def add(self, clients: tuple[int, ...], update: Weights) -> None:
        self._mean.add(update, sum(map(self._size, clients)))

    def mean(self, scores: Sequence[float]) -> Weights:
        return self._mean.value()


class ByContribution:
    """Each client's update counts by ``size * score ** power``, at both tiers.

    Scores are scaled over the whole round, so no update can be weighed until all are in. They wait
    in a temporary file, which keeps memory from growing with the number of clients.
    """

    merge = False

    def __init__(self, size: Callable[[int], int], power: float) -> None:
        self._size = size
        self._power = power
        self._shelf = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._lengths: dict[int, int] = {}

    def add(self, clients: tuple[int, ...], update: Weights) -> None:
        (client,) = clients
        self._lengths[client] = self._shelf.write(safetensors.torch.save(update))

    def mean(self, scores: Sequence[float]) -> Weights:
        with self._shelf as shelf:
            shelf.seek(0)
            return Mean(
                (
                    safetensors.torch.load(shelf.read(length)),
                    self._size(client) * scores[client] ** self._power,
                )
                for client, length in self._lengths.items()
            ).value()
