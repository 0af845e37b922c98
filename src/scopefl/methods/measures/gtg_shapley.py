"""Shapley values estimated from sampled permutations, after GTG-Shapley (Liu et al., 2022).

``sampled_shapley_values`` lists our departures.
"""

from typing import TYPE_CHECKING, Any

from pydantic import NonNegativeFloat, PositiveInt

from scopefl.contribution import Estimate, sampled_shapley_values
from scopefl.contribution.shapley import smallest_budget
from scopefl.errors import InputError
from scopefl.methods.measures.shapley import Utility, check_utility, utility_function
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group


def check_budget(config: Any, budget: int, utility: Utility = None) -> None:
    """Refuse a budget that is too small for the largest group."""
    check_utility(config, utility)
    group = config.largest_group
    if budget < smallest_budget(group):
        raise InputError(
            f"contribution.budget={budget} is too small for capacity {group}; "
            f"give at least {smallest_budget(group)}"
        )


@Traits(check=check_budget)
def gtg_shapley(
    group: "Group", budget: PositiveInt, tolerance: NonNegativeFloat = 0, utility: Utility = None
) -> dict[int, Estimate]:
    """Return Shapley values estimated from sampled permutations, with their standard errors.

    Args:
        group: one server's clients.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        tolerance: a permutation is cut short once its utility is this near the whole group's.
        utility: what a coalition is valued by. The default is accuracy, or R squared in a
            regression.
    """
    return sampled_shapley_values(
        group.clients,
        utility_function(group, utility),
        budget,
        tolerance=tolerance,
        seed=group.seed,
    )
