"""No server optimiser: the model moves by the combined update, as in FedAvg."""

from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(idle=True)
def none(update: Weights) -> Weights:
    return update
