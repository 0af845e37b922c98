"""Telling whether a researcher's own code is still the code that a run was played with.

``run.json`` keeps, under ``code``, the fingerprints that each plug-in had while rounds were played.
The network's tables and a saved split count as code, since an edit to one changes a run as much.
"""

import hashlib
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from scopefl.config import Config
from scopefl.methods.kinds import FUNCTION_KEYS, KINDS
from scopefl.methods.outlines import outline_object, outline_reference
from scopefl.methods.references import describe, each, pretrained, resolve

_DIGITS = 10
_TABLES = {
    "latency": "latency.path",
    "devices": "devices.path",
    "positions.clients": "positions.clients",
    "positions.servers": "positions.servers",
    "partition.path": "partition.path",
}


def fingerprints(config: Config) -> dict[str, str]:
    """Return one for each setting that holds plug-ins, under a name like ``model=/my.py:Net``."""
    plugins = {f"{key}.function": each(getattr(config, key).function) for key in KINDS}
    plugins |= {key: each(attrgetter(key)(config)) for key in FUNCTION_KEYS}
    plugins["dataset.function"] = [config.dataset.function]
    found: dict[str, str] = {}
    for key, listed in plugins.items():
        found |= fingerprint(key, listed)
    for group, key in _TABLES.items():
        if (path := attrgetter(key)(config)) and Path(path).is_file():
            with Path(path).open("rb") as file:
                found[f"{group}={path}"] = hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
    return found


def fingerprint(key: str, listed: list[Any]) -> dict[str, str]:
    """Return that of one setting's plug-ins under its name, or nothing if all are built in."""
    if not (outline := [part for plugin in listed for part in _outline(plugin, key)]):
        return {}
    name = f"{key.removesuffix('.function')}={','.join(map(describe, listed))}"
    return {name: hashlib.sha256(repr(outline).encode()).hexdigest()[:_DIGITS]}


def source_key(name: str) -> str:
    """Return the setting that holds what a fingerprint is named after."""
    group = name.partition("=")[0]
    if group in FUNCTION_KEYS:
        return group
    return _TABLES.get(group, f"{group}.function")


def changes(info: Mapping[str, Any], code: Mapping[str, str]) -> list[str]:
    """Describe the plug-ins that a run last played with other code."""
    return [
        f"{name} was {versions[-1]}, and is now {code[name]}"
        for name, versions in info.get("code", {}).items()
        if code.get(name, versions[-1]) != versions[-1]
    ]


def history(info: Mapping[str, Any], code: Mapping[str, str]) -> dict[str, list[str]]:
    """Return what a run records once it goes on with this code."""
    earlier = {name: info.get("code", {}).get(name, []) for name in code}
    return {
        name: old if old[-1:] == [code[name]] else [*old, code[name]]
        for name, old in earlier.items()
    }


def _outline(plugin: Any, key: str) -> list[str]:
    if not isinstance(plugin, str):
        return outline_object(plugin) if callable(plugin) else []
    if ":" not in plugin or pretrained(plugin):
        return []
    resolve(plugin, key, {})  # Loading a file can change where its imports are found.
    return outline_reference(plugin)
