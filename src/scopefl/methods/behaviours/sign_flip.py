"""The sign-flipping attack.

Batch-norm statistics stay honest, since a negative variance would give the attack away.
"""

from pydantic import PositiveFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def sign_flip(turn: Turn, scale: PositiveFloat = 1) -> Weights:
    """Train honestly, and send the update with its sign reversed.

    Args:
        scale: the factor by which the reversed update is multiplied.
    """
    update = turn.train()
    return update | {name: -scale * update[name] for name in turn.parameters}
