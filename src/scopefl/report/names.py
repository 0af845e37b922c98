"""``names.json``, in which a study says which of its runs to report, and what to call them."""

import json
import os
from collections.abc import Iterable
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from scopefl.errors import InputError
from scopefl.system.disk import write_whole

NAMES = "names.json"
TUNING = "tuning"
"""The folder of a study's tuning runs. Their table lies beside it, under the same name."""


class NamedRun(BaseModel, frozen=True):
    """One of a study's runs. ``folder`` is relative to the file, so that a study can be moved."""

    folder: str
    world: str
    method: str


class Names(BaseModel):
    """The file's contents. Worlds and methods are shown in the order in which ``runs`` has them."""

    runs: list[NamedRun]
    baseline: str | None = None
    target: float | None = Field(None, gt=0, le=1)


def write_names(
    folder: Path,
    runs: Iterable[tuple[Path, str, str]],
    baseline: str | None = None,
    target: float | None = None,
) -> None:
    """Record each run's folder, world and method. A report on ``folder`` reads no other run."""
    listed = [
        NamedRun(folder=Path(os.path.relpath(run, folder)).as_posix(), world=world, method=method)
        for run, world, method in runs
    ]
    names = Names(runs=listed, baseline=baseline, target=target)
    write_whole(folder / NAMES, names.model_dump_json(indent=2).encode() + b"\n")


def read_names(folder: Path) -> Names | None:
    """Read a study's ``names.json``, or return None if the folder is not a study's."""
    file = folder / NAMES
    if not file.is_file():
        return None
    content = file.read_bytes()
    text = content.decode(json.detect_encoding(content), "replace")
    if text.strip() and '"runs"' not in text:  # A dataset may have a file of this name.
        return None
    try:
        return Names.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        fault = " ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(f"{file} is damaged ({fault}); run its study again to write it") from None
