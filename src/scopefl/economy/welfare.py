"""How good a round's matching was, and how evenly a run has spread its goods."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.matching import Matching


def welfare(pair_utility: NDArray[np.float64], matching: Matching) -> float:
    """Sum both sides' utility, given as clients x servers, over the matched pairs."""
    clients = np.flatnonzero(matching.assignment >= 0)
    return float(pair_utility[clients, matching.assignment[clients]].sum())


def gini(amounts: ArrayLike) -> float:
    """Return the Gini index: 0 if all have the same, 1 - 1/n if one has everything."""
    ordered = np.sort(np.asarray(amounts, dtype=float))
    if not ordered.any():
        return 0.0
    n = len(ordered)
    return float(((2 * np.arange(1, n + 1) - n - 1) * ordered).sum() / (n * ordered.sum()))
