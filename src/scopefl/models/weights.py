"""Arithmetic on whole models: batch-norm statistics and counters as well as parameters."""

import cmath
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from scopefl.errors import InputError

Weights = dict[str, Tensor]
"""A model's ``state_dict`` on the CPU, or the difference of two."""


class Update(NamedTuple):
    """What a client sends: how it changed the model, and any tensors for its algorithm's server."""

    change: Weights
    extras: Weights


def weights_of(model: nn.Module) -> Weights:
    """Copy a model's state."""
    return {
        name: tensor.to("cpu", memory_format=torch.contiguous_format, copy=True)
        for name, tensor in model.state_dict().items()
    }


def difference(after: Weights, before: Weights) -> Weights:
    """Return the update from one model to another. Counters become floats, to be averaged."""

    def step(new: Tensor, old: Tensor) -> Tensor:
        change = _real(new) - _real(old)
        # A constant buffer, such as an attention mask, may be infinite and has still not moved.
        return change if _is_finite(change) else change.masked_fill_(new == old, 0)

    return {name: step(after[name], tensor) for name, tensor in before.items()}


def moved(weights: Weights, update: Weights) -> Weights:
    """Apply an update. Integer counters are rounded, and stay integers."""

    def move(tensor: Tensor, step: Tensor) -> Tensor:
        total = _real(tensor) + step
        return total if tensor.is_floating_point() else total.round().to(tensor.dtype)

    return {
        name: move(tensor, update[name]) if name in update else tensor
        for name, tensor in weights.items()
    }


def added(first: Weights, second: Weights) -> Weights:
    """Return the sum of two updates. The empty update moves nothing."""
    if not (first and second):
        return first or second
    both = {
        n: _alike(n, tensor, second[n]) + second[n] for n, tensor in first.items() if n in second
    }
    return first | second | both


def centre(models: Sequence[Weights]) -> Weights:
    """Return the plain mean of some models. That of equal models is exactly that model."""
    return moved(models[0], Mean((difference(model, models[0]), 1) for model in models).value())


def copied(weights: Weights) -> Weights:
    return {name: tensor.clone() for name, tensor in weights.items()}


def as_row(update: Weights, names: Sequence[str]) -> Tensor:
    """Lay some tensors end to end, in float32 unless one of them is wider."""
    row = torch.cat([update[name].flatten() for name in names])
    return row.to(torch.promote_types(row.dtype, torch.float32))


def from_row(row: Tensor, model: Weights, names: Sequence[str]) -> Weights:
    """Cut a row back into an update of those tensors of a model."""
    parts = row.split([model[name].numel() for name in names])
    shaped = {n: part.reshape(model[n].shape) for n, part in zip(names, parts, strict=True)}
    return as_update(shaped, model)


def as_update(tensors: Mapping[str, Any], model: Weights) -> Weights:
    """Copy tensors into the order and the types that an update of a model has."""
    return {
        name: torch.as_tensor(tensors[name])
        .detach()
        .to("cpu", _real_type(tensor), copy=True, memory_format=torch.contiguous_format)
        for name, tensor in model.items()
        if name in tensors
    }


def checked_like(given: object, model: Weights, demand: str) -> Weights:
    """Return what a researcher's function gave as an update, if it has the model's tensors."""
    if not isinstance(given, Mapping):
        raise InputError(f"{demand}, but it returned {type(given).__name__}")
    if odd := given.keys() ^ model.keys():
        name = min(odd, key=str)
        raise InputError(f"{demand}, but it {'lacks' if name in model else 'has'} {name!r}")
    for name, tensor in model.items():
        if getattr(given[name], "shape", None) != tensor.shape:
            raise InputError(f"{demand}, but {name!r} is no tensor of shape {tuple(tensor.shape)}")
    return as_update(given, model)


def as_extras(given: Mapping[Any, Any], sender: str) -> Weights:
    """Copy what a researcher's function wants sent. Whole numbers become floats, to be averaged."""
    for name, value in given.items():
        if not (isinstance(name, str) and isinstance(value, Tensor | float | int)):
            raise InputError(
                f"{sender} can send tensors and numbers under names, and not the "
                f"{type(value).__name__} under {name!r:.60}"
            )
    tensors = {
        name: value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64)
        for name, value in given.items()
    }
    return as_update(tensors, tensors)


def size_in_bytes(tensors: Mapping[str, Tensor]) -> int:
    return sum(tensor.nbytes for tensor in tensors.values())


def are_equal(first: Weights, second: Weights) -> bool:
    return first is second or all(tensor.equal(second[name]) for name, tensor in first.items())


def is_finite(update: Weights) -> bool:
    return all(map(_is_finite, update.values()))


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
            is_new = name not in self._sum
            self._sum[name] = share if is_new else _alike(name, self._sum[name], share).add_(share)

    def value(self) -> Weights:
        """Return the mean. That of nothing is the empty update, which moves no model."""
        return {name: total / self.weight for name, total in self._sum.items()}


def _alike(name: str, tensor: Tensor, other: Tensor) -> Tensor:
    """Only an algorithm's extra tensors can differ, and broadcasting would hide that."""
    if tensor.shape != other.shape:
        raise InputError(
            f"{name!r} is sent in the shapes {tuple(tensor.shape)} and {tuple(other.shape)}, "
            "which cannot be added; give it one shape"
        )
    return tensor


def _is_finite(tensor: Tensor) -> bool:
    """A finite sum settles it in one quick pass. One that is not may merely have overflowed."""
    return cmath.isfinite(tensor.sum().item()) or bool(tensor.isfinite().all())


def _real(tensor: Tensor) -> Tensor:
    return tensor.to(_real_type(tensor))


def _real_type(tensor: Tensor) -> torch.dtype:
    return tensor.dtype if tensor.is_floating_point() else torch.float64
