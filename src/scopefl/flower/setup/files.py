"""The code and tables that settings name.

A plan holds only their bare names and digests. Each party looks for them in its own folder, where
only its operator can have put them.
"""

import copy
import hashlib
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from scopefl.errors import InputError
from scopefl.methods.kinds import FUNCTION_KEYS
from scopefl.methods.references import pretrained
from scopefl.models.vision import torchvision_factory

Settings = dict[str, Any]

_IN_FILE = re.compile(r"(.+\.py)(:[\w.]+)?", re.DOTALL)


def with_bare_names(settings: Settings) -> tuple[Settings, dict[str, Path]]:
    """Return the settings without their folders, and the file behind each name."""
    files: dict[str, Path] = {}

    def strip(key: str, file: str) -> str:
        if files.setdefault(name := Path(file).name, Path(file)) != Path(file):
            raise InputError(f"{key} and another setting both name a file {name}; rename one")
        return name

    return _renamed(settings, strip), files


def in_folder(settings: Settings, folder: Path, digests: Mapping[str, str]) -> Settings:
    """Return the settings with this party's own copies of the files."""

    def place(key: str, name: str) -> str:
        if name not in digests or Path(name).name != name:
            raise InputError(f"the plan's {key} is {name!r}, and may only be one of its files")
        if not (file := folder / name).is_file():
            raise InputError(f"the plan's {key} needs {file}; read that file, and copy it there")
        if digest_of(file) != digests[name]:
            raise InputError(f"{file} differs from the file that the plan was made with")
        return str(file.absolute())

    return _renamed(settings, place)


def digest_of(file: Path) -> str:
    """Line ends do not count, as a copy may pass through Windows."""
    return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).hexdigest()


def _renamed(settings: Settings, rename: Callable[[str, str], str]) -> Settings:
    def plugin(key: str, given: Any) -> Any:
        if isinstance(given, list):
            return [plugin(key, each) for each in given]
        if given is None or str(given).isidentifier() or (key == "model" and pretrained(given)):
            return given
        if found := _IN_FILE.fullmatch(str(given)):
            return rename(key, found[1]) + (found[2] or "")
        if key == "model" and torchvision_factory(given):
            return given
        raise InputError(
            f"a deployment cannot honour {key}={given}: members run only built-in methods, and "
            "files in their own folders. Give it as FILE.py:NAME"
        )

    result = copy.deepcopy(settings)
    for key in FUNCTION_KEYS:
        parent, _, name = key.rpartition(".")
        if (
            isinstance(section := result.get(parent) if parent else result, dict)
            and name in section
        ):
            section[name] = plugin(key, section[name])
    for name, section in result.items():
        if isinstance(section, dict) and section.get("function"):
            section["function"] = plugin(f"{name}.function", section["function"])
        if isinstance(section, dict) and section.get("path"):
            section["path"] = rename(f"{name}.path", str(section["path"]))
    return result
