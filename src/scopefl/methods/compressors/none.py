"""No compression."""

from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights, size_in_bytes


@Traits(idle=True)
def none(update: Weights) -> tuple[Weights, int]:
    """Send the update as it is."""
    return update, size_in_bytes(update)
