"""FedYogi (Reddi et al., 2021): FedAdam with a second moment that changes more slowly."""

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
    """Return Yogi's step on the aggregated update.

    Args:
        update: the aggregated update.
        context: its memory has the two moments.
        learning_rate: the server's learning rate.
        beta1: the decay rate of the first moment.
        beta2: the decay rate of the second moment.
        tau: the constant added to the second moment's root. A smaller one adapts more.
    """

    def second_moment(second: Tensor, square: Tensor) -> Tensor:
        return second - (1 - beta2) * square * (second - square).sign()

    return adaptive_step(
        update,
        context.memory,
        rate=learning_rate,
        beta1=beta1,
        tau=tau,
        second_moment=second_moment,
    )
