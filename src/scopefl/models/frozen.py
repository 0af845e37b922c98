"""Tensors that no training changes. They are kept out of ``state_dict``, and so never travel."""

import copy
import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from scopefl.errors import InputError

_MARK = "_scopefl_frozen"


def hide_frozen(model: nn.Module, trained: nn.Module | None = None) -> None:
    """Hide the parameters without a gradient, and the buffers of layers that refuse to train.

    ``trained`` is a copy after a step. What differs in it is changed by ``forward``, and is kept.
    """
    named = model.named_parameters(remove_duplicate=False)
    names = {name for name, parameter in named if not parameter.requires_grad}
    for path, layer in model.train().named_modules(remove_duplicate=False):
        if not layer.training:
            names |= {name for name, _ in layer.named_buffers(path, False, False)}
    before, after = model.eval().state_dict(), (model if trained is None else trained).state_dict()
    if names := {name for name in names & before.keys() if before[name].equal(after[name])}:
        vars(model)[_MARK] = sorted(names)
        model.register_state_dict_post_hook(_leave_out)
        model.register_load_state_dict_post_hook(_excuse)


def frozen_tensors(model: nn.Module) -> dict[str, Tensor]:
    names = vars(model).get(_MARK, ())
    if not names:
        return {}
    tensors: dict[str, Tensor] = dict(model.named_parameters(remove_duplicate=False))
    tensors |= model.named_buffers(remove_duplicate=False)
    return {name: tensors[name] for name in names if name in tensors}


def reveal_frozen(model: nn.Module) -> None:
    """Give a model its whole ``state_dict`` back."""
    vars(model).pop(_MARK, None)


def twin(model: nn.Module) -> nn.Module:
    """Copy a model, but share the memory of its frozen tensors."""
    shared: dict[int, Any] = {
        id(tensor): nn.Parameter(tensor.detach(), requires_grad=False)
        if isinstance(tensor, nn.Parameter)
        else tensor
        for tensor in frozen_tensors(model).values()
    }
    return copy.deepcopy(model, shared)


@contextmanager
def guarding(model: nn.Module, by: str) -> Iterator[None]:
    """Refuse a write to a frozen tensor, which all clients share, and a thaw, which is lost."""
    before = [(name, tensor, tensor._version) for name, tensor in frozen_tensors(model).items()]
    yield
    for name, tensor, version in before:
        if tensor.requires_grad or tensor._version != version:
            raise InputError(
                f"{by} changes {name}, which is frozen in the model, and so is never sent; "
                "let it require a gradient where the model is built"
            )


def digest(tensors: dict[str, Tensor]) -> str:
    found = hashlib.sha256()
    for name, tensor in sorted(tensors.items()):
        found.update(name.encode())
        found.update(tensor.detach().cpu().reshape(-1).contiguous().view(torch.uint8).numpy().data)
    return found.hexdigest()


def _leave_out(model: nn.Module, state: dict[str, Tensor], prefix: str, _metadata: object) -> None:
    for name in vars(model).get(_MARK, ()):
        state.pop(prefix + name, None)


def _excuse(model: nn.Module, faults: Any) -> None:
    hidden = set(vars(model).get(_MARK, ()))
    faults.missing_keys[:] = [name for name in faults.missing_keys if name not in hidden]
