"""SHA-256 digests that tell whether two models start from the same weights."""

import hashlib
from collections.abc import Iterable, Mapping
from typing import Any

import torch
from torch import Tensor, nn

_RECORD = "_scopefl_record"


def tensor_digests(model: nn.Module) -> dict[str, str]:
    """Return a short digest of each floating-point tensor in a model's ``state_dict``, by name.

    Counters and tables of indices are left out, as libraries add and drop those between versions.
    """
    state = model.state_dict().items()
    return {name: _tensor_digest(tensor) for name, tensor in state if tensor.is_floating_point()}


def combined(digests: Iterable[str]) -> str:
    """Return one digest of several, which does not depend on their order or on repeats."""
    return hashlib.sha256(" ".join(sorted(set(digests))).encode()).hexdigest()


def shared_values_digest(first: nn.Module, second: nn.Module) -> str:
    """Return a digest of the values that two builds of a model under different seeds share.

    Those are the values that were loaded or set, and not drawn. So the digest changes with a file
    of initial weights, but not with the seed, the machine or the tensors' names.
    """
    digests = []
    for one, other in zip(_tensors(first), _tensors(second), strict=False):
        if one.shape == other.shape:  # The seed may decide the architecture too.
            digests.append(_tensor_digest(torch.where(one == other, one, torch.zeros_like(one))))
    return combined(digests)


def named_digest(tensors: Mapping[str, Tensor]) -> str:
    """Return a digest of some tensors' names and values."""
    digest = hashlib.sha256()
    for name, tensor in sorted(tensors.items()):
        digest.update(name.encode())
        digest.update(_as_bytes(tensor))
    return digest.hexdigest()


def set_record(model: nn.Module, record: Mapping[str, Any]) -> None:
    """Keep with a model what ``run.json`` is to say of where its weights came from."""
    vars(model)[_RECORD] = dict(record)


def record_of(model: nn.Module) -> dict[str, Any]:
    """Return what ``set_record`` kept with a model, or nothing."""
    return dict(vars(model).get(_RECORD, {}))


def _tensors(model: nn.Module) -> list[Tensor]:
    """Return the parameters and buffers that have values, without those of lazy layers."""
    tensors = (*model.parameters(), *model.buffers())
    return [each.detach().to_dense() for each in tensors if not nn.parameter.is_lazy(each)]


def _tensor_digest(tensor: Tensor) -> str:
    digest = hashlib.sha256(repr(tuple(tensor.shape)).encode())
    digest.update(_as_bytes(tensor))
    return digest.hexdigest()[:16]


def _as_bytes(tensor: Tensor) -> memoryview:
    return tensor.detach().cpu().reshape(-1).contiguous().view(torch.uint8).numpy().data
