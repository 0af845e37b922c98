"""Leave-one-out values: what the group's reconstructed model loses without each client."""

from typing import TYPE_CHECKING

from scopefl.contribution import leave_one_out_values
from scopefl.methods.measures.shapley import Utility, check_utility, utility_function
from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the check need not wait for torch.
    from scopefl.methods.measures.interface import Group


@Traits(check=check_utility)
def leave_one_out(group: "Group", utility: Utility = None) -> dict[int, float]:
    """Return the whole group's ``utility``, minus that of the group without each client.

    Args:
        utility: what a coalition is valued by. The default is accuracy, or R squared in a
            regression.
    """
    return leave_one_out_values(group.clients, utility_function(group, utility))
