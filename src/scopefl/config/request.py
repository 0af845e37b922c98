"""What a user asks for, sorted into choices in groups and values for keys."""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from scopefl.config.choices import GROUPS, PLUGGABLE
from scopefl.config.fields import only_one
from scopefl.config.overrides import names_a_file, parse
from scopefl.config.settings import flatten, suggestion
from scopefl.errors import InputError
from scopefl.methods.kinds import KINDS
from scopefl.methods.references import is_own


@dataclass
class Request:
    """The overrides and keyword arguments of one run.

    Attributes:
        choices: by group: the name of a choice, a plug-in, or a list of scenarios or experiments.
        typed: the overrides' values by dotted key. They may hold interpolations.
        keywords: the keyword arguments' values by dotted key. They are taken as they are.
        added: the keys that came with a ``+``, and so need not exist yet.
        removed: the keys that came with a ``~``, which go back to their defaults.
        own_groups: the overrides that choose in groups from the user's own config folder.
        for_hydra: the overrides of Hydra's own settings.
    """

    choices: dict[str, Any] = field(default_factory=dict)
    typed: dict[str, Any] = field(default_factory=dict)
    keywords: dict[str, Any] = field(default_factory=dict)
    added: set[str] = field(default_factory=set)
    removed: list[str] = field(default_factory=list)
    own_groups: list[str] = field(default_factory=list)
    for_hydra: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls, overrides: Sequence[str], keywords: Mapping[str, Any], groups: Collection[str] = ()
    ) -> Self:
        """Sort overrides in Hydra's grammar, and keywords. ``groups`` are the user's own."""
        request = cls(keywords=flatten(keywords))
        for text in overrides:
            request._add_override(text, groups)
        for group in GROUPS:
            request._take_choice(group)
        return request

    def _add_override(self, text: str, own_groups: Collection[str]) -> None:
        override = parse(text)
        key, value = override.key_or_group, override.value()
        if override.is_hydra_override():
            self.for_hydra.append(text)
        elif key.partition("/")[0] in own_groups:
            self.own_groups.append(text)
        elif override.is_delete():
            self.removed.append(key)
        elif isinstance(value, dict) and key.count(".") == 0:
            self.typed |= flatten({key: value})
        else:
            is_number = isinstance(value, int | float)
            self.typed[key] = str(value) if key in GROUPS and is_number else value
        if override.is_add() or override.is_force_add():
            self.added.add(key)

    def _take_choice(self, group: str) -> None:
        """Move a group's choice out of the values. It is given as the group, function or name."""
        function, name = f"{group}.function", f"{group}.name"
        is_chosen = group in self.typed or group in self.keywords
        for values in (self.keywords, self.typed):
            # A typed built-in function stays a value, since vcg, say, is not a choice.
            is_choice = is_own(values.get(function)) or values is self.keywords
            if group in values:
                self._choose(group, values.pop(group))
            elif not is_chosen and is_choice and values.get(function) is not None:
                self._choose(group, values.pop(function))
            elif not is_chosen and name in values:
                self._choose(group, values.pop(name))

    def _choose(self, group: str, choice: Any) -> None:
        is_path = isinstance(choice, os.PathLike)
        if group == "devices" and (is_path or names_a_file(group, choice)):
            self.keywords["devices.path"] = choice
        elif group == "dataset" and is_path:
            self.choices[group] = "custom"
            self.keywords.setdefault("dataset.path", choice)
            self.keywords.setdefault("dataset.name", Path(choice).stem)
        elif choice is None:
            self.choices[group] = [] if group == "experiment" else "none"
        elif _is_list_of_choices(group, choice):
            if group not in ("scenario", "experiment"):
                raise InputError(only_one(group, [getattr(c, "__name__", c) for c in choice]))
            self.choices[group] = list(choice)
        elif isinstance(choice, str) or group in PLUGGABLE:
            self.choices[group] = choice
        else:
            raise InputError(f"{group} takes the name of a choice, not {choice!r:.60}")


def _is_list_of_choices(group: str, choice: Any) -> bool:
    if not isinstance(choice, list | tuple):
        return False
    # A dataset may itself be a pair of arrays, or a list with the data of each client.
    return group != "dataset" or all(isinstance(each, str) for each in choice)


def assign(settings: dict[str, Any], key: str, value: Any, is_added: bool = False) -> None:
    """Set a dotted key in complete nested settings, and refuse one that does not exist."""
    *parents, name = key.split(".")
    # Any key may be an option of a method. That is checked when the method is loaded.
    may_be_new = is_added or (bool(parents) and parents[0] in KINDS)
    section = settings
    for parent in parents:
        if may_be_new and section.get(parent) is None:
            section[parent] = {}
        if not isinstance(section.get(parent), dict):
            raise _unknown_key(key, settings)
        section = section[parent]
    if name not in section and not may_be_new:
        raise _unknown_key(key, settings)
    if isinstance(value, dict) and isinstance(section.get(name), dict):
        value = section[name] | value
    section[name] = value


def _unknown_key(key: str, settings: Mapping[str, Any]) -> InputError:
    known = flatten(settings)
    siblings = [name for name in known if name.startswith(f"{key.rpartition('.')[0]}.")]
    listed = ", ".join(siblings or sorted({*settings, *GROUPS}))
    return InputError(
        f"unknown key {key!r}.{suggestion(key, {*known, *GROUPS})} The keys are: {listed}"
    )
