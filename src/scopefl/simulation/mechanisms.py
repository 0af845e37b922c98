"""The mechanism that a config names, with a check on what a researcher's own returns."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Mechanism, audit, da, ias, random_assignment, ttc
from scopefl.seeding import derive
from scopefl.simulation.plugins import label, resolve

_BUILT_IN = {"ttc": ttc, "da": da, "ias": ias, "random": random_assignment}


def mechanism_by_round(plugin: Any, seed: int) -> Callable[[int], Mechanism]:
    """Return a function from a round's number to its mechanism. Only the lottery changes."""
    function = resolve(plugin, "mechanism.function", _BUILT_IN)
    if function is random_assignment:
        return lambda number: partial(random_assignment, seed=derive(seed, "lottery", number))
    if function not in _BUILT_IN.values():
        function = partial(_checked, function)
    return lambda _number: function


def _checked(function: Callable[[Market], object], market: Market) -> Matching:
    result, name = function(market), f"the mechanism {label(function)}"
    if not isinstance(result, Matching | Mapping):
        raise InputError(
            f"{name} returned {type(result).__name__}; it must return a Matching, "
            "or {client: server or None}"
        )
    try:
        pairs = result.to_dict() if isinstance(result, Matching) else result
        matching = Matching.from_dict(market, pairs)
    except InputError as error:
        raise InputError(f"{name} returned a matching of another market: {error}") from error
    if violations := audit(market, matching).violations:
        raise InputError(f"{name} returned an infeasible matching: {violations[0]}")
    return matching
