"""Influence, the contribution measure of the paper's IAS baseline."""

from scopefl.contribution import influence_values
from scopefl.methods.measures.interface import Group
from scopefl.methods.traits import Traits


@Traits(needs_classes=True)
def influence(group: Group) -> dict[int, float]:
    """Return the mean change in the group's predicted probabilities without each client."""
    return influence_values(group.clients, group.probabilities)
