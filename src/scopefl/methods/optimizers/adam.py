"""FedAdam (Reddi et al., 2021): Adam on the combined update, without bias correction."""

from pydantic import PositiveFloat
from torch import Tensor

from scopefl.methods.optimizers._moments import Beta, adaptive_step
from scopefl.methods.optimizers.interface import OptimizerContext
from scopefl.models.weights import Weights


def adam(
    update: Weights,
    context: OptimizerContext,
    learning_rate: PositiveFloat = 0.01,
    beta1: Beta = 0.9,
    beta2: Beta = 0.99,
    tau: PositiveFloat = 0.001,
) -> Weights:
    def follow(second: Tensor, square: Tensor) -> Tensor:
        return beta2 * second + (1 - beta2) * square

    return adaptive_step(update, context.memory, learning_rate, beta1, tau, follow)
