"""A harder world of slow holders."""

import numpy as np
from numpy.typing import NDArray

HOLDERS, HELD = 10, (2, 6)
"""Ten clients hold Fashion-MNIST's pullovers and shirts, which look like other classes."""


def few_holders(
    labels: NDArray[np.int64], clients: int, rng: np.random.Generator
) -> list[NDArray[np.intp]]:
    """Give two classes to the first ten clients, and the other classes to the rest."""
    is_holder, owners = np.arange(clients) < HOLDERS, np.empty(len(labels), np.intp)
    for label in np.unique(labels):
        odds = (is_holder == (label in HELD)) * rng.dirichlet(np.ones(clients))
        owners[labels == label] = rng.choice(clients, (labels == label).sum(), p=odds / odds.sum())
    return [np.flatnonzero(owners == client) for client in range(clients)]
