"""Shapley values from the estimators of the shapiq library (Muschalik et al., 2024)."""

import math
from collections.abc import Callable, Iterable
from itertools import compress
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from scopefl.contribution.shapley import Player, distinct, shapley_values

Estimator = Literal[
    "SVARM", "KernelSHAP", "UnbiasedKernelSHAP", "PermutationSamplingSV", "StratifiedSamplingSV"
]


def shapiq_values(
    players: Iterable[Player],
    utility: Callable[[frozenset[Player]], float],
    budget: int,
    *,
    estimator: Estimator = "SVARM",
    seed: int = 0,
) -> dict[Player, float]:
    """Estimate Shapley values with the shapiq library, which the extra ``[valuation]`` installs.

    Args:
        players: the group, with each player listed once.
        utility: returns a coalition's value.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        estimator: the name of one of shapiq's approximators.
        seed: fixes the sampled coalitions.

    Returns:
        Each player's estimated value. All are NaN if a coalition's utility is not finite.
    """
    listed = distinct(players)
    if budget >= 2 ** len(listed):
        return shapley_values(listed, utility)
    from shapiq import approximator

    nobody = utility(frozenset())

    def gains(is_member: NDArray[np.bool_]) -> NDArray[np.float64]:
        coalitions = (frozenset(compress(listed, row)) for row in np.atleast_2d(is_member))
        found = np.array([utility(members) - nobody if members else 0.0 for members in coalitions])
        if not np.isfinite(found).all():
            raise FloatingPointError
        return found

    # KernelSHAP is far better if each coalition is drawn together with its complement.
    options = {"pairing_trick": True} if "Kernel" in estimator else {}
    sampler = getattr(approximator, estimator)(len(listed), random_state=seed, **options)
    try:
        values = sampler.approximate(budget, gains)
    except FloatingPointError:
        return dict.fromkeys(listed, math.nan)
    return {player: float(values[(place,)]) for place, player in enumerate(listed)}
