"""Reading a study's settings from its file and the command line, and merging their layers."""

import os
from collections.abc import Iterable, Mapping, Sequence
from io import StringIO
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException
from yaml import YAMLError

from scopefl.config.choices import GROUPS
from scopefl.config.compose import Loader
from scopefl.config.overrides import names_a_file, normalise, parse
from scopefl.config.settings import flatten
from scopefl.errors import InputError
from scopefl.methods.references import pretrained
from scopefl.tables.loading import decode, read_bytes
from scopefl.tables.options import Advice, ReadOptions

Settings = Mapping[str, Any]
_POSITIONS = ("positions.clients", "positions.servers")


def read_yaml(path: Path) -> Any:
    """Read a YAML file as Hydra would: ``1e-3`` is a number, and a repeated key is an error."""
    advice = Advice(encoding="save it as UTF-8", too_large="give the file that describes the study")
    options = ReadOptions(advice=advice)
    text = decode(path, read_bytes(path, options), options)
    try:
        return OmegaConf.to_container(OmegaConf.load(StringIO(text)), resolve=True)
    except (YAMLError, OmegaConfBaseException, OSError, RecursionError) as error:
        cause = " ".join(str(error).replace('in "<file>", ', "at ").split())
        raise InputError(f"{path} cannot be read as YAML: {cause:.300}") from None


def typed_values(arguments: Sequence[str]) -> tuple[dict[str, list[Any]], list[str]]:
    """Return the values that ``KEY=A,B`` lists for each key, and apart the overrides for Hydra."""
    values, launcher = {}, []
    for text in normalise(arguments, sweep=True):
        override = parse(text)
        if override.is_hydra_override():
            launcher.append(text)
        elif override.is_delete() or override.is_interval_sweep():
            raise InputError(f"{text} names no values; write KEY=VALUE")
        else:
            each = Loader().values(text) if override.is_sweep_override() else [text]
            values[override.key_or_group] = [parse(one).value() for one in each]
    return values, launcher


def merged(layers: Iterable[Settings]) -> dict[str, Any]:
    """Return the settings by dotted key. Later layers win, however they spell a group's choice."""
    settings: dict[str, Any] = {}
    for layer in map(flatten, layers):
        for group in GROUPS:
            spellings = {group, f"{group}.name", f"{group}.function"}
            if spellings & layer.keys():
                settings = {key: value for key, value in settings.items() if key not in spellings}
        settings |= layer
    return settings


def in_folder(folder: Path, key: str, value: Any) -> Any:
    """Look for a file that a setting names in ``folder`` first, and leave any other value alone."""
    if isinstance(value, list):
        return [in_folder(folder, key, each) for each in value]
    if isinstance(value, dict):
        return {name: in_folder(folder, f"{key}.{name}", each) for name, each in value.items()}
    if not isinstance(value, str):
        return value
    hub = pretrained(value)
    if hub and (folder / hub[1]).is_dir():
        return f"{hub[0]}:{os.path.normpath(folder.absolute() / hub[1])}"
    file, colon, name = value.rpartition(":")
    if not file.endswith(".py"):
        last_part = key.rpartition(".")[2]
        is_table = last_part == "devices" and names_a_file("devices", value)
        if not (last_part == "path" or key.endswith(_POSITIONS) or is_table):
            return value
        file, colon, name = value, "", ""
    found = Path(os.path.normpath(folder.absolute() / file))
    return f"{found}{colon}{name}" if found.exists() else value
