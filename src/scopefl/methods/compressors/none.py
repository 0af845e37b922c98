"""No compression: an update is as large as the model."""

from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights, size_in_bytes


@Traits(idle=True)
def none(update: Weights) -> tuple[Weights, int]:
    return update, size_in_bytes(update)
