"""Clients with wrong labels, at a rate that may differ between them."""

from typing import Annotated, Any

import torch
from pydantic import Field

from scopefl.errors import InputError
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Method, Traits
from scopefl.models.weights import Weights
from scopefl.system.seeding import stream

_USUAL_RATE = 0.5
_Share = Annotated[float, Field(ge=0, le=1)]
Rate = _Share | Annotated[list[_Share], Field(min_length=1)]


def _check(config: Any, rate: Rate = _USUAL_RATE) -> None:
    """Refuse a list with rates that no client would get."""
    noisy = int(config.scenario.fraction * config.clients + 0.5)
    if isinstance(rate, list) and 0 < noisy < len(rate):
        raise InputError(
            f"scenario.rate lists {len(rate)} rates, but scenario.fraction="
            f"{config.scenario.fraction:g} makes only {noisy} of the clients noisy; give fewer "
            "rates, or scenario.fraction=1 for one rate for each client"
        )


@Traits(needs_classes=True, check=_check)
def label_noise(turn: Turn, rate: Rate = _USUAL_RATE) -> Weights:
    """Train with some labels changed, each to another class at random.

    The wrong labels are drawn once a run. A list of rates is given to the clients with this
    behaviour in the order of their numbers, and starts again when it runs out.

    Args:
        rate: the share of the labels that are changed, or a list of the clients' shares.
    """
    rng, labels = stream(turn.seed, "label noise", turn.client), turn.labels.clone()
    size, classes = len(labels), turn.data.classes
    wrong = torch.tensor(rng.permutation(size)[: round(_rate_at(rate, turn.position) * size)])
    labels[wrong] = (labels[wrong] + torch.tensor(rng.integers(1, classes, len(wrong)))) % classes
    return turn.train(labels=labels)


def rate_of(behaviour: Method, position: int) -> float | None:
    """Return the rate of the client at a position, or None if it has another behaviour."""
    if behaviour.function is not label_noise:
        return None
    return _rate_at(behaviour.options.get("rate", _USUAL_RATE), position)


def _rate_at(rate: Rate, position: int) -> float:
    return rate[position % len(rate)] if isinstance(rate, list) else rate
