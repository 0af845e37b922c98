"""Forward hooks that pass a model its inputs, and find the logits in what it returns.

They are hooks because a wrapping module would rename the model's weights.
"""

import inspect
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional

from scopefl.data.encoding import Field, unpack

_LOGIT_NAMES = ("logits", "logit", "out", "output", "scores")


def field_keywords(model: nn.Module, names: Sequence[str]) -> dict[str, str | None]:
    """Match the fields of an input to the parameters of a model's ``forward``.

    Returns:
        For each field that ``forward`` takes, its keyword, or None if it goes by position.
    """
    parameters = inspect.signature(model.forward).parameters
    takes_any = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
    free_positions = 0
    for position, each in enumerate(parameters.values()):
        is_positional = each.kind <= each.POSITIONAL_OR_KEYWORD
        wants_a_field = each.default is each.empty or position == 0 or each.name == "mask"
        if is_positional and wants_a_field and each.name not in names:
            free_positions += 1
    by_position = [name for name in names if name not in parameters][:free_positions]
    keywords: dict[str, str | None] = {}
    for name in names:
        if name in by_position:
            keywords[name] = None
        elif name in parameters or takes_any:
            keywords[name] = name
    return keywords


@dataclass(frozen=True)
class UnpackFields:
    """A forward pre-hook that splits packed rows into the arguments that ``forward`` takes.

    A model with fewer parameters than there are fields gets one dict. A call with anything but one
    tensor of packed rows is left alone.
    """

    fields: tuple[Field, ...]

    def __call__(
        self, model: nn.Module, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> tuple[tuple[Any, ...], dict[str, Any]] | None:
        width = sum(each.size for each in self.fields)
        if kwargs or len(args) != 1 or not isinstance(args[0], Tensor):
            return None
        if args[0].shape[1:] != (width,):
            return None
        given = unpack(args[0], self.fields)
        keywords = field_keywords(model, list(given))
        if len(keywords) < len(given):
            return (given,), {}
        by_position = tuple(given[name] for name, keyword in keywords.items() if not keyword)
        return by_position, {name: given[name] for name, keyword in keywords.items() if keyword}


class NamedTensor(NamedTuple):
    """A tensor in a model's output, with its key or position there."""

    name: str
    tensor: Tensor


def tensors_in(output: Any, name: str = "") -> Iterator[NamedTensor]:
    """Yield the tensors of a tuple, a dict or an object, however deeply they are nested."""
    if isinstance(output, Tensor):
        yield NamedTensor(name, output)
        return
    if hasattr(output, "_asdict"):
        output = output._asdict()
    elif isinstance(output, tuple | list):
        output = dict(enumerate(output))
    elif not isinstance(output, Mapping) and hasattr(output, "__dict__"):
        output = {key: part for key, part in vars(output).items() if isinstance(part, Tensor)}
    if isinstance(output, Mapping):
        for key, part in output.items():
            yield from tensors_in(part, f"{name}.{key}" if name else str(key))


def possible_logits(output: Any, count: int, classes: int) -> list[NamedTensor]:
    """Return the output's tensors that have a row for each example and a column for each class.

    One with a name such as ``logits`` is returned alone. For two classes a single logit will do:
    it gets a column of zeros before it, which makes cross-entropy equal binary cross-entropy.
    """
    floats = [each for each in tensors_in(output) if each.tensor.is_floating_point()]
    fitting = [each for each in floats if each.tensor.shape == (count, classes)]
    if classes <= 2 and not fitting:
        # A model that squeezes its output gives a batch of one no axis at all.
        squeezed = (count,) if count > 1 else ()
        fitting = [
            NamedTensor(name, functional.pad(tensor.reshape(count, 1), (classes - 1, 0)))
            for name, tensor in floats
            if tensor.squeeze().shape == squeezed
        ]
    named = [each for each in fitting if each.name in _LOGIT_NAMES]
    return named[:1] or fitting


def log_of(probabilities: Tensor) -> Tensor:
    """Return logits whose softmax is these probabilities. A probability of 0 stays finite."""
    return probabilities.float().clamp(min=torch.finfo(torch.float32).tiny).log()


@dataclass(frozen=True)
class SelectOutput:
    """A forward hook that reduces a model's output to its logits, or to its predicted number.

    Attributes:
        target: in regression, the mean and deviation that turn a standard score into the
            target's units.
        softmax_modes: the values of ``model.training`` at which the model gives probabilities.
    """

    classes: int
    target: tuple[float, ...] = ()
    softmax_modes: tuple[bool, ...] = ()

    def __call__(self, model: nn.Module, args: Any, kwargs: Any, output: Any) -> Tensor:
        count = len(next(tensors_in((args, kwargs))).tensor)
        selected = possible_logits(output, count, self.classes)[0].tensor
        if model.training in self.softmax_modes:
            return log_of(selected)
        if not self.target:
            return selected
        mean, deviation = self.target
        scores = selected[:, 0].to(torch.promote_types(selected.dtype, torch.float32))
        return scores * deviation + mean
