"""The mean change in the group's predicted probabilities when a client's update is left out.

It is the measure of the paper's IAS baseline.
"""

from scopefl.contribution import influence_values
from scopefl.methods.measures.interface import Group
from scopefl.methods.traits import Traits


@Traits(needs_classes=True)
def influence(group: Group) -> dict[int, float]:
    return influence_values(group.clients, group.probabilities)
