"""Trains on its own data, and sends the update."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def honest(turn: Turn) -> Weights:
    return turn.train()
