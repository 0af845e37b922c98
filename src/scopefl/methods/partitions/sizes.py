"""Unequal amounts, blind to the labels: quantity skew."""

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from scopefl.data.partition import Rows, by_number
from scopefl.errors import InputError


def sizes(
    labels: NDArray[np.int64],
    clients: int,
    rng: np.random.Generator,
    alpha: float = 1.0,
    shares: list[PositiveFloat] | None = None,
) -> list[Rows]:
    """Deal in proportion to ``shares``, or else to a draw from Dirichlet(``alpha``).

    Every client gets an example.
    """
    if shares is not None and len(shares) != clients:
        raise InputError(
            f"partition.shares lists {len(shares)} values for {clients} clients; give one for "
            f"each, or set clients={len(shares)}"
        )
    weights = rng.dirichlet([alpha] * clients) if shares is None else np.divide(shares, max(shares))
    counts = _apportioned(weights, len(labels))
    if not counts.all():
        counts = 1 + _apportioned(weights, len(labels) - clients)
    return by_number(rng.permutation(np.repeat(np.arange(clients), counts)), clients)


def _apportioned(weights: NDArray[np.float64], total: int) -> NDArray[np.int64]:
    """Round down, and give what is left to the largest remainders."""
    due = weights / weights.sum() * total
    counts: NDArray[np.int64] = due.astype(np.int64)
    counts[np.argsort(counts - due, kind="stable")[: total - counts.sum()]] += 1
    return counts
