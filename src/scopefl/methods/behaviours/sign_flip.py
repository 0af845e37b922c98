"""Trains honestly, and sends the opposite step, ``scale`` times as long.

Batch-norm statistics stay honest, since a negative variance would give the attack away.
"""

from pydantic import PositiveFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def sign_flip(turn: Turn, scale: PositiveFloat = 1) -> Weights:
    update = turn.train()
    return update | {name: -scale * update[name] for name in turn.parameters}
