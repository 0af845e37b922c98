"""Fingerprints, which tell whether a user's code is still the code that a run used.

Under ``code``, ``run.json`` lists for each plug-in the fingerprints that it had during the run.
The network's tables and a saved split count as code, since an edit to one changes a run as much.

A fingerprint may start with the name of its scheme and a dash. Those of different schemes were
computed in different ways, and so they say nothing about an edit.
"""

import hashlib
from collections.abc import Mapping
from operator import attrgetter
from pathlib import Path
from typing import Any

from scopefl.config import Config
from scopefl.methods.kinds import FUNCTION_KEYS, KINDS
from scopefl.methods.outlines import outline_object, outline_reference
from scopefl.methods.references import as_list, describe, loading_files_once, pretrained, resolve

_DIGITS = 10
_SCHEME_OF_OBJECTS = "v2"
_TABLE_KEYS = {
    "latency": "latency.path",
    "devices": "devices.path",
    "positions.clients": "positions.clients",
    "positions.servers": "positions.servers",
    "partition.path": "partition.path",
}


def fingerprints(config: Config) -> dict[str, str]:
    """Return the fingerprint of each plug-in and table, under a name like ``model=/my.py:Net``."""
    found: dict[str, str] = {}
    with loading_files_once():
        for key in (*(f"{group}.function" for group in KINDS), *FUNCTION_KEYS):
            found |= fingerprint(key, as_list(attrgetter(key)(config)))
        # A list of datasets is one piece of data, and not several plug-ins.
        found |= fingerprint("dataset.function", [config.dataset.function])
    for name, key in _TABLE_KEYS.items():
        path = attrgetter(key)(config)
        if path and Path(path).is_file():
            with Path(path).open("rb") as file:
                found[f"{name}={path}"] = hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]
    return found


def fingerprint(key: str, plugins: list[Any]) -> dict[str, str]:
    """Return the name and fingerprint of one setting's plug-ins, or nothing if all are built in."""
    outline = [part for plugin in plugins for part in _outline(plugin, key)]
    if not outline:
        return {}
    name = f"{key.removesuffix('.function')}={','.join(map(describe, plugins))}"
    digest = hashlib.sha256(repr(outline).encode()).hexdigest()[:_DIGITS]
    return {name: f"{_SCHEME_OF_OBJECTS}-{digest}" if any(map(callable, plugins)) else digest}


def _outline(plugin: Any, key: str) -> list[str]:
    if not isinstance(plugin, str):
        return outline_object(plugin) if callable(plugin) else []
    if ":" not in plugin or pretrained(plugin):
        return []
    resolve(plugin, key, {})  # Loading a file can change where its imports are found.
    return outline_reference(plugin)


def scheme(fingerprint: str) -> str:
    """Return the name of the way in which a fingerprint was computed."""
    return fingerprint.partition("-")[0] if "-" in fingerprint else ""


def changes(info: Mapping[str, Any], code: Mapping[str, str]) -> list[str]:
    """Describe the plug-ins whose code differs from what a run, by its ``run.json``, last used."""
    found = []
    for name, versions in info.get("code", {}).items():
        before, now = versions[-1], code.get(name, versions[-1])
        if now != before and scheme(now) == scheme(before):
            found.append(f"{name} was {before}, and is now {now}")
    return found


def history(info: Mapping[str, Any], code: Mapping[str, str]) -> dict[str, list[str]]:
    """Return what a run records under ``code`` once it goes on with these fingerprints."""
    recorded = {}
    for name, now in code.items():
        versions = info.get("code", {}).get(name, [])
        is_same = versions and (versions[-1] == now or scheme(versions[-1]) != scheme(now))
        recorded[name] = [*(versions[:-1] if is_same else versions), now]
    return recorded
