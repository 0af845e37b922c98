"""The two tasks. Each owns its loss, and the score that steers a run and values its clients."""

from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional

from scopefl.models.metrics import accuracy, r2, variance


@dataclass(frozen=True)
class Task:
    """What a model is to predict.

    Attributes:
        each_loss: of the outputs and the labels, for each example.
        score: of the same. It is at most 1, and higher is better.
        unit: what a loss on those labels is divided by, to be near 1 before any training.
    """

    each_loss: Callable[[Tensor, Tensor], Tensor]
    score: Callable[[Tensor, Tensor], float]
    unit: Callable[[Tensor], float]


CLASSIFICATION = Task(
    lambda outputs, labels: functional.cross_entropy(outputs, labels, reduction="none"),
    accuracy,
    lambda _labels: 1.0,
)
REGRESSION = Task(
    lambda outputs, labels: (outputs - labels).square(),
    r2,
    variance,
)


def task_of(labels: Tensor) -> Task:
    """Classes are whole numbers, and measurements are always held as fractions."""
    return REGRESSION if labels.is_floating_point() else CLASSIFICATION
