"""No measure: all who deliver are alike, and keep a score of 1."""

from scopefl.methods.measures.interface import Group
from scopefl.methods.traits import Traits


@Traits(idle=True)
def none(group: Group) -> dict[int, None]:
    return dict.fromkeys(group.clients)
