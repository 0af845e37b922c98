"""Clients with wrong labels, at a rate that may differ between them."""

from typing import Annotated

import torch
from pydantic import Field

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights
from scopefl.system.seeding import stream

_Share = Annotated[float, Field(ge=0, le=1)]
Rate = _Share | Annotated[list[_Share], Field(min_length=1)]


@Traits(needs_classes=True)
def label_noise(turn: Turn, rate: Rate = 0.5) -> Weights:
    """Train with the share ``rate`` of the labels changed, each to another class at random.

    The wrong labels are drawn once a run. A list of rates is given to the clients with this
    behaviour in the order of their numbers, and starts again when it runs out.
    """
    rng, labels = stream(turn.seed, "label noise", turn.client), turn.labels.clone()
    size, classes = len(labels), turn.data.classes
    wrong = torch.tensor(rng.permutation(size)[: round(rate_at(rate, turn.position) * size)])
    labels[wrong] = (labels[wrong] + torch.tensor(rng.integers(1, classes, len(wrong)))) % classes
    return turn.train(labels=labels)


def rate_at(rate: Rate, position: int) -> float:
    """Return the rate of the client at a position among those with noisy labels."""
    return rate[position % len(rate)] if isinstance(rate, list) else rate
