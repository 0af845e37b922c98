"""FedAvg (McMahan et al., 2017): each update counts by the number of examples behind it."""

from torch import Tensor

from scopefl.methods.traits import Traits


@Traits(linear=True, is_fedavg=True)
def fedavg(updates: Tensor, weights: Tensor) -> Tensor:
    return weights.to(updates.dtype) @ updates
