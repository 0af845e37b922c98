"""The running sums that the server optimisers share."""

from collections.abc import Callable
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from scopefl.methods.memory import Memory
from scopefl.models.weights import Weights

Beta = Annotated[float, Field(ge=0, lt=1)]


def velocity(update: Weights, memory: Memory, beta: float, share: float) -> Weights:
    """Keep ``beta`` of the last velocity, and add ``share`` of the update."""
    last = memory.get("velocity", {})
    memory["velocity"] = now = {n: beta * last.get(n, 0) + share * t for n, t in update.items()}
    return now


def adaptive_step(
    update: Weights,
    memory: Memory,
    rate: float,
    beta1: float,
    tau: float,
    follow: Callable[[Tensor, Tensor], Tensor],
) -> Weights:
    """Algorithm 2 of Reddi et al. (2021). ``follow`` moves the second moment to a new square."""
    first = velocity(update, memory, beta1, 1 - beta1)
    last = memory.get("second") or {n: torch.full_like(t, tau**2) for n, t in update.items()}
    memory["second"] = second = {n: follow(last[n], t.square()) for n, t in update.items()}
    return {name: rate * first[name] / (second[name].sqrt() + tau) for name in update}
