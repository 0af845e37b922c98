"""The moving averages that the server optimisers share."""

from collections.abc import Callable
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from scopefl.methods.memory import Memory
from scopefl.models.weights import Weights

Beta = Annotated[float, Field(ge=0, lt=1)]


def velocity(update: Weights, memory: Memory, beta: float, share: float) -> Weights:
    """Return ``beta * the last velocity + share * update``, and remember it."""
    last = memory.get("velocity", {})
    new = {name: beta * last.get(name, 0) + share * change for name, change in update.items()}
    memory["velocity"] = new
    return new


def adaptive_step(
    update: Weights,
    memory: Memory,
    *,
    rate: float,
    beta1: float,
    tau: float,
    second_moment: Callable[[Tensor, Tensor], Tensor],
) -> Weights:
    """Return the step ``rate * m / (sqrt(v) + tau)`` of Algorithm 2 in Reddi et al. (2021).

    ``m`` is a moving average of the updates. ``v`` starts at ``tau ** 2``, and then follows
    ``second_moment(v, update ** 2)``.
    """
    first = velocity(update, memory, beta1, 1 - beta1)
    last = memory.get("second") or {name: torch.full_like(t, tau**2) for name, t in update.items()}
    second = {name: second_moment(last[name], change.square()) for name, change in update.items()}
    memory["second"] = second
    return {name: rate * first[name] / (second[name].sqrt() + tau) for name in update}
