"""Writing a run folder, so that it is whole at whichever moment the process dies."""

import csv
import io
import json
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml

from scopefl.errors import InputError
from scopefl.runfolder.folder import (
    CLIENTS,
    CONFIG,
    FROZEN,
    INFO,
    MEMORY,
    MODEL,
    PARTITION,
    ROUNDS,
    metric_names,
)
from scopefl.runfolder.lock import HOLDER, LOCK, hold
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.runfolder.tables import SERVERS
from scopefl.system.disk import DRAFT, write_at, write_whole
from scopefl.tables.text_files import guarded


class TakenError(InputError):
    """The folder holds a run already."""


def check_vacant(folder: Path) -> None:
    """Refuse a folder that holds anything but the start of a run that died before ``run.json``."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file; choose another out=")
    names = {entry.name for entry in folder.iterdir()} if folder.exists() else set()
    if INFO in names:
        raise TakenError(
            f"{folder} already holds a run; choose another out=, or continue it with "
            f"`scopefl resume {folder}`"
        )
    if names - (
        {LOCK, HOLDER, DRAFT, CONFIG, ROUNDS, CLIENTS, PARTITION} if LOCK in names else set()
    ):
        raise InputError(f"{folder} is not empty; choose another out=")


@contextmanager
def locked(folder: Path) -> Iterator["Writer"]:
    """Become the folder's only writer."""
    with hold(folder):
        yield Writer(folder)


class Writer:
    """The only writer of a run folder. ``locked`` makes one."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._info: dict[str, Any] = {}
        self._settings: dict[str, Any] = {}
        self._columns: dict[str, Sequence[str]] = {}

    @property
    def status(self) -> str:
        return str(self._info["status"])

    def create(self, info: dict[str, Any], settings: dict[str, Any], split: str = "") -> None:
        """Lay out a new run. ``run.json`` comes last, and makes the folder a run."""
        check_vacant(self.folder)
        self._write_settings(settings)
        if split:
            self.replace(PARTITION, split.encode() + b"\n")
        self._columns = {
            ROUNDS: (*RoundRow._fields, *metric_names(settings)),
            CLIENTS: ClientRow._fields,
        }
        for name, columns in self._columns.items():
            self.replace(name, _csv([columns]))
        self.update(**info)

    def reopen(
        self, info: dict[str, Any], settings: dict[str, Any], finished: int, clients: int
    ) -> None:
        """Cut the tables back to the checkpoint's round. They go on with the columns they have."""
        for name, kind, metrics, rows in (
            (ROUNDS, RoundRow, metric_names(settings), finished),
            (CLIENTS, ClientRow, [], finished * clients),
        ):
            with (self.folder / name).open("rb+") as file:
                header = file.readline().removeprefix(BOM_UTF8).strip()
                required = len(kind._fields) - len(kind._field_defaults)
                width = max(header.count(b",") + 1 - len(metrics), required)
                self._columns[name] = columns = (*kind._fields[:width], *metrics)
                if header != _csv([columns]).strip():
                    raise InputError(
                        f"{file.name} was saved in another form; to add rounds to it, save it as "
                        "comma-separated UTF-8 with its original columns"
                    )
                if not all(file.readline().endswith(b"\n") for _ in range(rows)):
                    raise InputError(f"{file.name} has lost rows of its {finished} finished rounds")
                file.truncate(file.tell())
        self._info, self._settings = dict(info), settings

    def begin(self, finished: int, rounds: int, code: dict[str, list[str]]) -> None:
        """Say that the run is under way, and raise its ``rounds`` if it is being extended."""
        under_way = {"status": "running", "rounds_finished": finished, "code": code}
        if self._info != self._info | under_way:
            self._info.pop("stopped_by", None)
            self.update(**under_way)
        if rounds > self._settings["rounds"]:
            self._write_settings(self._settings | {"rounds": rounds})

    def discard(self) -> None:
        """Remove a run that never started, so that the corrected command can use its folder."""
        for name in (INFO, CONFIG, ROUNDS, CLIENTS):
            (self.folder / name).unlink()
        for name in (PARTITION, SERVERS, FROZEN):
            (self.folder / name).unlink(missing_ok=True)

    def place_servers(self, points: list[list[float]]) -> None:
        rows = ([server, *point] for server, point in enumerate(points))
        self.replace(SERVERS, _csv([("server", "x", "y"), *rows]))

    def commit(
        self,
        row: RoundRow,
        clients: list[ClientRow],
        checkpoint: bytes,
        memory: bytes = b"",
        metrics: Mapping[str, float] | None = None,
    ) -> None:
        """Record a round. It counts from the moment the checkpoint is renamed into place."""
        number, width = row.round, len(self._columns[CLIENTS])
        cells = {**row._asdict(), **(metrics or {})}
        write_at(self.folder / CLIENTS, None, _csv(each[:width] for each in clients))
        write_at(self.folder / ROUNDS, None, _csv([map(cells.get, self._columns[ROUNDS])]))
        if memory:
            self.replace(MEMORY.format(number), memory)
        self.replace(MODEL, checkpoint)
        self.update(rounds_finished=number)
        for file in self.folder.glob(MEMORY.format("*")):
            if file.name != MEMORY.format(number):
                file.unlink()

    def update(self, **changes: Any) -> None:
        self.replace(INFO, json.dumps(self._info | changes, indent=2).encode() + b"\n")
        self._info |= changes

    def replace(self, name: str, content: bytes) -> None:
        write_whole(self.folder / name, content)

    def _write_settings(self, settings: dict[str, Any]) -> None:
        self.replace(CONFIG, yaml.safe_dump(settings, sort_keys=False).encode())
        self._settings = settings


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        # Only NaN differs from itself.
        [_text(cell) if isinstance(cell, str) else cell if cell == cell else None for cell in row]
        for row in rows
    )
    return text.getvalue().encode(errors="replace")


@lru_cache
def _text(cell: str) -> str:
    return guarded(" ".join(cell.splitlines()))  # Readers count on one line for each row.
