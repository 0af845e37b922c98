"""Giving a function the options that it names, checked against their annotations."""

import inspect
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, get_type_hints

from pydantic import ConfigDict, TypeAdapter, ValidationError

from scopefl.errors import InputError
from scopefl.methods.traits import Method
from scopefl.system.messages import warn

_NUMBERS = ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)


def bind(
    key: str,
    name: str,
    function: Callable[..., Any],
    arguments: Sequence[str],
    options: Mapping[str, Any],
    has_context: bool = False,
) -> Method:
    """Check that a function can be called, and give it the options that it has parameters for.

    Args:
        key: the setting that chose the function, for messages.
        name: what the method is called.
        function: the built-in or the user's own.
        arguments: the names of what it is always called with.
        options: the values that the settings offer. Those that it does not name are left out.
        has_context: whether a parameter named ``context`` will receive one.

    Returns:
        The method, ready to be called with its arguments.
    """
    try:
        signature = inspect.signature(function)
    except ValueError:  # Some compiled functions have none.
        return Method(name, function, {})
    parameters = _option_parameters(signature.parameters.values(), len(arguments))
    chosen = {
        option: _validated(f"{key}.{option}", value, parameters[option].annotation, function)
        for option, value in options.items()
        if option in parameters
    }
    context = {"context": None} if has_context and "context" in parameters else {}
    try:
        signature.bind(*arguments, **chosen | context)
    except TypeError as error:
        raise InputError(
            f"{key}={name} cannot be called with ({', '.join(arguments)}): {error}. "
            f"Further parameters need a default, or a value as in {key}.NAME=VALUE"
        ) from None
    return Method(name, function, chosen, frozenset(parameters))


def _option_parameters(
    parameters: Iterable[inspect.Parameter], fixed: int
) -> dict[str, inspect.Parameter]:
    """Return the parameters that can be given by name, after the first ``fixed`` ones."""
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
        warn(f"{key} is not checked, as its annotation fails: {error}")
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
    """Turn one annotation that is given as text into its type."""
    # Not all of the function's annotations, as others may name what is never imported.
    while isinstance(function, partial):
        function = function.func
    module = sys.modules.get(getattr(function, "__module__", ""), sys)
    names = getattr(inspect.unwrap(function), "__globals__", vars(module))
    holder = type("Holder", (), {"__annotations__": {"option": annotation}})
    return get_type_hints(holder, names, {}, include_extras=True)["option"]
