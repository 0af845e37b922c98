"""The scaling attack: the boost of model replacement (Bagdasaryan et al., 2020), with no backdoor.

Batch-norm statistics stay honest, since a negative variance would give the attack away.
"""

from pydantic import PositiveFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def scaling(turn: Turn, factor: PositiveFloat = 8) -> Weights:
    """Train honestly, and scale the update up to outweigh the others.

    Args:
        factor: the factor by which the update is multiplied.
    """
    update = turn.train()
    return update | {name: factor * update[name] for name in turn.parameters}
