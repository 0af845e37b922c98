"""Handing a model the several fields of its inputs, in the way that its ``forward`` takes them."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from torch import Tensor, nn

from scopefl.data.packing import Field, unpack


def places(model: nn.Module, names: Sequence[str]) -> dict[str, str | None]:
    """Return the keyword of each field that has a parameter, or None if it goes by position."""
    taken = inspect.signature(model.forward).parameters.values()
    known = {each.name for each in taken}
    takes_any = any(each.kind is each.VAR_KEYWORD for each in taken)
    unmatched = [
        each
        for place, each in enumerate(taken)
        if each.kind <= each.POSITIONAL_OR_KEYWORD and each.name not in names
        if each.default is each.empty or not place or each.name == "mask"
    ]
    by_position = [name for name in names if name not in known][: len(unmatched)]
    keywords = [n for n in names if n not in by_position and (n in known or takes_any)]
    found = dict.fromkeys(by_position) | {name: name for name in keywords}
    return {name: found[name] for name in names if name in found}


@dataclass(frozen=True)
class Unpack:
    """A forward pre-hook. A model of one parameter gets a dict. Other calls are left alone."""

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
        if len(found := places(model, list(given))) < len(given):
            return (given,), {}
        by_position = tuple(given[name] for name, keyword in found.items() if not keyword)
        return by_position, {name: given[name] for name, keyword in found.items() if keyword}
