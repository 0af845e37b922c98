"""Shapley values estimated from sampled orders of arrival, after GTG-Shapley (Liu et al., 2022).

At most ``budget`` coalitions are run. An order is cut short once its ``utility`` is within
``tolerance`` of the whole group's. ``sampled_shapley_values`` lists our departures.
"""

from typing import TYPE_CHECKING, Any

from pydantic import NonNegativeFloat, PositiveInt

from scopefl.contribution import Estimate, sampled_shapley_values
from scopefl.contribution.sampled import smallest_budget
from scopefl.errors import InputError
from scopefl.methods.measures.shapley import Utility, check_utility, worth
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group


def _check(config: Any, budget: int, utility: Utility = None) -> None:
    check_utility(config, utility)
    if budget < smallest_budget(group := config.largest_group):
        raise InputError(
            f"contribution.budget={budget} is too small for capacity {group}; "
            f"give at least {smallest_budget(group)}"
        )


@Traits(check=_check)
def gtg_shapley(
    group: "Group", budget: PositiveInt, tolerance: NonNegativeFloat = 0, utility: Utility = None
) -> dict[int, Estimate]:
    return sampled_shapley_values(
        group.clients, worth(group, utility), budget, tolerance=tolerance, seed=group.seed
    )
