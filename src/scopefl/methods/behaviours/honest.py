"""The behaviour of every client that the scenario leaves alone."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def honest(turn: Turn) -> Weights:
    """Train on the client's own data, and send the update."""
    return turn.train()
