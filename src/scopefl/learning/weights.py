"""Arithmetic on whole models: batch-norm statistics and counters as well as parameters."""

from collections.abc import Iterable

import torch
from torch import Tensor, nn

Weights = dict[str, Tensor]
"""A model's ``state_dict`` on the CPU, or the difference of two."""


def weights_of(model: nn.Module) -> Weights:
    """Copy a model's state."""
    return {
        name: tensor.to("cpu", memory_format=torch.contiguous_format, copy=True)
        for name, tensor in model.state_dict().items()
    }


def difference(after: Weights, before: Weights) -> Weights:
    """Return the update from one model to another. Counters become floats, to be averaged."""
    # A constant buffer, such as an attention mask, may be infinite and has still not moved.
    return {
        name: (_real(after[name]) - _real(tensor)).masked_fill_(after[name] == tensor, 0)
        for name, tensor in before.items()
    }


def moved(weights: Weights, update: Weights) -> Weights:
    """Apply an update. Integer counters are rounded, and stay integers."""

    def move(tensor: Tensor, step: Tensor) -> Tensor:
        total = _real(tensor) + step
        return total if tensor.is_floating_point() else total.round().to(tensor.dtype)

    return {
        name: move(tensor, update[name]) if name in update else tensor
        for name, tensor in weights.items()
    }


def is_finite(update: Weights) -> bool:
    return all(tensor.isfinite().all() for tensor in update.values())


class Mean:
    """A weighted mean of updates, taken as they arrive, so that only one sum stays in memory."""

    def __init__(self, parts: Iterable[tuple[Weights, float]] = ()) -> None:
        self._sum: Weights = {}
        self.weight = 0.0
        for update, weight in parts:
            self.add(update, weight)

    def add(self, update: Weights, weight: float) -> None:
        if weight == 0:
            return
        self.weight += weight
        for name, tensor in update.items():
            # Multiplied and added in two steps: a fused step rounds by how threads share the work.
            share = tensor * weight
            self._sum[name] = self._sum[name].add_(share) if name in self._sum else share

    def value(self) -> Weights:
        """Return the mean. That of nothing is the empty update, which moves no model."""
        return {name: total / self.weight for name, total in self._sum.items()}


def _real(tensor: Tensor) -> Tensor:
    return tensor if tensor.is_floating_point() else tensor.double()
