"""Finding and reading the runs under some folders, and setting aside those that cannot be reported.

A study lists its runs in ``names.json``, with the name of each one's world and method.
"""

import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from pydantic import BaseModel, Field, ValidationError

from scopefl.errors import InputError
from scopefl.report.metrics import CLASSIFICATION, METRICS, WITHIN_LIMITS, Score
from scopefl.report.paths import short_paths
from scopefl.runfolder.folder import CLIENTS, CONFIG, INFO, MODEL, ROUNDS, StoredRun, open_run
from scopefl.runfolder.identity import Identity
from scopefl.runfolder.records import LoggedColumns, metric_names
from scopefl.runfolder.stalls import stall
from scopefl.system.disk import write_whole

NAMES = "names.json"
TUNING = "tuning"
"""The folder of a study's tuning runs. Their table lies beside it, under the same name."""

# The report's own columns and figures. A researcher's metric of such a name gets a suffix.
_RESERVED_NAMES = {
    *("seed", "world", "setting", "method", "folder", "warning"),
    *("time", "reward", "latency", "differences", "behaviour", "gains"),
    *("money", "spent_so_far", "clients_profit", "below_cost", "stayed"),
    *(name for metric in WITHIN_LIMITS for name in (metric.name, metric.column)),
    *(metric.name for metric in METRICS),
}
_ROUNDING = 1e-6


class NamedRun(BaseModel, frozen=True):
    """One of a study's runs. ``folder`` is relative to the file, so that a study can be moved."""

    folder: str
    world: str
    method: str


class StudyNames(BaseModel):
    """A study's ``names.json``. Worlds and methods are shown in the order of its ``runs``."""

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
    names = StudyNames(runs=listed, baseline=baseline, target=target)
    write_whole(folder / NAMES, names.model_dump_json(indent=2).encode() + b"\n")


def read_names(folder: Path) -> StudyNames | None:
    """Read a study's ``names.json``, or return None if the folder is not a study's."""
    file = folder / NAMES
    if not file.is_file():
        return None
    content = file.read_bytes()
    text = content.decode(json.detect_encoding(content), "replace")
    if text.strip() and '"runs"' not in text:  # A dataset may have a file of this name.
        return None
    try:
        return StudyNames.model_validate_json(text)
    except ValidationError as error:
        first = error.errors()[0]
        fault = " ".join([*map(str, first["loc"]), first["msg"]])
        raise InputError(f"{file} is damaged ({fault}); run its study again to write it") from None


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """What a report keeps of a finished run. Its ``clients.csv`` may be large, and is not kept.

    Attributes:
        name: its folder, as the report shows it.
        info: its ``run.json``.
        settings: by dotted key, without the seed. Runs are averaged if these are equal.
        behaviours: the mean seats and pay of the clients of each behaviour.
        metrics: the columns of ``rounds`` that the run asked for with ``metrics=``.
        warning: says why it did not learn, if so.
        named: what its study calls it.
        study: that study's place among those that were found.
    """

    name: str
    folder: Path
    info: dict[str, Any] = field(repr=False)
    identity: Identity = field(repr=False)
    seed: int
    settings: dict[str, Any] = field(repr=False)
    rounds: pd.DataFrame = field(repr=False)
    behaviours: pd.DataFrame = field(repr=False)
    metrics: list[str]
    warning: str | None
    named: NamedRun | None = None
    study: int | None = None

    def with_settings(self, changes: Mapping[str, Any]) -> "FinishedRun":
        """Return the run with further settings, or other values."""
        return replace(self, settings=self.settings | dict(changes))


class FoundRuns(NamedTuple):
    """The finished runs, the reason why each other run is left out, and the studies."""

    runs: list[FinishedRun]
    left_out: dict[str, str]
    studies: list[StudyNames]


def find_runs(roots: Sequence[Path]) -> FoundRuns:
    """Read the runs in and under some folders."""
    found, seen = FoundRuns([], {}, []), set[Path]()
    root_names = short_paths(map(str, roots))
    for root in roots:
        if not root.is_dir():
            raise InputError(f"{root} is not a folder; give the out= of a run or a sweep")
        for folder, named in _run_folders(root, seen, found.studies):
            name = os.path.relpath(folder, root)
            if len(roots) > 1 or folder == root:
                name = os.path.normpath(Path(root_names[str(root)], name))
            try:
                run = read_finished(folder, name)
            except (InputError, OSError) as error:
                found.left_out[name] = without_folder(error, folder)
                continue
            study = len(found.studies) - 1 if named else None
            found.runs.append(replace(run, named=named, study=study))
    return found


def without_folder(error: Exception, folder: Path) -> str:
    """Return an error's message without the path of the run that it is about."""
    return str(error).replace(f"{folder}{os.sep}", "").replace(str(folder), "it")


