"""Naming and loading plug-ins, which are a user's own functions, classes and models.

A plug-in is given as a Python object, or as a reference: ``file.py:name`` or ``module:name``.
"""

import importlib
import importlib.util
import inspect
import re
import sys
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from numbers import Real
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle
import numpy as np

from scopefl.errors import InputError
from scopefl.system.processes import collect_garbage_at_exit

_MOST_ITEMS = 4
_PLAIN_WORD = re.compile(r"[a-z_]{1,16}")
_SECRET_NAME = re.compile(r"key|token|secret|pass|auth", re.IGNORECASE)
_loaded_files: ContextVar[dict[Path, ModuleType] | None] = ContextVar("files", default=None)


def pretrained(model: Any) -> tuple[str, str] | None:
    """Return the library and the name of a model that is given as ``timm:NAME`` or ``hf:NAME``."""
    if not isinstance(model, str):
        return None
    library, _, name = model.partition(":")
    return (library, name) if library in ("timm", "hf") and name else None


def is_own(plugin: Any) -> bool:
    """Tell whether a setting holds a reference or an object, rather than a built-in name."""
    if isinstance(plugin, list) and all(isinstance(each, str) for each in plugin):
        return any(map(is_own, plugin))
    if isinstance(plugin, str):
        return ":" in plugin or plugin.startswith("<")
    return plugin is not None


def as_list(plugin: Any) -> list[Any]:
    """Return the plug-ins in a setting, which may hold none, one or a list."""
    if plugin is None:
        return []
    return plugin if isinstance(plugin, list) else [plugin]


def absolute(plugin: Any) -> Any:
    """Make the file or folder in a reference absolute."""
    if isinstance(plugin, list):
        return [absolute(each) for each in plugin]
    if not isinstance(plugin, str):
        return plugin
    hub = pretrained(plugin)
    if hub and Path(hub[1]).expanduser().is_dir():
        return f"{hub[0]}:{Path(hub[1]).expanduser().absolute()}"
    source, _, name = plugin.rpartition(":")
    if source.endswith(".py"):
        return f"{Path(source).expanduser().absolute()}:{name}"
    return plugin


def describe(plugin: Any) -> Any:
    """Return a plug-in as ``config.yaml`` stores it. An object leaves its name, as in ``<f>``."""
    if isinstance(plugin, list) and all(isinstance(p, str) or callable(p) for p in plugin):
        return [describe(each) for each in plugin]
    return plugin if plugin is None or isinstance(plugin, str) else f"<{label(plugin)}>"


def label(plugin: Any) -> str:
    """Return a plug-in's short name, for tables and legends."""
    if isinstance(plugin, str):
        return plugin.rpartition(":")[2]
    if isinstance(plugin, tuple) and plugin:
        return label(plugin[0])
    if isinstance(plugin, partial) and not hasattr(plugin, "__name__"):
        arguments = [_argument_label(value) for value in plugin.args]
        for name, value in sorted(plugin.keywords.items()):
            if name != "seed":  # Another seed does not make another method.
                arguments.append(f"{name}={_argument_label(value, name)}")
        return f"{label(plugin.func)}({','.join(arguments)})" if arguments else label(plugin.func)
    return str(getattr(plugin, "__name__", type(plugin).__name__)).strip("<>")


def _argument_label(value: Any, name: str = "") -> str:
    """Return a value itself if it is short and surely no secret, and otherwise its checksum."""
    if isinstance(value, Real | None):
        return str(value)
    if isinstance(value, list | tuple) and len(value) <= _MOST_ITEMS:
        return f"[{','.join(_argument_label(each, name) for each in value)}]"
    is_plain_word = isinstance(value, str) and _PLAIN_WORD.fullmatch(value)
    if is_plain_word and name and not _SECRET_NAME.search(name):
        return str(value)
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        value = value.tobytes()
    elif isinstance(value, Mapping):
        value = sorted(f"{key}={_argument_label(each, str(key))}" for key, each in value.items())
    elif isinstance(value, list | tuple):
        value = [_argument_label(each) for each in value]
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
        and _argument_label(each.default, name) == str(each.default)
        and str(each.default) not in ("nan", "inf", "-inf")
    }


def resolve(plugin: Any, key: str, built_in: Mapping[str, Any]) -> Any:
    """Return the object that a setting stands for, and load its file or module if it has one.

    Args:
        plugin: the setting's value: an object, a reference or a built-in name.
        key: the setting's key, for messages.
        built_in: what the built-in names stand for.
    """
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
    collect_garbage_at_exit()
    try:
        module = _load(Path(source)) if source.endswith(".py") else importlib.import_module(source)
    except Exception as error:
        raise InputError(f"{key}: cannot load {source}: {type(error).__name__}: {error}") from error
    found = getattr(module, name, None)
    if not callable(found):
        raise InputError(f"{key}: {source} defines no function or class {name!r}")
    return found


@contextmanager
def loading_files_once() -> Iterator[None]:
    """Execute each user's file only once within the block, so that its functions share globals.

    Each run has a block of its own. So it starts from fresh globals, and sees the latest edit.
    A block inside another one belongs to the outer.
    """
    outer = _loaded_files.get()
    token = _loaded_files.set({} if outer is None else outer)
    try:
        yield
    finally:
        _loaded_files.reset(token)


def _load(file: Path) -> ModuleType:
    loaded = _loaded_files.get()
    if loaded is None:
        return _execute(file)
    if file.resolve() not in loaded:
        loaded[file.resolve()] = _execute(file)
    return loaded[file.resolve()]


def _execute(file: Path) -> ModuleType:
    name = _module_name(file)
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    # Not through Python's cache, which misses an edit of the same length in the same second.
    exec(compile(file.read_bytes(), file, "exec", dont_inherit=True), vars(module))
    # Workers, perhaps on other machines, cannot import the file, so its code travels to them.
    cloudpickle.register_pickle_by_value(module)
    return module


def _module_name(file: Path) -> str:
    return f"_scopefl_plugin_{zlib.crc32(bytes(file.resolve()))}"
