"""Free riders, who want to be paid without training."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights, difference


def free_riders(turn: Turn) -> Weights:
    """Send an update of zeros, which is the global model unchanged."""
    return difference(turn.weights, turn.weights)
