"""Opening a run folder."""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import yaml
from numpy.typing import NDArray

from scopefl.config.settings import flatten
from scopefl.errors import InputError
from scopefl.runfolder.migrate import FORMAT, upgrade
from scopefl.runfolder.records import (
    ClientRow,
    LoggedColumns,
    RoundRow,
    measure_columns,
    metric_names,
)
from scopefl.runfolder.tables import read_table

INFO = "run.json"
CONFIG = "config.yaml"
ROUNDS = "rounds.csv"
CLIENTS = "clients.csv"
PARTITION = "partition.json"
MODEL = "model.safetensors"
FROZEN = "frozen.safetensors"
LEDGER = "ledger.jsonl"
MEMORY = "memory-{}.safetensors"
SUMMARY = "summary.png"
TENSORBOARD = "tensorboard"


@dataclass(frozen=True, eq=False)
class StoredRun:
    """The contents of a run folder, in today's format.

    Attributes:
        folder: where it is.
        info: ``run.json``: status, versions, hardware, and fingerprints of data and plug-ins.
        config: ``config.yaml``, as nested dicts.
        rounds: one row per finished round.
        clients: one row per client and finished round.
    """

    folder: Path
    info: dict[str, Any] = field(repr=False)
    config: dict[str, Any] = field(repr=False)
    rounds: pd.DataFrame = field(repr=False)
    clients: pd.DataFrame = field(repr=False)

    @property
    def status(self) -> str:
        """``finished``, ``interrupted``, ``failed``, or ``running`` (also after a kill)."""
        return str(self.info["status"])

    @property
    def test_rows(self) -> NDArray[np.int64]:
        """The rows that were tested on, from 0: of the test files, or else of all the data."""
        file = self.folder / PARTITION
        if not file.exists():
            raise InputError(f"{self.folder} has no {PARTITION}, so its test rows are not known")
        partition = _read_mapping(file, json.loads)
        _require(file, partition, tested=list)
        return np.array(partition["tested"], np.int64)


def open_run(folder: str | PathLike[str]) -> StoredRun:
    """Read a run folder. An unfinished run gives the rounds that it has finished."""
    path = Path(folder).expanduser()
    header = read_header(path)
    while True:
        try:
            return read_run(path, *header)
        except InputError:
            # The files may disagree only because the run went on while they were read.
            earlier, header = header, read_header(path)
            if header == earlier:
                raise


def read_run(folder: Path, info: dict[str, Any], config: dict[str, Any]) -> StoredRun:
    """Read the tables, and check that they agree with the header."""
    finished, is_finished = info["rounds_finished"], info["status"] == "finished"
    metrics = metric_names(config) + measure_columns(config, "coalitions")
    values, logged = measure_columns(config, "contribution"), LoggedColumns.of(info)
    rounds = read_table(folder / ROUNDS, RoundRow, finished, 1, is_finished, metrics, logged.rounds)
    clients = read_table(
        folder / CLIENTS,
        ClientRow,
        finished,
        config["clients"],
        is_finished,
        values,
        logged.clients,
    )
    is_miscounted = info.get("stopped_by") == "rounds" and finished != config["rounds"]
    if is_finished and (not finished or is_miscounted):
        raise InputError(
            f"{folder} is damaged: {INFO} calls it finished after {finished} rounds, "
            f"but {CONFIG} has rounds={config['rounds']}"
        )
    return StoredRun(folder, info, config, rounds, clients)


def read_header(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the contents of ``run.json`` and ``config.yaml``, migrated to today's format."""
    if not (folder / INFO).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {INFO}")
    info = _read_mapping(folder / INFO, json.loads)
    _require(folder / INFO, info, format=int)
    if info["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {info['format']}, and this scopefl reads up to {FORMAT}; "
            "upgrade scopefl"
        )
    _require(folder / INFO, info, status=str, rounds_finished=int, data=dict)
    if not _is_history(info.get("code", {})):
        raise InputError(f"{folder / INFO} is damaged: it has no valid 'code'")
    config = _read_mapping(folder / CONFIG, yaml.safe_load)
    _require(folder / CONFIG, config, clients=int, rounds=int, seed=int, dataset=dict)
    try:
        info, config = upgrade(info, config)
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError(f"{folder / CONFIG} or {INFO} is damaged: {error}") from error
    _require(folder / INFO, info, given=list, requested=dict)
    return info, config


def requested_settings(info: dict[str, Any], config: dict[str, Any]) -> dict[str, Any]:
    """Return a run's settings by dotted key, as they were before its data filled some in."""
    return {**flatten(config), **info["requested"]}


def _is_history(code: Any) -> bool:
    return isinstance(code, dict) and all(
        isinstance(versions, list) and {*map(type, versions)} == {str} for versions in code.values()
    )


def _read_mapping(file: Path, parse: Callable[[bytes], Any]) -> dict[str, Any]:
    try:
        content = parse(file.read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{file} cannot be read: {' '.join(str(error).split())}") from error
    return content if isinstance(content, dict) else {}


def _require(file: Path, content: dict[str, Any], **kinds: type) -> None:
    """Refuse a file that lacks a key of some type. A whole number must not be negative."""
    for key, kind in kinds.items():
        if type(content.get(key)) is not kind or (kind is int and content[key] < 0):
            raise InputError(f"{file} is damaged: it has no valid {key!r}")
