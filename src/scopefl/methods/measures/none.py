"""No contribution measure: all who deliver are alike, and keep a score of 1."""

from scopefl.methods.measures.interface import Group
from scopefl.methods.traits import Traits


@Traits(idle=True)
def none(group: Group) -> dict[int, None]:
    """Leave every client unmeasured."""
    return dict.fromkeys(group.clients)
