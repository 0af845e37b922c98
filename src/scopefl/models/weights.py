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
    """Return a copy of a model's ``state_dict`` on the CPU."""
    return {
        name: tensor.to("cpu", memory_format=torch.contiguous_format, copy=True)
        for name, tensor in model.state_dict().items()
    }


def difference(after: Weights, before: Weights) -> Weights:
    """Return the update from one model to another. Counters become floats, to be averaged."""

    def step(new: Tensor, old: Tensor) -> Tensor:
        change = _as_float(new) - _as_float(old)
        # A constant buffer, such as an attention mask, may be infinite and has still not moved.
        return change if _is_finite(change) else change.masked_fill_(new == old, 0)

    return {name: step(after[name], tensor) for name, tensor in before.items()}


def moved(weights: Weights, update: Weights) -> Weights:
    """Apply an update. Integer counters are rounded, and stay integers."""

    def move(tensor: Tensor, step: Tensor) -> Tensor:
        total = _as_float(tensor) + step
        return total if tensor.is_floating_point() else total.round().to(tensor.dtype)

    return {
        name: move(tensor, update[name]) if name in update else tensor
        for name, tensor in weights.items()
    }


def added(first: Weights, second: Weights) -> Weights:
    """Return the sum of two updates. The empty update moves nothing."""
    if not (first and second):
        return first or second
    total = first | second
    for name in first.keys() & second.keys():
        _check_same_shape(name, first[name], second[name])
        total[name] = first[name] + second[name]
    return total


def centre(models: Sequence[Weights]) -> Weights:
    """Return the plain mean of some models. That of equal models is exactly that model."""
    return moved(models[0], Mean((difference(model, models[0]), 1) for model in models).value())


def copied(weights: Weights) -> Weights:
    """Return a copy of each tensor."""
    return {name: tensor.clone() for name, tensor in weights.items()}


def as_row(update: Weights, names: Sequence[str]) -> Tensor:
    """Concatenate the named tensors into one vector, in float32 unless one of them is wider."""
    row = torch.cat([update[name].flatten() for name in names])
    return row.to(torch.promote_types(row.dtype, torch.float32))


def from_row(row: Tensor, model: Weights, names: Sequence[str]) -> Weights:
    """Split a vector from ``as_row`` back into an update of the named tensors of a model."""
    parts = row.split([model[name].numel() for name in names])
    shaped = {
        name: part.reshape(model[name].shape) for name, part in zip(names, parts, strict=True)
    }
    return as_update(shaped, model)


def as_update(tensors: Mapping[str, Any], model: Weights) -> Weights:
    """Copy tensors into the order and the types that an update of a model has."""
    return {
        name: torch.as_tensor(tensors[name])
        .detach()
        .to("cpu", _float_type(tensor), copy=True, memory_format=torch.contiguous_format)
        for name, tensor in model.items()
        if name in tensors
    }


def checked_like(given: object, model: Weights, demand: str) -> Weights:
    """Check that a researcher's function returned the model's tensors, and copy them.

    Args:
        given: what the function returned.
        model: has the names and shapes to expect.
        demand: what the function must return, with which an error's message starts.
    """
    if not isinstance(given, Mapping):
        raise InputError(f"{demand}, but it returned {type(given).__name__}")
    mismatched = given.keys() ^ model.keys()
    if mismatched:
        name = min(mismatched, key=str)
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
        if isinstance(value, Tensor) and value.is_complex():
            raise InputError(f"{sender} can send only real tensors, and {name!r} is complex")
    tensors = {
        name: value if isinstance(value, Tensor) else torch.tensor(value, dtype=torch.float64)
        for name, value in given.items()
    }
    return as_update(tensors, tensors)


def size_in_bytes(tensors: Mapping[str, Tensor]) -> int:
    """Return how many bytes the tensors take to send."""
    return sum(tensor.nbytes for tensor in tensors.values())


def are_equal(first: Weights, second: Weights) -> bool:
    """Return whether two models have exactly the same values."""
    return first is second or all(tensor.equal(second[name]) for name, tensor in first.items())


def is_finite(update: Weights) -> bool:
    """Return whether no tensor holds NaN or infinity."""
    return all(map(_is_finite, update.values()))


class Mean:
    """A weighted mean of updates, taken as they arrive, so that only one sum stays in memory."""

    def __init__(self, parts: Iterable[tuple[Weights, float]] = ()) -> None:
        self._sum: Weights = {}
        self.weight = 0.0
        for update, weight in parts:
            self.add(update, weight)

    def add(self, update: Weights, weight: float) -> None:
        """Add an update to the mean. One of weight 0 is ignored, even if it is not finite."""
        if weight == 0:
            return
        self.weight += weight
        for name, tensor in update.items():
            # Multiplied and added in two steps: a fused step rounds by how threads share the work.
            share = tensor * weight
            if name in self._sum:
                _check_same_shape(name, self._sum[name], share)
                self._sum[name].add_(share)
            else:
                self._sum[name] = share

    def value(self) -> Weights:
        """Return the mean. That of nothing is the empty update, which moves no model."""
        return {name: total / self.weight for name, total in self._sum.items()}


def _check_same_shape(name: str, tensor: Tensor, other: Tensor) -> None:
    """Refuse two shapes for an algorithm's extra tensor, which broadcasting would hide."""
    if tensor.shape != other.shape:
        raise InputError(
            f"{name!r} is sent in the shapes {tuple(tensor.shape)} and {tuple(other.shape)}, "
            "which cannot be added; give it one shape"
        )


def _is_finite(tensor: Tensor) -> bool:
    # A finite sum settles it in one quick pass. One that is not may merely have overflowed.
    return cmath.isfinite(tensor.sum().item()) or bool(tensor.isfinite().all())


def _as_float(tensor: Tensor) -> Tensor:
    return tensor.to(_float_type(tensor))


def _float_type(tensor: Tensor) -> torch.dtype:
    return tensor.dtype if tensor.is_floating_point() else torch.float64
