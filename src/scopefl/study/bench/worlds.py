"""The suite's network, and the parts of its world of slow holders."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from torch import nn

_SLOW_SHARE = 0.3
_HELD = (7, 8, 9)
"""Fashion-MNIST's sneakers, bags and ankle boots."""


def perceptron(shape: tuple[int, ...], classes: int) -> nn.Module:
    """Return a network with one hidden layer of 64 units."""
    return nn.Sequential(
        nn.Flatten(), nn.Linear(math.prod(shape), 64), nn.ReLU(), nn.Linear(64, classes)
    )


def slow_holders(
    labels: NDArray[np.int64], clients: int, rng: np.random.Generator
) -> list[NDArray[np.intp]]:
    """Give three classes to the first 30% of the clients, and the other classes to the rest.

    The first are slow in ``slow_devices.csv``. Within each group, shares are drawn as at alpha 1.
    """
    is_slow = np.arange(clients) < round(_SLOW_SHARE * clients)
    owners = np.empty(len(labels), np.intp)
    for label in np.unique(labels):
        odds = (is_slow == (label in _HELD)) * rng.dirichlet(np.ones(clients))
        members = labels == label
        owners[members] = rng.choice(clients, members.sum(), p=odds / odds.sum())
    return [np.flatnonzero(owners == client) for client in range(clients)]


def held_classes(outputs: ArrayLike, labels: ArrayLike) -> float:
    """Return the lowest recall of the classes that only the slow hold."""
    guesses, truth = np.asarray(outputs).argmax(axis=1), np.asarray(labels)
    return min(float(np.mean(guesses[truth == label] == label)) for label in _HELD)
