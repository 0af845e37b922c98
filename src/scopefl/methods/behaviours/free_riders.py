"""Sends the global model back unchanged, to be paid without training."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights, difference


def free_riders(turn: Turn) -> Weights:
    return difference(turn.weights, turn.weights)
