"""Unequal amounts, blind to the labels: quantity skew."""

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from scopefl.data.partition import Rows, by_number
from scopefl.errors import InputError
from scopefl.system.messages import warn


def sizes(
    labels: NDArray[np.int64],
    clients: int,
    rng: np.random.Generator,
    alpha: float = 1.0,
    shares: list[PositiveFloat] | None = None,
) -> list[Rows]:
    """Give the clients unequal data sizes, whatever their labels.

    If that leaves a client none, each gets one first.

    Args:
        shares: the clients' relative sizes. Unset, they are drawn from Dirichlet(``alpha``).
    """
    if shares is not None and len(shares) != clients:
        raise InputError(
            f"partition.shares lists {len(shares)} values for {clients} clients; give one for "
            f"each, or set clients={len(shares)}"
        )
    weights = rng.dirichlet([alpha] * clients) if shares is None else np.divide(shares, max(shares))
    counts = _apportioned(weights, len(labels))
    if not counts.all():
        warn(
            f"{(counts == 0).sum():,} of the {clients:,} clients would get no example, so each is "
            "given one first, and the sizes are not in the chosen proportions"
        )
        counts = 1 + _apportioned(weights, len(labels) - clients)
    return by_number(rng.permutation(np.repeat(np.arange(clients), counts)), clients)


def _apportioned(weights: NDArray[np.float64], total: int) -> NDArray[np.int64]:
    """Divide ``total`` in proportion to the weights, by the largest remainders."""
    due = weights / weights.sum() * total
    counts: NDArray[np.int64] = due.astype(np.int64)
    counts[np.argsort(counts - due, kind="stable")[: total - counts.sum()]] += 1
    return counts
