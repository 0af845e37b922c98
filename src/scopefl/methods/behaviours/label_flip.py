"""Trains with the classes reversed: the first is called the last, and so on."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(needs_classes=True)
def label_flip(turn: Turn) -> Weights:
    return turn.train(labels=turn.data.classes - 1 - turn.labels)
