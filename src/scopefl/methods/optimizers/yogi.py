"""FedYogi (Reddi et al., 2021): FedAdam with a second moment that fades more slowly."""

from pydantic import PositiveFloat
from torch import Tensor

from scopefl.methods.optimizers._moments import Beta, adaptive_step
from scopefl.methods.optimizers.interface import OptimizerContext
from scopefl.models.weights import Weights


def yogi(
    update: Weights,
    context: OptimizerContext,
    learning_rate: PositiveFloat = 0.01,
    beta1: Beta = 0.9,
    beta2: Beta = 0.99,
    tau: PositiveFloat = 0.001,
) -> Weights:
    def follow(second: Tensor, square: Tensor) -> Tensor:
        return second - (1 - beta2) * square * (second - square).sign()

    return adaptive_step(update, context.memory, learning_rate, beta1, tau, follow)
