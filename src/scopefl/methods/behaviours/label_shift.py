"""The label-shifting attack."""

from scopefl.errors import InputError
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(needs_classes=True)
def label_shift(turn: Turn, shift: int = 1) -> Weights:
    """Train with each label y changed to ``(y + shift) % classes``.

    Args:
        shift: the number that is added to each label.
    """
    classes = turn.data.classes
    if shift % classes == 0:
        raise InputError(f"scenario.shift={shift} changes none of {classes} classes; try 1")
    return turn.train(labels=(turn.labels + shift % classes) % classes)
