"""Reading a run folder."""

import json
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import yaml
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.methods.references import each, label
from scopefl.runfolder.records import OF_REGRESSION, ClientRow, RoundRow
from scopefl.runfolder.tables import read_table

if TYPE_CHECKING:
    from torch import nn

FORMAT = 3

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
class Run:
    """The contents of a run folder.

    Attributes:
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
    _model: Any = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        """A model that was given as an object may not pickle, and can be given again."""
        return vars(self) | {"_model": None}

    @property
    def status(self) -> str:
        """``finished``, ``interrupted``, ``failed``, or ``running`` (also after a kill)."""
        return str(self.info["status"])

    @property
    def test_rows(self) -> NDArray[np.int64]:
        """The rows that were tested on, from 0: of the test files, or else of all the data."""
        file = self.folder / PARTITION
        if not file.exists():
            raise InputError(f"{self.folder} has no {PARTITION}, which runs have since 0.3.0")
        return np.array(_read_mapping(file, json.loads, tested=list)["tested"], np.int64)

    def model(self, model: Any = None) -> "nn.Module":
        """Return the global model after the last finished round, set to predict.

        It takes scaled inputs. **This runs the code of a model that** ``config.yaml`` **names**, so
        use it only on folders that you trust.

        Args:
            model: what the run was given as ``model``, if that was a Python object or has moved.
        """
        from scopefl.simulation.trained import final_model

        return final_model(self, model)

    def predict(self, inputs: Any, model: Any = None) -> NDArray[Any]:
        """Return the final model's label, or number, for each input. It may run code, as above.

        Args:
            inputs: as the data had them: an array, a DataFrame, texts, images or a dict of fields.
            model: as for ``Run.model``.
        """
        from scopefl.simulation.trained import predictions

        return predictions(self, inputs, model)


def load_run(folder: str | PathLike[str]) -> Run:
    """Open a run folder. An unfinished run gives the rounds that it has finished."""
    path = Path(folder).expanduser()
    header = read_header(path)
    while True:
        try:
            return read_run(path, *header)
        except InputError:
            if header == (header := read_header(path)):  # Or the run went on while it was read.
                raise


def read_run(folder: Path, info: dict[str, Any], config: dict[str, Any]) -> Run:
    """Read the tables, and see that they agree with the headers."""
    finished, is_finished = info["rounds_finished"], info["status"] == "finished"
    metrics = metric_names(config)
    rounds = read_table(folder / ROUNDS, RoundRow, finished, 1, is_finished, metrics)
    clients = read_table(folder / CLIENTS, ClientRow, finished, config["clients"], is_finished)
    played_all = info.get("stopped_by") == "rounds"
    if is_finished and (not finished or (played_all and finished != config.get("rounds"))):
        raise InputError(
            f"{folder} is damaged: {INFO} calls it finished after {finished} rounds, "
            f"but {CONFIG} has rounds={config.get('rounds')}"
        )
    return Run(folder, info, config, rounds, clients)


def metric_names(config: dict[str, Any]) -> list[str]:
    """Return the columns that a run's task and ``metrics`` add to ``rounds.csv``."""
    chosen = [label(metric).strip("<>") for metric in each(config.get("metrics"))]
    return list(dict.fromkeys([*OF_REGRESSION * (config.get("task") == "regression"), *chosen]))


def kind_of_data(info: dict[str, Any]) -> str:
    """The first release read nothing but images."""
    return str(info["data"].get("kind", "images"))


def read_header(folder: Path) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the contents of ``run.json`` and ``config.yaml``."""
    if not (folder / INFO).is_file():
        raise InputError(f"{folder} is not a run folder: it has no {INFO}")
    info = _read_mapping(folder / INFO, json.loads, format=int)
    if info["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {info['format']}, and this scopefl reads up to {FORMAT}; "
            "upgrade scopefl"
        )
    _require(folder / INFO, info, status=str, rounds_finished=int, data=dict)
    if not _is_history(info.get("code", {})):
        raise InputError(f"{folder / INFO} is damaged: it has no valid 'code'")
    return info, _read_mapping(folder / CONFIG, yaml.safe_load, clients=int, rounds=int)


def _is_history(code: Any) -> bool:
    return isinstance(code, dict) and all(
        isinstance(versions, list) and {*map(type, versions)} == {str} for versions in code.values()
    )


def _read_mapping(file: Path, parse: Any, **kinds: type) -> dict[str, Any]:
    try:
        content = parse(file.read_bytes())
    except (OSError, ValueError, yaml.YAMLError) as error:
        raise InputError(f"{file} cannot be read: {' '.join(str(error).split())}") from error
    mapping = content if isinstance(content, dict) else {}
    _require(file, mapping, **kinds)
    return mapping


def _require(file: Path, content: dict[str, Any], **kinds: type) -> None:
    for key, kind in kinds.items():
        if type(content.get(key)) is not kind or (kind is int and content[key] < 0):
            raise InputError(f"{file} is damaged: it has no valid {key!r}")
