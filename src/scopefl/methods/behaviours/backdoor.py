"""The backdoor attack (Gu et al., 2017), which teaches the model that a trigger means a class.

1. Stamp the trigger on the share ``poisoned`` of the client's examples, and relabel those.
2. Train, and send the step ``boost`` times as long (Bagdasaryan et al., 2020).

The trigger is a bright square in an image's last corner, with a seventh of its side. In a table it
is a far too high value in the last twentieth of the features, and among tokens it is a first token
of 1. It succeeds on a test example of another class that the model then takes for the target.
"""

import math
from typing import Annotated

import torch
from pydantic import Field, NonNegativeInt, PositiveFloat
from torch import Tensor

from scopefl.data.examples import Data
from scopefl.methods.behaviours.interface import Turn, check_class
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights

# In standard deviations. This pixel is about white in Fashion-MNIST and in CIFAR-10.
_TRIGGER_PIXEL = 2
_TRIGGER_FEATURE = 4


def _with_trigger(inputs: Tensor, data: Data) -> Tensor:
    """Return a copy of the inputs with the trigger on each."""
    inputs = inputs.clone()
    if data.kind == "images":
        side = max(2, min(inputs.shape[2:]) // 7)
        inputs[..., -side:, -side:] = _TRIGGER_PIXEL
    elif data.kind == "tokens":
        inputs[:, 0] = 1
    else:
        inputs[..., -math.ceil(inputs.shape[-1] / 20) :] = _TRIGGER_FEATURE
    return inputs


def _goal(data: Data, target: NonNegativeInt = 0) -> tuple[Tensor, Tensor]:
    """Return the other classes' test inputs with the trigger, and the target as each label."""
    check_class("target", target, data)
    inputs = data.standardise(data.test[(data.test.labels != target).nonzero()[0]])
    return _with_trigger(inputs, data), torch.full((len(inputs),), target)


@Traits(goal=_goal, needs_classes=True)
def backdoor(
    turn: Turn,
    target: NonNegativeInt = 0,
    poisoned: Annotated[float, Field(gt=0, le=1)] = 0.3,
    boost: PositiveFloat = 1,
) -> Weights:
    """Train on data that is partly poisoned with the trigger.

    Args:
        turn: the client's.
        target: the class that triggered examples are labelled as.
        poisoned: the share of the examples that get the trigger.
        boost: the factor by which the update is multiplied.
    """
    inputs, labels = turn.inputs.clone(), turn.labels.clone()
    rows = turn.rng.permutation(len(labels))[: math.ceil(poisoned * len(labels))].tolist()
    inputs[rows], labels[rows] = _with_trigger(inputs[rows], turn.data), target
    update = turn.train(inputs, labels)
    return update | {name: boost * update[name] for name in turn.parameters}
