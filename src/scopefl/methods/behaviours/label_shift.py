"""Trains with each class called the one ``shift`` further on, and the last ones the first."""

from scopefl.errors import InputError
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(needs_classes=True)
def label_shift(turn: Turn, shift: int = 1) -> Weights:
    if not shift % (classes := turn.data.classes):
        raise InputError(f"scenario.shift={shift} changes none of {classes} classes; try 1")
    return turn.train(labels=(turn.labels + shift % classes) % classes)
