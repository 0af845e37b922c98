"""Overrides as users type them, and as Hydra's grammar needs them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from scopefl.config.choices import GROUPS, PLUGGABLE
from scopefl.errors import InputError

# The keys whose value is one text, whatever commas, brackets or digits it holds.
_TEXT_KEYS = re.compile(
    r"out|model|on_round|training\.loss|chain\.url|hydra\.(run\.|sweep\.(sub)?)dir"
    r"|\w+\.(path|function|address|delimiter)|positions\.(clients|servers)"
)
# All but what Hydra takes in a bare word. After a backslash, the user has seen to it.
_NEEDS_QUOTES = re.compile(r"^[^\\]*[^\w\s/:\\+.$%*@?|-]", re.ASCII)
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")

_parser = cache(OverridesParser.create)


def normalise(arguments: Sequence[str], sweep: bool = False) -> list[str]:
    """Turn a command's arguments into Hydra's overrides, so that paths and names need no quotes.

    Args:
        arguments: each is ``KEY=VALUE``.
        sweep: whether a key may list several values.
    """
    overrides = []
    keys = {argument.partition("=")[0].lstrip("+") for argument in arguments}
    for argument in arguments:
        key, equals, value = argument.partition("=")
        # Hydra's users write +experiment=, but here every group has a default to replace.
        if key.lstrip("+") in GROUPS:
            key = key.lstrip("+")
        # A name alone would relabel the default choice, and leave all its settings in force.
        group = key.removesuffix(".name")
        if group in GROUPS and group not in keys:
            raise InputError(f"{key} only labels a choice; write {group}={value}")
        if not equals and not key.startswith("~"):
            raise InputError(f"{argument!r} is not a setting; write KEY=VALUE, as in rounds=5")
        override = f"{key}={_quote_value(key, value, sweep)}" if equals else key
        if parse(override).is_sweep_override() and not sweep:
            raise InputError(f"{argument} lists several values; add -m to run them all")
        overrides.append(override)
    return overrides


def _quote_value(key: str, value: str, sweep: bool) -> str:
    if value[:1] in "'\"" or value == "null":
        return value
    if _TEXT_KEYS.fullmatch(key):
        can_be_swept = sweep and key != "out" and not key.startswith("hydra.")
        if not (can_be_swept and "," in value.strip(",")):
            return quote(value)
    if names_a_file(key, value):  # The file's name may hold a comma, but not the function's.
        file, _, function = value.rpartition(":") if ":" in value else (value, "", "")
        if "," not in function and Path(file).is_file():
            return quote(value)
    # Hydra's own grammar: a function such as glob(*), quotes, a dict or an interpolation.
    if re.match(r"\w+\(.*\)$", value) or re.search("['\"{]", value):
        return value
    return re.sub(r"[^,\[\] ][^,\[\]]*", lambda item: _quote_item(key, item[0]), value)


def _quote_item(key: str, item: str) -> str:
    return quote(item) if names_a_file(key, item) or _NEEDS_QUOTES.search(item) else item


def quote(text: str) -> str:
    """Return a text as one quoted value in Hydra's grammar."""
    return QuotedString(text, Quote.single).with_quotes()


def names_a_file(group: str, value: object) -> bool:
    """Tell ``mechanism=my.py:f`` and ``devices=phones.csv`` from the name of a choice."""
    if not isinstance(value, str):
        return False
    if group == "devices":
        return value.lower().endswith(_TABLE_SUFFIXES)
    return group in PLUGGABLE and ":" in value


def parse(override: str, loader: ConfigLoader | None = None) -> Override:
    """Parse one override. ``loader`` lists the choices that ``glob(*)`` stands for."""
    try:
        return replace(_parser().parse_override(override), config_loader=loader)
    except HydraException as error:
        key, cause = override.partition("=")[0], first_line(error)
        if not cause.startswith(("Error parsing", "ValueError", "TypeError")):
            cause = f"it is no value, list or sweep. If it is text, quote it: \"{key}='...'\""
        raise InputError(f"cannot read the value of {key}: {cause}") from None


def value_of(override: Override) -> object:
    """Return an override's value, or None if it sweeps over several."""
    return None if override.is_sweep_override() else override.value()


def first_line(error: BaseException) -> str:
    """Return the first line of an error's message."""
    return str(error).strip().partition("\n")[0]
