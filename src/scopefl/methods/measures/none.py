"""No contribution measure: all who deliver are alike, and keep a score of 1."""

from typing import TYPE_CHECKING

from scopefl.methods.traits import Traits

if TYPE_CHECKING:  # So that the checks of other methods need not wait for torch.
    from scopefl.methods.measures.interface import Group


@Traits(idle=True)
def none(group: "Group") -> dict[int, None]:
    """Leave every client unmeasured."""
    return dict.fromkeys(group.clients)
