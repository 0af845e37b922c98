"""Giving a function the options that it names, checked against their annotations."""

import inspect
import sys
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from scopefl.errors import InputError
from scopefl.methods.traits import Method

_NUMBERS = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)


def bind(
    key: str,
    name: str,
    function: Callable[..., Any],
    arguments: Sequence[str],
    options: Mapping[str, Any],
    has_context: bool = False,
) -> Method:
    """Return a function with those of the options that it names after its ``arguments``."""
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some compiled functions have none.
        return Method(name, function, {})
    further = _further(signature.parameters.values(), len(arguments))
    chosen = {
        option: _validated(f"{key}.{option}", value, further[option].annotation, function)
        for option, value in options.items()
        if option in further
    }
    context = {"context": None} if has_context and "context" in further else {}
    try:
        signature.bind(*arguments, **chosen | context)
    except TypeError as error:
        raise InputError(
            f"{key}={name} cannot be called with ({', '.join(arguments)}): {error}. "
            f"Further parameters need a default, or a value as in +{key}.NAME=VALUE"
        ) from None
    return Method(name, function, chosen, frozenset(further))


def _further(parameters: Iterable[inspect.Parameter], fixed: int) -> dict[str, inspect.Parameter]:
    return {
        each.name: each
        for place, each in enumerate(parameters)
        if each.kind is each.KEYWORD_ONLY
        or (each.kind is each.POSITIONAL_OR_KEYWORD and place >= fixed)
    }


def _validated(key: str, value: Any, annotation: Any, function: Callable[..., Any]) -> Any:
    if annotation is inspect.Parameter.empty:
        return value
    try:
        kind = _evaluated(annotation, function)
    except (NameError, AttributeError, SyntaxError, TypeError) as error:
        warnings.warn(f"{key} is not checked, as its annotation fails: {error}", stacklevel=1)
        return value
    try:
        checked = TypeAdapter(tuple[kind], config=_NUMBERS).validate_python((value,))[0]  # type: ignore[valid-type]
    except ValidationError as error:
        message = error.errors()[0]["msg"].replace("Input", "it", 1)
        raise InputError(f"{key}={value!r:.60}: {message}") from None
    if value is True and type(checked) in (int, float):
        raise InputError(f"{key}=True: it should be a number")
    return checked


def _evaluated(annotation: Any, function: Callable[..., Any]) -> Any:
    """Read an annotation that is text. Only this one, as others may name what is never imported."""
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""), sys)
    names = getattr(inspect.unwrap(function), "__globals__", vars(module))
    holder = type("Holder", (), {"__annotations__": {"option": annotation}})
    return get_type_hints(holder, names, {}, include_extras=True)["option"]
