"""From overrides and keyword arguments to a checked config."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from scopefl.config import Config
from scopefl.config.choices import GROUPS, PLUGGABLE
from scopefl.config.compose import compose, unknown_key
from scopefl.config.overrides import names_a_file, normalise, parse, quote
from scopefl.config.settings import (
    CIRCUMSTANCES,
    differences,
    flatten,
    public_settings,
    with_defaults,
)
from scopefl.errors import InputError
from scopefl.methods import references
from scopefl.methods.kinds import KINDS

# Stands for an object while Hydra composes, since Hydra carries only text.
_OBJECT = "<object>:"


def new_config(overrides: Sequence[str], keywords: Mapping[str, Any]) -> Config:
    choices, values = _sort(keywords)
    typed = normalise([*choices.values(), *overrides])
    return Config.parse(_assign(compose(typed), values))


def resumed_config(
    stored: dict[str, Any], overrides: Sequence[str], keywords: Mapping[str, Any]
) -> Config:
    """Return a stored config, with changes only to where the run happens and when it ends."""
    typed = {o.key_or_group: o.value() for o in map(parse, normalise(overrides))}
    choices, values = _sort({**typed, **keywords})
    settings = with_defaults(stored)
    for group, choice in choices.items():
        if group not in settings:
            raise InputError(f"a resumed run keeps its settings, so it takes no {group}=")
        settings[group] = _chosen_again(group, settings[group], compose([choice])[group])
    config = Config.parse(_assign(settings, values))
    free = (*CIRCUMSTANCES, "dataset.path", *(["rounds"] * (config.rounds > stored["rounds"])))
    if changes := differences(stored, public_settings(config), free):
        raise InputError(
            f"a resumed run keeps its settings, and this run's {changes[0]}. Only the executor, "
            "device, tracker, on_round, dataset.path and the connection to the chain can change, "
            "and rounds can grow"
        )
    return config


def _chosen_again(group: str, stored: dict[str, Any], chosen: dict[str, Any]) -> dict[str, Any]:
    """Naming the same choice again keeps the options that the run gave it."""
    function = references.anchor(chosen.get("function"))
    is_own = any(names_a_file(group, each) for each in references.each(function))
    if stored.get("name") != chosen["name"] and not is_own:
        return chosen
    moved = {k: v for k, v in chosen.items() if {group, f"{group}.{k}"} & {*CIRCUMSTANCES}}
    return stored | moved | ({"function": function} if is_own else {})


def _sort(keywords: Mapping[str, Any]) -> tuple[dict[str, str], dict[str, Any]]:
    """Separate the overrides that choose in Hydra's groups from values for dotted keys."""
    choices, values = {}, flatten(keywords)
    for group in GROUPS:
        key = next((k for k in (group, f"{group}.function", f"{group}.name") if k in values), None)
        if key is None:
            continue
        choice = values.pop(key)
        if choice is None:
            choices[group] = f"{group}={'null' if group == 'experiment' else 'none'}"
        elif group == "devices" and (
            isinstance(choice, os.PathLike) or names_a_file(group, choice)
        ):
            values["devices.path"] = choice
        elif group == "dataset" and isinstance(choice, os.PathLike):
            choices[group] = "dataset=custom"
            values = {"dataset.path": choice, "dataset.name": Path(choice).stem} | values
        elif isinstance(choice, list | tuple) and (group != "dataset" or _are_names(choice)):
            choices[group] = f"{group}=[{','.join(_as_text(group, each) for each in choice)}]"
            if not _are_names(choice):
                values[f"{group}.function"] = [_function(each) for each in choice]
        else:
            choices[group] = f"{group}={_as_text(group, choice)}"
            if not isinstance(choice, str):
                values[f"{group}.function"] = choice
    return choices, values


def _are_names(items: Sequence[Any]) -> bool:
    return all(isinstance(each, str) for each in items)


def _as_text(group: str, choice: Any) -> str:
    if isinstance(choice, str):
        return quote(choice) if ":" in choice else choice
    if group not in PLUGGABLE:
        raise InputError(f"{group} takes the name of a choice, not {choice!r:.60}")
    return quote(_OBJECT + references.label(choice))


def _function(behaviour: Any) -> Any:
    if not isinstance(behaviour, str) or ":" in behaviour:
        return behaviour
    section = compose([f"scenario={behaviour}"])["scenario"]
    return section.get("function") or section["name"]


def _assign(settings: dict[str, Any], values: Mapping[str, Any]) -> dict[str, Any]:
    for key, value in values.items():
        *parents, name = key.split(".")
        section: Any = settings
        # Any key may be an option of a researcher's function. Loading the function checks it.
        is_option = bool(parents) and parents[0] in KINDS and _is_own(settings[parents[0]])
        for parent in parents:
            if is_option and isinstance(section, dict):
                section.setdefault(parent, {})
            section = section.get(parent) if isinstance(section, dict) else None
        if not isinstance(section, dict) or not (name in section or is_option):
            raise unknown_key(key, settings)
        section[name] = value
    return settings


def _is_own(section: Mapping[str, Any]) -> bool:
    functions = references.each(section.get("function"))
    return any(not isinstance(each, str) or not each.isidentifier() for each in functions)
