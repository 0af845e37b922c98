"""Finding the logits, or the predicted number, in what a model returns."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

_NAMES = ("logits", "logit", "out", "output", "scores")


def tensors_in(output: Any, name: str = "") -> Iterator[tuple[str, Tensor]]:
    """Yield the tensors of a tuple, a dict or an object, each with its key or position."""
    if isinstance(output, Tensor):
        yield name, output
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


def candidates(output: Any, count: int, classes: int) -> list[tuple[str, Tensor]]:
    """Return the tensors with a row for each example and a column for each class, best first.

    Of two classes, one logit will do. Cross-entropy on 0 and that logit is binary cross-entropy.
    """
    floats = [(name, each) for name, each in tensors_in(output) if each.is_floating_point()]
    fitting = [(name, each) for name, each in floats if each.shape == (count, classes)]
    if classes <= 2 and not fitting:
        # A model that squeezes its output gives a batch of one no axis at all.
        fitting = [
            (name, functional.pad(each.reshape(count, 1), (classes - 1, 0)))
            for name, each in floats
            if each.squeeze().shape == (count,)[: count > 1]
        ]
    return [each for each in fitting if each[0] in _NAMES][:1] or fitting


@dataclass(frozen=True)
class KeepOutputs:
    """A forward hook, since a wrapping module would rename the model's weights.

    With a ``target``'s mean and deviation, it turns a standard score into the target's units.
    """

    classes: int
    target: tuple[float, ...] = ()

    def __call__(self, _model: nn.Module, args: Any, kwargs: Any, output: Any) -> Tensor:
        count = len(next(tensors_in((args, kwargs)))[1])
        found = candidates(output, count, self.classes)[0][1]
        if not self.target:
            return found
        mean, deviation = self.target
        return found[:, 0].to(torch.promote_types(found.dtype, torch.float32)) * deviation + mean
