"""The server's half of FedACG (Kim, Kim and Han, 2024), which is Nesterov's momentum.

1. The clients start from the model plus ``beta`` times its last move.
2. The next model is that start plus their combined update.

So the model that is tested is one that clients have trained, and its batch-norm statistics fit it.
FedACG's other half pulls the clients towards their start, which is ``training.proximal``.
"""

from pydantic import PositiveFloat

from scopefl.methods.optimizers._moments import Beta, velocity
from scopefl.methods.optimizers.interface import OptimizerContext
from scopefl.models.weights import Weights


def lookahead(
    update: Weights, context: OptimizerContext, beta: Beta = 0.8, learning_rate: PositiveFloat = 1
) -> Weights:
    """Apply Nesterov's momentum: clients start from the model plus ``beta`` times its last move.

    Args:
        beta: the share of the last step that is kept as momentum.
        learning_rate: the server's learning rate, which multiplies the aggregated update.
    """
    move = velocity(update, context.memory, beta, learning_rate)
    context.ahead.update({name: beta * tensor for name, tensor in move.items()})
    return {name: learning_rate * tensor for name, tensor in update.items()}