def _run_folders(
    folder: Path, seen: set[Path], studies: list[StudyNames]
) -> Iterator[tuple[Path, NamedRun | None]]:
    """Yield each run's folder once, with its names in a study. Add the studies to ``studies``."""
    if folder.resolve() in seen:
        return
    seen.add(folder.resolve())
    try:
        entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
        study = read_names(folder)
    except OSError:
        yield folder, None  # Reading it fails too, and so it is named.
        return
    if study:
        studies.append(study)
        seen.update((folder / named.folder).resolve() for named in study.runs)
        yield from ((folder / named.folder, named) for named in study.runs)
        return
    if {entry.name for entry in entries} & {INFO, ROUNDS, CLIENTS, MODEL}:
        yield folder, None
    # A study that has not ended has no names yet. Its tuning's seeds would flatter its methods.
    is_tuned = (folder / f"{TUNING}.csv").is_file()
    for entry in filter(Path.is_dir, entries):
        if not (is_tuned and entry.name == TUNING):
            yield from _run_folders(entry, seen, studies)


def read_finished(folder: Path, name: str) -> FinishedRun:
    """Read a run, or raise an ``InputError`` that says why it cannot be reported."""
    run = open_run(folder)
    if run.status != "finished":
        raise InputError(
            f"unfinished ({run.status}, {len(run.rounds)} of {run.config.get('rounds')} rounds); "
            "continue it with `scopefl resume`"
        )
    identity = Identity.of(run.info, run.config)
    settings = dict(identity.settings)
    for key, kind in (("seed", int), ("mechanism.name", str), ("dataset.name", str)):
        if not isinstance(settings.get(key), kind):
            raise InputError(f"{CONFIG} is damaged: it has no valid {key!r}")
    seed = settings.pop("seed")
    logged = LoggedColumns.of(run.info)
    means = {f"mean_{name}": _mean_by_round(run, name) for name in logged.clients}
    metrics = {
        column: f"{column}_metric" if column in _RESERVED_NAMES else column
        for column in (*metric_names(run.config), *logged.rounds)
    }
    rounds = run.rounds.rename(columns=metrics)
    for column, values in means.items():
        metrics[column] = f"{column}_logged" if column in rounds else column
        rounds[metrics[column]] = values
    _check_accuracies(rounds, test_every=settings.get("test_every", 1))
    rounds = _with_scores_within_limits(rounds.assign(**_money_by_round(run)), settings)
    clients = run.clients.assign(seated=100 * run.clients["server"].notna())
    behaviours = clients.groupby("behaviour", as_index=False).agg(
        seated_percent=("seated", "mean"), pay_per_round=("reward", "mean")
    )
    return FinishedRun(
        name=name,
        folder=folder,
        info=run.info,
        identity=identity,
        seed=seed,
        settings=settings,
        rounds=rounds.assign(seed=seed),
        behaviours=behaviours.assign(seed=seed),
        metrics=list(metrics.values()),
        warning=stall(run),
    )


def _mean_by_round(run: StoredRun, column: str) -> "pd.Series[float]":
    """Return the mean of a column of ``clients.csv``, in line with the run's ``rounds``."""
    return run.rounds["round"].map(run.clients.groupby("round")[column].mean())


def spent_by_round(run: StoredRun) -> "pd.Series[float]":
    """Return what the clients were paid in each round, in line with the run's ``rounds``."""
    paid = run.clients["reward"].astype(float).groupby(run.clients["round"]).sum()
    return run.rounds["round"].map(paid)


def _money_by_round(run: StoredRun) -> dict[str, "pd.Series[float]"]:
    """Return further columns for a run's rounds. Those on costs are NaN if it recorded none."""
    clients, rounds, spent = run.clients, run.rounds["round"], spent_by_round(run)
    profits = clients["profit"].astype(float)
    is_settled = clients["server"].notna() & (clients["status"] != "in_flight") & profits.notna()

    def totals(values: "pd.Series[Any]") -> "pd.Series[float]":
        return rounds.map(values.groupby(clients["round"]).sum(min_count=1))

    return {
        "spent": spent,
        "spent_so_far": spent.cumsum(),
        "clients_profit": totals(profits),
        "below_cost": totals(profits < -_ROUNDING).cumsum() / totals(is_settled).cumsum(),
        "stayed": totals(clients["status"] != "left") / totals(clients["client"].notna()),
    }


def _check_accuracies(rounds: pd.DataFrame, test_every: int) -> None:
    is_untested = rounds["accuracy"].isna() & (test_every != 1)
    is_sound = not is_untested.iloc[-1] and rounds["accuracy"][~is_untested].between(0, 1).all()
    if Score.of(rounds) is CLASSIFICATION and not is_sound:
        raise InputError(
            f"{ROUNDS} is damaged: it needs an accuracy from 0 to 1 for each tested round"
        )


def _with_scores_within_limits(rounds: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """Add columns with the scores of the rounds within ``stop.seconds``, and ``stop.spent``."""
    score = Score.of(rounds)
    columns: dict[str, Any] = {metric.column: math.nan for metric in WITHIN_LIMITS}
    for metric, column, key in (
        (score.in_time, "clock_seconds", "stop.seconds"),
        (score.for_money, "spent_so_far", "stop.spent"),
    ):
        is_within = rounds[column].astype(float) <= (settings.get(key) or math.nan)
        if score is not CLASSIFICATION and rounds[score.validation][is_within].tail(1).isna().any():
            is_within[:] = False  # It has diverged, and must not pass for the model before that.
        columns[metric.column] = rounds[score.final.column].where(is_within)
    return rounds.assign(**columns)
