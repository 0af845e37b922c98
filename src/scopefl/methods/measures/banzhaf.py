"""Banzhaf values of the reconstructed models, after Data Banzhaf (Wang and Jia, 2023)."""

from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from scopefl.contribution.marginal import LEAST_BANZHAF_BUDGET, banzhaf_values
from scopefl.methods.measures.shapley import MAX_BUDGET, Utility, check_utility, utility_function
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group


@Traits(check=check_utility)
def banzhaf(
    group: "Group",
    budget: Annotated[int, Field(ge=LEAST_BANZHAF_BUDGET, le=MAX_BUDGET)] = 1024,
    utility: Utility = None,
) -> dict[int, float]:
    """Return the mean of what each client adds to every coalition of the others.

    Args:
        group: one server's clients.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        utility: what a coalition is valued by. The default is accuracy, or R squared in a
            regression.
    """
    return banzhaf_values(group.clients, utility_function(group, utility), budget, seed=group.seed)
