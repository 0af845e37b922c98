"""FedAvgM (Hsu, Qi and Brown, 2019): momentum at the server."""

from pydantic import PositiveFloat

from scopefl.methods.optimizers._moments import Beta, velocity
from scopefl.methods.optimizers.interface import OptimizerContext
from scopefl.models.weights import Weights


def momentum(
    update: Weights, context: OptimizerContext, beta: Beta = 0.9, learning_rate: PositiveFloat = 1
) -> Weights:
    """Return the step ``beta * the last step + learning_rate * update``.

    Args:
        beta: the share of the last step that is kept as momentum.
        learning_rate: the server's learning rate, which multiplies the aggregated update.
    """
    return velocity(update, context.memory, beta, learning_rate)
