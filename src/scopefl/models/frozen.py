"""The tensors of a model that are never sent: frozen ones, tied names, and personal ones.

Clients and servers exchange the ``state_dict``, so what it lacks is never sent, charged, clipped
or averaged. Frozen tensors, and the further names of tied ones, are therefore hidden from it.
Personal tensors stay in it, and each client keeps its own.
"""

import copy
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from fnmatch import fnmatchcase
from typing import Any

from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.models.state import constant_buffers
from scopefl.models.weights import Weights, weights_of
from scopefl.system.messages import counted, note, some

_FROZEN, _TIED = "_scopefl_frozen", "_scopefl_tied"

_MOST_LISTED = 12


def hide_frozen(model: nn.Module, trained: nn.Module | None = None) -> None:
    """Remove frozen tensors, and all but the first name of a tied one, from the ``state_dict``.

    Frozen tensors are the parameters without a gradient, and the buffers of layers that stay in
    evaluation mode.

    Args:
        model: the model, which is changed in place and left set to predict.
        trained: a copy after a training step. A tensor that differs in it is changed by
            ``forward``, and so is not frozen.
    """
    parameters = model.named_parameters(remove_duplicate=False)
    untrained = {name for name, parameter in parameters if not parameter.requires_grad}
    for path, layer in model.train().named_modules(remove_duplicate=False):
        if not layer.training:
            untrained.update(dict(layer.named_buffers(path, recurse=False, remove_duplicate=False)))
    before = model.eval().state_dict(keep_vars=True)
    after = before if trained is None else trained.state_dict()
    frozen = {name for name in untrained & before.keys() if before[name].equal(after[name])}
    first_names: dict[int, str] = {}
    tied = {}
    for name, tensor in before.items():
        first = first_names.setdefault(id(tensor), name)
        if first != name and name not in frozen:
            tied[name] = first
    if frozen or tied:
        vars(model).update({_FROZEN: sorted(frozen), _TIED: tied})
        model.register_state_dict_post_hook(_drop_hidden)
        model.register_load_state_dict_post_hook(_allow_missing_hidden)


def reveal_frozen(model: nn.Module) -> None:
    """Give a model its whole ``state_dict`` back."""
    vars(model).pop(_FROZEN, None)
    vars(model).pop(_TIED, None)


def frozen_tensors(model: nn.Module) -> dict[str, Tensor]:
    """Return the frozen tensors that ``hide_frozen`` found, by name."""
    names = vars(model).get(_FROZEN, ())
    if not names:
        return {}
    tensors: dict[str, Tensor] = dict(model.named_parameters(remove_duplicate=False))
    tensors |= model.named_buffers(remove_duplicate=False)
    return {name: tensors[name] for name in names if name in tensors}


def tied_names(model: nn.Module) -> dict[str, str]:
    """Return for each hidden name of a tied tensor the name that the ``state_dict`` has for it."""
    return dict(vars(model).get(_TIED, {}))


def twin(model: nn.Module) -> nn.Module:
    """Copy a model, but share the memory of its frozen tensors."""
    shared: dict[int, Any] = {}
    for tensor in frozen_tensors(model).values():
        if isinstance(tensor, nn.Parameter):
            shared[id(tensor)] = nn.Parameter(tensor.detach(), requires_grad=False)
        else:
            shared[id(tensor)] = tensor
    return copy.deepcopy(model, shared)


@contextmanager
def guarding(model: nn.Module, by: str) -> Iterator[None]:
    """Raise ``InputError`` if a ``with`` block changes a tensor that is never sent.

    Such a change would reach the worker's next client, but not the global model.

    Args:
        model: the model that the block trains.
        by: what the block is, for the message.
    """
    frozen = [(name, tensor, tensor._version) for name, tensor in frozen_tensors(model).items()]
    constants = {name: buffer.clone() for name, buffer in constant_buffers(model).items()}
    yield
    for name, tensor, version in frozen:
        if tensor.requires_grad or tensor._version != version:
            raise InputError(
                f"{by} changes {name}, which is frozen in the model, and so is never sent; "
                "let it require a gradient where the model is built"
            )
    for name, buffer in constant_buffers(model).items():
        before = constants[name]
        # A buffer that takes another shape is a cache, such as a table of positions.
        if buffer.shape == before.shape and not buffer.allclose(before, 0, 0, equal_nan=True):
            raise InputError(
                f"{by} changes the buffer {name}, which is never sent; register it without "
                "persistent=False"
            )


def _hidden_names(model: nn.Module) -> set[str]:
    return {*vars(model).get(_FROZEN, ()), *vars(model).get(_TIED, ())}


def _drop_hidden(model: nn.Module, state: dict[str, Tensor], prefix: str, _meta: object) -> None:
    for name in _hidden_names(model):
        state.pop(prefix + name, None)


def _allow_missing_hidden(model: nn.Module, faults: Any) -> None:
    hidden = _hidden_names(model)
    faults.missing_keys[:] = [name for name in faults.missing_keys if name not in hidden]


def personal_tensors(model: nn.Module, patterns: Sequence[str] | str | None) -> Weights:
    """Return the initial values of the tensors that the setting ``personal`` names.

    A pattern matches a tensor's name, or the name or the class of any layer that holds it.

    Args:
        model: the initial model.
        patterns: with the wildcards ``*`` and ``?``. Or ``all``, or None for no tensor.
    """
    if not patterns:
        return {}
    weights = weights_of(model)
    if patterns == "all":
        return weights
    layers = dict(model.named_modules(remove_duplicate=False))
    aliases = {name: _aliases(name, layers) for name in weights}
    chosen: set[str] = set()
    for pattern in patterns:
        found = {name for name in weights if any(fnmatchcase(a, pattern) for a in aliases[name])}
        if not found:
            raise InputError(
                f"personal has {pattern!r}, which matches no tensor that training changes. The "
                f"model's layers are {_describe_layers(weights, layers)}"
            )
        chosen |= found
    if all(name in chosen for name, each in model.named_parameters() if each.requires_grad):
        raise InputError(
            "personal matches every trained parameter, and leaves none to share; for training "
            "alone, give personal=all"
        )
    personal = {name: tensor for name, tensor in weights.items() if name in chosen}
    kept, whole = (sum(each.numel() for each in part.values()) for part in (personal, weights))
    note(
        f"Each client keeps {counted(len(personal), 'tensor')}, with {kept:,} of the model's "
        f"{whole:,} numbers: {some(personal)}"
    )
    return personal


def _aliases(name: str, layers: dict[str, nn.Module]) -> list[str]:
    """Return a tensor's name, and the name and the class of each layer around it."""
    parts = name.split(".")
    paths = [".".join(parts[:length]) for length in range(1, len(parts))]
    return [name, *paths, *(type(layers[path]).__name__ for path in paths if path in layers)]


def _describe_layers(weights: Weights, layers: dict[str, nn.Module]) -> str:
    """List the layers that hold tensors. Of many, it lists the first and the last ones."""
    paths = dict.fromkeys(name.rpartition(".")[0] or name for name in weights)
    listed = [f"{p} ({type(layers[p]).__name__})" if p in layers else p for p in paths]
    if len(listed) > _MOST_LISTED:
        listed[_MOST_LISTED // 2 : -_MOST_LISTED // 2] = ["..."]
    return ", ".join(listed)
