"""A researcher's own code, given as an object or named as ``file.py:name`` or ``module:name``."""

import importlib
import importlib.util
import inspect
import re
import sys
import zlib
from collections.abc import Mapping
from functools import partial
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from scopefl.errors import InputError

_MOST_ITEMS = 4
_WORD, _SECRET = re.compile(r"[a-z_]{1,16}"), re.compile(r"key|token|secret|pass|auth", re.I)


def pretrained(model: Any) -> tuple[str, str] | None:
    """Return the library and the name of a model that is given as ``timm:NAME`` or ``hf:NAME``."""
    library, _, name = model.partition(":") if isinstance(model, str) else ("", "", "")
    return (library, name) if library in ("timm", "hf") and name else None


def anchor(plugin: Any) -> Any:
    """Make the file or folder in a reference absolute."""
    if isinstance(plugin, list):
        return [anchor(each) for each in plugin]
    if (hub := pretrained(plugin)) and (folder := Path(hub[1]).expanduser()).is_dir():
        return f"{hub[0]}:{folder.absolute()}"
    if isinstance(plugin, str):
        source, _, name = plugin.rpartition(":")
        if source.endswith(".py"):
            return f"{Path(source).expanduser().absolute()}:{name}"
    return plugin


def each(plugin: Any) -> list[Any]:
    """Return the functions in a setting, which may hold none, one or a list."""
    return plugin if isinstance(plugin, list) else [] if plugin is None else [plugin]


def label(plugin: Any) -> str:
    """Return a short name, for tables and legends."""
    if isinstance(plugin, str):
        return plugin.rpartition(":")[2]
    if isinstance(plugin, tuple) and plugin:
        return label(plugin[0])
    if isinstance(plugin, partial) and not hasattr(plugin, "__name__"):
        # A seed does not make another method.
        named = (
            f"{k}={_argument(v, k)}" for k, v in sorted(plugin.keywords.items()) if k != "seed"
        )
        arguments = ",".join([*map(_argument, plugin.args), *named])
        return label(plugin.func) + f"({arguments})" * bool(arguments)
    return str(getattr(plugin, "__name__", type(plugin).__name__)).strip("<>")


def _argument(value: Any, name: str = "") -> str:
    """Spell out what is short and surely no secret. Other plain values leave only a checksum."""
    if isinstance(value, Real | None):
        return str(value)
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        return f"[{','.join(_argument(each, name) for each in value)}]"
    if isinstance(value, str) and name and _WORD.fullmatch(value) and not _SECRET.search(name):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        value = value.tobytes()
    elif isinstance(value, Mapping):
        value = sorted(f"{key}={_argument(each, str(key))}" for key, each in value.items())
    elif isinstance(value, list | tuple):
        value = [*map(_argument, value)]
    elif not isinstance(value, str | Path):
        return label(value)
    return f"{zlib.crc32(repr(value).encode()) >> 12:05x}"


def option_defaults(plugin: Any) -> dict[str, Any]:
    """Return the defaults of a loaded function's parameters, if they are numbers or plain words."""
    if isinstance(plugin, str):
        source, _, name = plugin.rpartition(":")
        module = _module_name(Path(source)) if source.endswith(".py") else source
        plugin = getattr(sys.modules.get(module), name, None)
    try:
        parameters = inspect.signature(plugin).parameters
    except (TypeError, ValueError):
        return {}
    return {
        name: each.default
        for name, each in parameters.items()
        if type(each.default) in (bool, int, float, str)
        and _argument(each.default, name) == str(each.default)
        and str(each.default) not in ("nan", "inf", "-inf")
    }


def describe(plugin: Any) -> Any:
    """Return what ``config.yaml`` records. An object leaves only its name, in angle brackets."""
    if isinstance(plugin, list) and all(isinstance(p, str) or callable(p) for p in plugin):
        return [describe(each) for each in plugin]
    return plugin if plugin is None or isinstance(plugin, str) else f"<{label(plugin)}>"


def resolve(plugin: Any, key: str, built_in: Mapping[str, Any]) -> Any:
    """Return the object that the setting ``key`` stands for."""
    if plugin is not None and not isinstance(plugin, str):
        return plugin
    if plugin and plugin in built_in:
        return built_in[plugin]
    if plugin and plugin.startswith("<"):
        raise InputError(
            f"this run was given {plugin} as a Python object; pass it again, as in "
            f"scopefl.resume(folder, {key.partition('.')[0]}=...)"
        )
    source, _, name = (plugin or "").rpartition(":")
    if not source:
        choices = ", ".join([*built_in, "FILE.py:NAME or MODULE:NAME"])
        raise InputError(f"{key}={plugin or 'null'} is not known; give {choices}")
    try:
        module = _load(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"{key}: cannot load {source}: {type(error).__name__}: {error}") from error
    if not callable(found := getattr(module, name, None)):
        raise InputError(f"{key}: {source} defines no function or class {name!r}")
    return found


def _module_name(file: Path) -> str:
    return f"_scopefl_plugin_{zlib.crc32(bytes(file))}"


def _load(file: Path) -> ModuleType:
    name = _module_name(file)
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Not through Python's cache, which misses an edit of the same length in the same second.
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    # Workers, perhaps on other machines, cannot import the file, so its code travels to them.
    cloudpickle.register_pickle_by_value(module)
    return module
