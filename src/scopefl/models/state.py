"""Making sure that all which training changes in a model is in its ``state_dict``.

A worker trains one client after another on the same model, and loads only the ``state_dict``
between them. Any other state would pass from client to client, and never reach the tested model.
"""

import copy
from collections.abc import Collection, Mapping
from typing import Any

import torch
from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.models.hooks import tensors_in
from scopefl.system.messages import some

_CONSTANT_BUFFERS = "_scopefl_constant_buffers"
_MODULE_ATTRIBUTES = frozenset(vars(nn.Module()))


def check_tensors(model: nn.Module) -> None:
    """Refuse a model with nothing to train, or with state that cannot be averaged."""
    if not any(parameter.requires_grad for parameter in model.parameters()):
        raise InputError("the model has no parameters to train")
    for name, value in model.state_dict().items():
        _check_can_be_averaged(name, value)
    refuse_shared_memory(model)


def refuse_shared_memory(model: nn.Module) -> None:
    """Refuse two parameters that are tied through their memory, since a copy unties them."""
    owners: dict[int, str] = {}
    for name, parameter in model.named_parameters():
        if nn.parameter.is_lazy(parameter) or parameter.is_sparse or not parameter.requires_grad:
            continue
        owner = owners.setdefault(parameter.data_ptr(), name)
        if owner != name and parameter.data_ptr():
            raise InputError(
                f"{owner} and {name} are two parameters in the same memory, which a client's copy "
                "would untie; use one parameter in both places, as in b.weight = a.weight"
            )


def expose_hidden_state(model: nn.Module, trainee: nn.Module, inputs: Tensor) -> list[str]:
    """Put the ``persistent=False`` buffers that training changes into the ``state_dict``.

    Args:
        model: the model, which is changed in place.
        trainee: a copy that has been through a forward and backward pass in training mode.
        inputs: the batch of that pass.

    Returns:
        The names of those buffers.

    Raises:
        InputError: if training changes other state outside the ``state_dict``, and that changes
            the model's outputs.
    """
    before = _unsaved_state(model)
    buffers = _unsaved_buffers(model)
    if buffers:
        # A batch of another size tells running statistics from a copy of the last activations.
        with torch.no_grad():
            trainee(inputs[:-1])
    after = _unsaved_state(trainee)
    changed = [name for name in after if not _is_same(before.get(name), after[name])]
    running = [
        name
        for name in changed
        if name in buffers and getattr(after[name], "shape", None) == buffers[name].shape
    ]
    for name in running:
        _check_can_be_averaged(name, buffers[name])
    make_persistent(model, running)
    make_persistent(trainee, running)
    constant = [name for name in buffers if name not in changed and not buffers[name].is_sparse]
    if constant:
        vars(model)[_CONSTANT_BUFFERS] = constant
    others = [name for name in changed if name not in running]
    if others and _depends_on_unsaved_state(model, trainee, inputs):
        raise InputError(
            f"training changes the model's {some(others)}, which is not in its state_dict, and so "
            "would pass from client to client; keep it in a tensor of one shape with "
            "register_buffer, or reset it in forward"
        )
    return running


def make_persistent(model: nn.Module, names: Collection[str]) -> None:
    """Put those of the model's ``persistent=False`` buffers that are named in its state_dict."""
    for name, buffer in _unsaved_buffers(model).items():
        if name in names:
            path, _, attribute = name.rpartition(".")
            model.get_submodule(path).register_buffer(attribute, buffer, persistent=True)


def constant_buffers(model: nn.Module) -> dict[str, Tensor]:
    """Return the ``persistent=False`` buffers that the trial of the model left unchanged."""
    return {name: model.get_buffer(name) for name in vars(model).get(_CONSTANT_BUFFERS, ())}


def _check_can_be_averaged(name: str, value: object) -> None:
    if isinstance(value, Tensor) and value.is_complex():
        raise InputError(
            f"the model has complex weights in {name}, and a run averages only real ones; store "
            "them with torch.view_as_real, and call torch.view_as_complex in forward"
        )
    if not isinstance(value, Tensor) or value.layout != torch.strided or value.is_quantized:
        raise InputError(
            f"{name} in the model's state_dict is no dense tensor, and cannot be averaged; make it "
            "one, or if it never changes, a buffer with persistent=False"
        )


def _unsaved_buffers(model: nn.Module) -> dict[str, Tensor]:
    """Return the buffers that were registered with ``persistent=False``."""
    return {
        f"{path}.{name}".lstrip("."): buffer
        for path, layer in model.named_modules()
        for name, buffer in layer._buffers.items()
        if name in layer._non_persistent_buffers_set and buffer is not None
    }


def _unsaved_state(model: nn.Module) -> dict[str, Any]:
    """Return those buffers, and the plain attributes of all layers."""
    attributes = {
        f"{path}.{name}".lstrip("."): value
        for path, layer in model.named_modules()
        for name, value in vars(layer).items()
        if name not in _MODULE_ATTRIBUTES
    }
    return attributes | _unsaved_buffers(model)


def _is_same(first: Any, second: Any) -> bool:
    """Compare tensors, numbers and containers of them. Other objects count as the same."""
    if isinstance(second, Tensor):
        if not isinstance(first, Tensor):
            return False
        if (first.shape, first.dtype) != (second.shape, second.dtype):
            return False
        if second.is_sparse or first.equal(second):
            return True
        return bool(((first == second) | (first.isnan() & second.isnan())).all())
    if isinstance(second, Mapping):
        return isinstance(first, Mapping) and _is_same([*first.values()], [*second.values()])
    if isinstance(second, list | tuple):
        if not isinstance(first, list | tuple) or len(first) != len(second):
            return False
        return all(map(_is_same, first, second))
    if isinstance(second, int | float):
        return repr(first) == repr(second)
    return True


def _depends_on_unsaved_state(model: nn.Module, trainee: nn.Module, inputs: Tensor) -> bool:
    """Return whether a trained copy gives other outputs than a new one, with the same weights."""

    @torch.no_grad()
    def outputs(network: nn.Module) -> list[Tensor]:
        found = []
        for training in (False, True):
            network.load_state_dict(model.state_dict())
            torch.default_generator.manual_seed(0)
            found += [each.tensor.clone() for each in tensors_in(network.train(training)(inputs))]
        return found

    trained_weights = copy.deepcopy(trainee.state_dict())
    used = outputs(trainee)
    trainee.load_state_dict(trained_weights)
    new = outputs(copy.deepcopy(model))
    # A model that draws from a generator of its own differs even from itself.
    return not _is_same(new, used) and _is_same(new, outputs(copy.deepcopy(model)))
