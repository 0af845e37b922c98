"""Shapley values from the estimators of the shapiq library (Muschalik et al., 2024)."""

import math
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from scopefl.contribution import shapley_values
from scopefl.methods.measures.gtg_shapley import check_budget
from scopefl.methods.measures.shapley import MAX_BUDGET, Utility, utility_function
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group

Estimator = Literal[
    "SVARM", "KernelSHAP", "UnbiasedKernelSHAP", "PermutationSamplingSV", "StratifiedSamplingSV"
]


@Traits(check=check_budget)
def shapiq(
    group: "Group",
    budget: Annotated[int, Field(gt=0, le=MAX_BUDGET)] = 128,
    estimator: Estimator = "SVARM",
    utility: Utility = None,
) -> dict[int, float]:
    """Return an estimate of each client's Shapley value.

    Args:
        group: one server's clients.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        estimator: the name of one of shapiq's approximators.
        utility: as for ``shapley``.
    """
    clients, worth = group.clients, utility_function(group, utility)
    if budget >= 2 ** len(clients):
        return shapley_values(clients, worth)
    from shapiq import approximator

    def gains(is_member: NDArray[np.bool_]) -> NDArray[np.float64]:
        rows = np.atleast_2d(is_member)
        found = np.array([worth(np.compress(row, clients).tolist()) - worth(()) for row in rows])
        if not np.isfinite(found).all():
            raise FloatingPointError
        return found

    # KernelSHAP is far better if each coalition is drawn together with its complement.
    options = {"pairing_trick": True} if "Kernel" in estimator else {}
    sampler = getattr(approximator, estimator)(len(clients), random_state=group.seed, **options)
    try:
        values = sampler.approximate(budget, gains)
    except FloatingPointError:  # As with exact values, one such coalition spoils them all.
        return dict.fromkeys(clients, math.nan)
    return {client: float(values[(place,)]) for place, client in enumerate(clients)}
