"""Shapley values from the estimators of the shapiq library (Muschalik et al., 2024)."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from scopefl.contribution.shapley import Estimator, shapiq_values
from scopefl.methods.measures.gtg_shapley import check_budget
from scopefl.methods.measures.shapley import MAX_BUDGET, Utility, utility_function
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group


@Traits(check=check_budget)
def shapiq(
    group: "Group",
    budget: Annotated[int, Field(gt=0, le=MAX_BUDGET)] = 128,
    estimator: Estimator = "SVARM",
    utility: Utility = None,
) -> dict[int, float]:
    """Return Shapley values estimated by the shapiq library.

    Args:
        group: one server's clients.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        estimator: the name of one of shapiq's approximators.
        utility: what a coalition is valued by. The default is accuracy, or R squared in a
            regression.
    """
    worth = utility_function(group, utility)
    return shapiq_values(group.clients, worth, budget, estimator=estimator, seed=group.seed)
