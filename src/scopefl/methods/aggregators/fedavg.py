"""FedAvg (McMahan et al., 2017)."""

from torch import Tensor

from scopefl.methods.traits import Traits


@Traits(linear=True, is_fedavg=True)
def fedavg(updates: Tensor, weights: Tensor) -> Tensor:
    """Return the mean of the updates, each weighted by its client's number of examples."""
    return weights.to(updates.dtype) @ updates
