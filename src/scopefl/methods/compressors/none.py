"""No compression."""

from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights, size_in_bytes


@Traits(idle=True)
def none(update: Weights) -> tuple[Weights, int]:
    """Return the update as it is, and its full size in bytes."""
    return update, size_in_bytes(update)
