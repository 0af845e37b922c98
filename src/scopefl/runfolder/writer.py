"""Writing a run folder, so that it is whole at whichever moment the process dies."""

import copy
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

from scopefl.config.settings import PREDATES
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
)
from scopefl.runfolder.lock import HOLDER, LOCK, hold
from scopefl.runfolder.records import (
    ClientRow,
    LoggedColumns,
    RoundRow,
    client_titles,
    round_titles,
)
from scopefl.runfolder.tables import SERVERS
from scopefl.system.disk import DRAFT_SUFFIX, write_at, write_whole
from scopefl.tables.formulas import guarded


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
    if LOCK in names:
        names -= {LOCK, HOLDER, CONFIG, ROUNDS, CLIENTS, PARTITION}
        names = {name for name in names if not _is_draft(name)}
    if names:
        raise InputError(f"{folder} is not empty; choose another out=")


def check_resumable(
    folder: Path, info: Mapping[str, Any], settings: Mapping[str, Any], rounds: int
) -> None:
    """Refuse to take a stored run on to so many ``rounds`` if that would not be one whole run."""
    # A fault in reading the data is told by the data's fingerprint, once that has been loaded.
    faults = [fault["text"] for fault in info["faults"].values() if not fault["changes_data"]]
    if faults:
        raise InputError(
            f"{folder} cannot go on, because a result that it may depend on has been corrected "
            f"since: {'; '.join(faults)}. Its finished rounds still open. Start it again with "
            "another out="
        )
    if rounds != settings["rounds"] and settings["training"]["schedule"] == "cosine":
        raise InputError(
            f"the cosine schedule of {folder} falls to 0 over its {settings['rounds']} rounds, "
            "so it cannot be given more; start a longer run with another out="
        )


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
        self._is_reopened = False

    @property
    def status(self) -> str:
        """The status that ``run.json`` has now."""
        return str(self._info["status"])

    @property
    def logged(self) -> LoggedColumns:
        """The logged columns that the tables have now."""
        return LoggedColumns.of(self._info)

    def create(self, info: dict[str, Any], settings: dict[str, Any], split: str = "") -> None:
        """Lay out a new run. ``run.json`` comes last, and makes the folder a run."""
        check_vacant(self.folder)
        self._settings = settings
        self._write_settings()
        if split:
            self.replace(PARTITION, split.encode() + b"\n")
        for name, columns in self._columns().items():
            self.replace(name, _csv([columns]))
        self.update(**info)

    def reopen(self, info: dict[str, Any], settings: dict[str, Any], finished: int) -> None:
        """Take up a run that has passed all checks, and cut its tables to ``finished`` rounds."""
        self._info, self._settings = copy.deepcopy((info, settings))
        self._is_reopened = True
        # Whatever it predates has proved not to touch it, or it could not be resumed.
        del self._info["faults"]
        for section in self._settings.values():
            if isinstance(section, dict):
                section.pop(PREDATES, None)
        self._cut_table(ROUNDS, finished)
        self._cut_table(CLIENTS, finished * settings["clients"])
        for file in self.folder.iterdir():
            if _is_draft(file.name):
                file.unlink(missing_ok=True)

    def add_columns(self, logged: LoggedColumns) -> None:
        """Give the tables any logged columns that they lack. Those are empty in earlier rounds."""
        if logged == self.logged:
            return
        # run.json goes first, so that a table never has a column that it does not list.
        self.update(logged=logged._asdict())
        finished = self._info["rounds_finished"]
        self._cut_table(ROUNDS, finished)
        self._cut_table(CLIENTS, finished * self._settings["clients"])

    def _cut_table(self, name: str, rows: int) -> None:
        """Keep a table's first rows, and give it the columns that it lacks, as empty ones."""
        path, columns = self.folder / name, self._columns()[name]
        with path.open("rb+") as file:
            header = file.readline().removeprefix(BOM_UTF8).strip()
            titles = header.decode(errors="replace").split(",")
            if not {*titles} <= {*columns}:
                raise InputError(
                    f"{path} was saved in another form; to add rounds to it, save it as "
                    "comma-separated UTF-8 with its original columns"
                )
            if not all(file.readline().endswith(b"\n") for _ in range(rows)):
                raise InputError(f"{path} has lost rows of its finished rounds")
            file.truncate(file.tell())
        if titles != columns:
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as text:
                kept = [[row.get(title) for title in columns] for row in csv.DictReader(text)]
            self.replace(name, _as_written([columns, *kept]))

    def begin(self, finished: int, rounds: int, code: dict[str, list[str]]) -> None:
        """Record that the run is under way, and its new ``rounds`` if it is being extended."""
        if self._is_reopened:
            self._info.pop("stopped_by", None)
            self.update(status="running", rounds_finished=finished, code=code)
        if rounds > self._settings["rounds"]:
            self._settings["rounds"] = rounds
            self._write_settings()

    def discard(self) -> None:
        """Remove a run that never started, so that the corrected command can use its folder."""
        for name in (INFO, CONFIG, ROUNDS, CLIENTS):
            (self.folder / name).unlink()
        for name in (PARTITION, SERVERS, FROZEN):
            (self.folder / name).unlink(missing_ok=True)

    def write_servers(self, points: list[list[float]]) -> None:
        """Record each server's position."""
        rows = ([server, *point] for server, point in enumerate(points))
        self.replace(SERVERS, _csv([("server", "x", "y"), *rows]))

    def commit(
        self,
        row: RoundRow,
        clients: list[ClientRow],
        checkpoint: bytes,
        memory: bytes = b"",
        metrics: Mapping[str, float] | None = None,
        client_columns: Mapping[str, Mapping[int, float]] | None = None,
    ) -> None:
        """Record a round. It counts from the moment the checkpoint is renamed into place.

        ``metrics`` fill the further columns of ``rounds.csv``, and ``client_columns`` those of
        ``clients.csv``, by client.
        """
        number, cells = row.round, {**row._asdict(), **(metrics or {})}
        titles = self._columns()[CLIENTS][len(ClientRow._fields) :]
        further = [(client_columns or {}).get(title, {}) for title in titles]
        lines = ((*each, *(column.get(each.client) for column in further)) for each in clients)
        write_at(self.folder / CLIENTS, None, _csv(lines))
        write_at(self.folder / ROUNDS, None, _csv([map(cells.get, self._columns()[ROUNDS])]))
        if memory:
            self.replace(MEMORY.format(number), memory)
        self.replace(MODEL, checkpoint)
        self.update(rounds_finished=number)
        for file in self.folder.glob(MEMORY.format("*")):
            if file.name != MEMORY.format(number):
                file.unlink()

    def update(self, **changes: Any) -> None:
        """Change some entries of ``run.json``."""
        if self._is_reopened:
            # The migrated settings go first, so that run.json never claims a later format.
            self._write_settings()
            self._is_reopened = False
        self.replace(INFO, json.dumps(self._info | changes, indent=2).encode() + b"\n")
        self._info |= changes

    def replace(self, name: str, content: bytes) -> None:
        """Write one of the folder's files in one step."""
        write_whole(self.folder / name, content)

    def _write_settings(self) -> None:
        self.replace(CONFIG, yaml.safe_dump(self._settings, sort_keys=False).encode())

    def _columns(self) -> dict[str, list[str]]:
        return {
            ROUNDS: [*round_titles(self._settings), *self.logged.rounds],
            CLIENTS: [*client_titles(self._settings), *self.logged.clients],
        }


def _is_draft(name: str) -> bool:
    return name.startswith(".") and name.endswith(DRAFT_SUFFIX)


def _csv(rows: Iterable[Iterable[object]]) -> bytes:
    """Return rows as CSV, in which NaN is empty and no text is a spreadsheet's formula."""
    return _as_written(
        # Only NaN differs from itself.
        [_text(cell) if isinstance(cell, str) else cell if cell == cell else None for cell in row]
        for row in rows
    )


def _as_written(rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue().encode(errors="replace")


@lru_cache
def _text(cell: str) -> str:
    return guarded(" ".join(cell.splitlines()))  # Readers count on one line for each row.
