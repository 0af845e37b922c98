"""Overrides as users type them, and in Hydra's grammar."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hydra.core.config_loader import ConfigLoader
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString
from hydra.errors import HydraException

from scopefl.config.choices import GROUPS, PLUGGABLE
from scopefl.errors import InputError

_TEXT_KEYS = re.compile(
    r"out|model|on_round|training\.loss|chain\.url|hydra\.(run\.|sweep\.(sub)?)dir"
    r"|\w+\.(path|function|address)|positions\.(clients|servers)"
)
# All but what Hydra takes in a bare word. After a backslash, the user has seen to it.
_NEEDS_QUOTES = re.compile(r"^[^\\]*[^\w\s/:\\+.$%*@?|-]", re.ASCII)
_TABLES = (".csv", ".tsv", ".txt", ".xlsx")


def normalise(arguments: Sequence[str], sweep: bool = False) -> list[str]:
    """Spare users Hydra's quoting of paths, and refuse what is no override."""
    overrides = []
    keys = {argument.partition("=")[0] for argument in arguments}
    for argument in arguments:
        key, equals, value = argument.partition("=")
        # Hydra's users write +experiment=, but here every group has a default to replace.
        key = key.lstrip("+") if key.lstrip("+") in GROUPS else key
        # A name alone would relabel the default choice, and leave all its settings in force.
        # The partition's was a plain key in the first release, and still chooses.
        group = key.removesuffix(".name")
        if key != group and group in {*GROUPS} - keys - {"partition"}:
            raise InputError(f"{key} only labels a choice; write {group}={value}")
        if not equals and not key.startswith("~"):
            raise InputError(f"{argument!r} is not a setting; write KEY=VALUE, as in rounds=5")
        override = f"{key}={_quoted(key, value, sweep)}" if equals else key
        if parse(override).is_sweep_override() and not sweep:
            raise InputError(f"{argument} lists several values; add -m to run them all")
        overrides.append(override)
    return overrides


def names_a_file(group: str, value: object) -> bool:
    """Tell ``mechanism=my.py:f`` and ``devices=phones.csv`` from the name of a choice."""
    if not isinstance(value, str):
        return False
    if group == "devices":
        return value.lower().endswith(_TABLES)
    return group in PLUGGABLE and ":" in value


def parse(override: str, loader: ConfigLoader | None = None) -> Override:
    """``loader`` lists the choices for ``glob(*)``."""
    try:
        return replace(OverridesParser.create().parse_override(override), config_loader=loader)
    except HydraException as error:
        key, cause = override.partition("=")[0], first_line(error)
        if not cause.startswith(("Error parsing", "ValueError", "TypeError")):
            cause = f"it is no value, list or sweep. If it is text, quote it: \"{key}='...'\""
        raise InputError(f"cannot read the value of {key}: {cause}") from None


def value_of(override: Override) -> object:
    return None if override.is_sweep_override() else override.value()


def quote(text: str) -> str:
    return QuotedString(text, Quote.single).with_quotes()


def first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0]


def _quoted(key: str, value: str, sweep: bool) -> str:
    if value[:1] in "'\"" or value == "null":
        return value
    if _TEXT_KEYS.fullmatch(key):
        several = sweep and "," in value and key != "out" and not key.startswith("hydra.")
        if not several:
            return quote(value)
    file, colon, name = value.rpartition(":")
    if names_a_file(key, value) and "," not in name * bool(colon) and Path(file or value).is_file():
        return quote(value)
    # Hydra's own grammar: a function such as glob(*), quotes, a dict or an interpolation.
    if re.match(r"\w+\(.*\)$", value) or re.search("['\"{]", value):
        return value
    return re.sub(r"[^,\[\] ][^,\[\]]*", lambda item: _quoted_item(key, item[0]), value)


def _quoted_item(key: str, item: str) -> str:
    return quote(item) if names_a_file(key, item) or _NEEDS_QUOTES.search(item) else item
