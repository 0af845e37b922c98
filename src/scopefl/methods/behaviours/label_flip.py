"""The label-flipping attack."""

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(needs_classes=True)
def label_flip(turn: Turn) -> Weights:
    """Train with the classes reversed: label y becomes ``classes - 1 - y``."""
    return turn.train(labels=turn.data.classes - 1 - turn.labels)
