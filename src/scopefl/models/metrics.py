"""The loss and the score of each task: classification and regression."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from torch import Tensor
from torch.nn import functional

from scopefl.errors import InputError


def accuracy(outputs: Tensor, labels: Tensor) -> float:
    """Return the share of examples whose highest logit is that of their label."""
    if labels.is_floating_point():
        raise InputError("a method asks for accuracy, and task=regression has none; use the score")
    return int((outputs.argmax(dim=1) == labels).sum()) / len(labels)


def loss(outputs: Tensor, labels: Tensor) -> float:
    """Return the mean cross-entropy, or in regression the mean squared error."""
    if labels.is_floating_point():
        return float((outputs.double() - labels).square().mean())
    return float(functional.cross_entropy(outputs.double(), labels))


def rmse(outputs: Tensor, labels: Tensor) -> float:
    """Return the root of the mean squared error."""
    return math.sqrt(loss(outputs, labels))


def variance(labels: Tensor) -> float:
    """Return the labels' variance, or 1 if all are equal, so that a loss can be divided by it."""
    return float(labels.double().var(correction=0)) or 1.0


def r2(outputs: Tensor, labels: Tensor) -> float:
    """Return R squared: the share of the labels' variance that the outputs explain."""
    return 1 - loss(outputs, labels) / variance(labels)


@dataclass(frozen=True)
class Task:
    """Classification or regression: its loss, and the score that steers a run.

    Attributes:
        each_loss: each example's loss, given the outputs and the labels.
        score: accuracy or R squared, given the same. It is at most 1, and higher is better.
        unit: what a loss on those labels is divided by, to be near 1 before any training.
    """

    each_loss: Callable[[Tensor, Tensor], Tensor]
    score: Callable[[Tensor, Tensor], float]
    unit: Callable[[Tensor], float]


CLASSIFICATION = Task(
    each_loss=lambda outputs, labels: functional.cross_entropy(outputs, labels, reduction="none"),
    score=accuracy,
    unit=lambda _labels: 1.0,
)
REGRESSION = Task(
    each_loss=lambda outputs, labels: (outputs - labels).square(),
    score=r2,
    unit=variance,
)


def task_of(labels: Tensor) -> Task:
    """Return regression for floating-point labels, and classification for whole numbers."""
    return REGRESSION if labels.is_floating_point() else CLASSIFICATION
