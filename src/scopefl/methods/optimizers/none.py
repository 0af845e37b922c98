"""No server optimiser, as in FedAvg."""

from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(idle=True)
def none(update: Weights) -> Weights:
    """Return the aggregated update as the step."""
    return update
