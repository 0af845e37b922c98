"""Choosing a model's personal tensors, which stay with each client."""

from collections.abc import Sequence
from fnmatch import fnmatchcase

from torch import nn

from scopefl.errors import InputError
from scopefl.models.weights import Weights, weights_of
from scopefl.system.messages import note
from scopefl.system.wording import counted, some

_MOST_LISTED = 12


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
