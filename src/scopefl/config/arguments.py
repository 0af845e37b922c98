"""From overrides and keyword arguments to the config of a new or a resumed run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

from scopefl.config import Config
from scopefl.config.compose import compose, section_of
from scopefl.config.overrides import normalise
from scopefl.config.request import Request, assign
from scopefl.config.settings import (
    RUNTIME_KEYS,
    differences,
    is_among,
    public_settings,
    with_defaults,
)
from scopefl.errors import InputError
from scopefl.methods.references import is_own


def new_config(overrides: Sequence[str], keywords: Mapping[str, Any]) -> Config:
    """Return the config of a new run.

    Args:
        overrides: ``KEY=VALUE``, as on the command line.
        keywords: the same as Python values, by dotted key or in nested dicts.
    """
    return compose(normalise(overrides), keywords)


def resumed_config(
    stored: Mapping[str, Any],
    overrides: Sequence[str],
    keywords: Mapping[str, Any],
    given: Collection[str] = (),
) -> Config:
    """Return the config of a stored run, with changes only to where it happens and when it ends.

    Args:
        stored: the run's nested settings.
        overrides: as for ``new_config``.
        keywords: likewise.
        given: the keys that the user set when the run began.
    """
    request = Request.of(normalise(overrides), keywords)
    settings = with_defaults(stored)
    for group, choice in request.choices.items():
        if group not in settings:
            raise InputError(f"a resumed run keeps its settings, so it takes no {group}=")
        settings[group] = _choose_again(group, settings[group], section_of(group, choice))
    values = request.typed | request.keywords
    for key, value in values.items():
        assign(settings, key, value)
    config = Config.parse(settings, {*given, *values})

    may_change = [*RUNTIME_KEYS, "dataset.path"]
    if config.rounds > stored["rounds"]:
        may_change.append("rounds")
    before = public_settings(Config.without_rules(stored))
    changes = differences(before, public_settings(config), may_change)
    if changes:
        raise InputError(
            f"a resumed run keeps its settings, and this run's {changes[0]}. Only the executor, "
            "device, tracker, on_round, dataset.path and the connection to the chain can change, "
            "and rounds can grow"
        )
    return config


def _choose_again(group: str, stored: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """Return a stored section after a new choice. The same choice keeps the run's options."""
    function = chosen.get("function")
    if is_own(function):
        if group == "bidding" and isinstance(stored["function"], list):
            function = [*stored["function"][:-1], function]  # The preset's comes first.
        return stored | {"function": function}
    # A mechanism's name may end with that of the user's bidding, as in auction+mine.
    name = stored["name"].partition("+")[0] if group == "mechanism" else stored["name"]
    if name != chosen["name"]:
        return chosen
    return stored | {k: v for k, v in chosen.items() if is_among(f"{group}.{k}", RUNTIME_KEYS)}
