"""Fingerprints, which tell whether a user's code and files are still those that a run used.

Under ``code``, ``run.json`` lists the fingerprints that each plug-in had during the run. It does
the same for the files that the settings name, such as a table of devices or a selector's policy.

A fingerprint may start with the name of its scheme and a dash. Those of different schemes were
computed in different ways, and so they say nothing about an edit.
"""

import hashlib
import os
from collections.abc import Iterator, Mapping
from functools import partial
from itertools import islice
from operator import attrgetter
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from scopefl.config import Config
from scopefl.config.sections import Choice
from scopefl.config.settings import RUNTIME_KEYS, flatten
from scopefl.methods.kinds import FUNCTION_KEYS, KINDS
from scopefl.methods.outlines import outline_object, outline_reference
from scopefl.methods.references import as_list, describe, loading_files_once, pretrained, resolve
from scopefl.tables.loading import split_sheet

_DIGITS = 10
_SCHEME_OF_OBJECTS = "v2"
_SCHEME_OF_FILES = "file"
_WRITTEN = "written-by-run"
FILE_SCHEMES = (_SCHEME_OF_FILES, "written")
"""The schemes of the files that options name: of those that a run reads, and that it writes."""

# The names under which two of the tables are stored.
_STORED_KEYS = {"latency.path": "latency", "devices.path": "devices"}
_MOST_FILES_IN_FOLDER = 1000


def fingerprints(config: Config) -> dict[str, str]:
    """Return the fingerprint of each plug-in and file, under a name like ``model=/my.py:Net``."""
    found: dict[str, str] = {}
    with loading_files_once():
        for key, plugins in _plugins(config):
            found |= fingerprint(key, plugins)
    for key, path in _tables(config):
        found[f"{_STORED_KEYS.get(key, key)}={path}"] = _file_digest(split_sheet(path)[0])[:_DIGITS]
    return found | _option_files(config) | config.object_fingerprints


def of_objects(code: Mapping[str, str]) -> dict[str, str]:
    """Return those of some fingerprints that belong to Python objects."""
    return {name: each for name, each in code.items() if scheme(each) == _SCHEME_OF_OBJECTS}


def fingerprint(key: str, plugins: list[Any]) -> dict[str, str]:
    """Return the name and fingerprint of one setting's plug-ins, or nothing if all are built in."""
    outline = [part for plugin in plugins for part in _outline(plugin, key)]
    if not outline:
        return {}
    setting, listed = key.removesuffix(".function"), ",".join(map(describe, plugins))
    if not any(map(callable, plugins)):
        return {f"{setting}={listed}": _text_digest(outline)}
    found = {f"{setting}={listed}": f"{_SCHEME_OF_OBJECTS}-{_text_digest(outline)}"}
    # A partial's seed makes another run, but not another method. So it has an entry of its own.
    seeds = [each.keywords.get("seed") for each in plugins if isinstance(each, partial)]
    if any(seed is not None for seed in seeds):
        digest = _text_digest(outline_object(seeds))
        found[f"{setting}.seed={listed}"] = f"{_SCHEME_OF_OBJECTS}-{digest}"
    return found


def mark_written(config: Config, code: Mapping[str, list[str]]) -> dict[str, list[str]]:
    """Return a run's ``code``, in which the files that changed while it ran count as its output.

    An option may name a log. Its contents must not make the next run look like another method's.
    """
    now = _option_files(config)
    return {
        name: [_WRITTEN] if name in now and now[name] != versions[-1] else versions
        for name, versions in code.items()
    }


def _plugins(config: Config) -> Iterator[tuple[str, list[Any]]]:
    """Yield each key that can hold plug-ins, with those that it holds."""
    for key in (*(f"{group}.function" for group in KINDS), *FUNCTION_KEYS):
        yield key, as_list(attrgetter(key)(config))
    # A list of datasets is one piece of data, and not several plug-ins.
    # A loader's fingerprint may cover the data that it holds, so a private run takes none.
    if not config.privacy.covers_run:
        yield "dataset.function", [config.dataset.function]


def _tables(section: BaseModel, prefix: str = "") -> Iterator[tuple[str, Path]]:
    """Yield the files in the schema's own keys. The data has a digest of its own."""
    for name in type(section).model_fields:
        key, value = prefix + name, getattr(section, name)
        if key == "dataset.path" or key in RUNTIME_KEYS:
            continue
        if isinstance(value, BaseModel):
            yield from _tables(value, f"{key}.")
        elif isinstance(value, Path) and split_sheet(value)[0].is_file():
            yield key, value


def _option_files(config: Config) -> dict[str, str]:
    """Return the fingerprints of the files that methods' options and partials' arguments name."""
    options: list[tuple[str, Any]] = []
    for group, section in config:
        if isinstance(section, Choice):
            options += flatten(section.model_extra or {}, f"{group}.").items()
    for key, plugins in _plugins(config):
        setting = key.removesuffix(".function")
        for plugin in plugins:
            # What a loader reads is known by the digest of the data.
            if isinstance(plugin, partial) and setting != "dataset":
                options.append((f"{setting}.arguments", plugin.args))
                options += flatten(plugin.keywords, f"{setting}.").items()
    found = {}
    for key, value in options:
        for each in value if isinstance(value, list | tuple) else [value]:
            digest = _path_digest(each, config.out) if isinstance(each, str | Path) else None
            if digest:
                found[f"{key}={each}"] = f"{_SCHEME_OF_FILES}-{digest}"
    return found


def _path_digest(name: str | Path, out: Path | None) -> str | None:
    """Return the digest of a file or a small folder, or None if ``name`` is neither."""
    try:
        path = Path(name).expanduser()
        if not os.access(path, os.R_OK):
            return None
    except (RuntimeError, ValueError):  # An option may be any text, such as "~2" or one with a NUL.
        return None
    if path.is_file():
        return _file_digest(path)[:_DIGITS]
    workplaces = (Path.cwd(), out or Path.cwd())
    if not path.is_dir() or any(
        each.resolve().is_relative_to(path.resolve()) for each in workplaces
    ):
        return None
    entries = list(islice(path.rglob("*"), _MOST_FILES_IN_FOLDER + 1))
    if len(entries) > _MOST_FILES_IN_FOLDER:
        return None
    files = sorted(each for each in entries if each.is_file() and os.access(each, os.R_OK))
    return _text_digest([(each.relative_to(path).as_posix(), _file_digest(each)) for each in files])


def _file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _text_digest(thing: object) -> str:
    return hashlib.sha256(repr(thing).encode()).hexdigest()[:_DIGITS]


def _outline(plugin: Any, key: str) -> list[str]:
    if not isinstance(plugin, str):
        return outline_object(plugin, is_model=key == "model") if callable(plugin) else []
    if ":" not in plugin or pretrained(plugin):
        return []
    resolve(plugin, key, {})  # Loading a file can change where its imports are found.
    return outline_reference(plugin)


def scheme(fingerprint: str) -> str:
    """Return the name of the way in which a fingerprint was computed."""
    return fingerprint.partition("-")[0] if "-" in fingerprint else ""


def history(info: Mapping[str, Any], code: Mapping[str, str]) -> dict[str, list[str]]:
    """Return what a run records under ``code`` once it goes on with these fingerprints."""
    recorded = {}
    for name, now in code.items():
        versions = info.get("code", {}).get(name, [])
        is_same = versions and (versions[-1] == now or scheme(versions[-1]) != scheme(now))
        recorded[name] = [*(versions[:-1] if is_same else versions), now]
    return recorded
