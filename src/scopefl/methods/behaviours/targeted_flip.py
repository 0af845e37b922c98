"""The targeted label-flipping attack (Tolpegin et al., 2020).

It succeeds on a test example of the source class that the model takes for the target.
"""

import torch
from pydantic import NonNegativeInt
from torch import Tensor

from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.methods.behaviours.interface import Turn, check_class
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


def _goal(
    data: Data, source: NonNegativeInt = 1, target: NonNegativeInt = 0
) -> tuple[Tensor, Tensor]:
    """Return the source class's test inputs, and the target as each label."""
    check_class("source", source, data)
    check_class("target", target, data)
    if source == target:
        raise InputError(f"scenario.source and scenario.target are both {source}; change one")
    inputs = data.standardise(data.test[(data.test.labels == source).nonzero()[0]])
    return inputs, torch.full((len(inputs),), target)


@Traits(goal=_goal, needs_classes=True)
def targeted_flip(turn: Turn, source: NonNegativeInt = 1, target: NonNegativeInt = 0) -> Weights:
    """Train with the examples of one class labelled as another.

    Args:
        source: the class whose examples are relabelled.
        target: the class that they are labelled as.
    """
    return turn.train(labels=turn.labels.masked_fill(turn.labels == source, target))
