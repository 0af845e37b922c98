"""Finding the runs under some folders, and setting aside those that cannot be reported."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from scopefl.config.settings import identifying
from scopefl.errors import InputError
from scopefl.report.methods import CLASSIFICATION, IN_TIME, METRICS, R2_IN_TIME, Score
from scopefl.report.reading.names import TUNING, NamedRun, Names, read_names
from scopefl.runfolder.records import metric_names
from scopefl.runfolder.folder import (
    CLIENTS,
    CONFIG,
    INFO,
    MODEL,
    ROUNDS,
    open_run,
)
from scopefl.runfolder.stalls import stall

# The report's own columns and figures. A researcher's metric of such a name gets a suffix.
_TAKEN = {"seed", "world", "setting", "method", "folder", "warning", *(m.name for m in METRICS)}
_TAKEN |= {"time", "reward", "latency", "differences", "behaviour", IN_TIME.column, R2_IN_TIME.name}


@dataclass(frozen=True, eq=False)
class Found:
    """What a report needs of a finished run.

    Attributes:
        settings: they are flat, and say which run it is.
        metrics: the columns of ``rounds`` that the run asked for with ``metrics=``.
        faults: what was wrong, for each corrected result that it predates.
        defaults: those of the options of a researcher's functions.
        backbone: the digest of a pretrained model's frozen weights, if it has one.
        named: what its study calls it.
        study: that study's place among those that were found.
    """

    name: str
    seed: int
    settings: dict[str, Any]
    data_path: str | None
    fingerprint: str
    rounds: pd.DataFrame
    behaviours: pd.DataFrame
    code: dict[str, list[str]]
    warning: str | None
    metrics: list[str]
    faults: dict[str, str]
    defaults: dict[str, Any]
    backbone: str | None
    named: NamedRun | None = None
    study: int | None = None


def find_runs(roots: Sequence[Path]) -> tuple[list[Found], dict[str, str], list[Names]]:
    """Return the finished runs, the reason why each other run is left out, and the studies."""
    found, left_out, seen, studies = [], {}, set[Path](), list[Names]()
    for root in roots:
        if not root.is_dir():
            raise InputError(f"{root} is not a folder; give the out= of a run or a sweep")
        for folder, named in _run_folders(root, seen, studies):
            inside = len(roots) == 1 and folder != root and folder.is_relative_to(root)
            name = str(folder.relative_to(root) if inside else folder)
            try:
                study = len(studies) - 1 if named else None
                found.append(replace(_read(folder, name), named=named, study=study))
            except (InputError, OSError) as error:
                left_out[name] = str(error).replace(f"{folder}/", "").replace(str(folder), "it")
    return found, left_out, studies


def _run_folders(
    folder: Path, seen: set[Path], studies: list[Names]
) -> Iterator[tuple[Path, NamedRun | None]]:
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


def _read(folder: Path, name: str) -> Found:
    run = open_run(folder)
    if run.status != "finished":
        raise InputError(
            f"unfinished ({run.status}, {len(run.rounds)} of {run.config.get('rounds')} rounds); "
            "continue it with `scopefl resume`"
        )
    settings = identifying(run.config)
    for key, kind in (("seed", int), ("mechanism.name", str), ("dataset.name", str)):
        if not isinstance(settings.get(key), kind):
            raise InputError(f"{CONFIG} is damaged: it has no valid {key!r}")
    asked = metric_names(run.config)
    metrics = {column: f"{column}_metric" if column in _TAKEN else column for column in asked}
    rounds = run.rounds.rename(columns=metrics)
    is_spared = rounds["accuracy"].isna() & (settings.get("test_every", 1) != 1)
    is_sound = not is_spared.iloc[-1] and rounds["accuracy"][~is_spared].between(0, 1).all()
    if Score.of(rounds) is CLASSIFICATION and not is_sound:
        raise InputError(
            f"{ROUNDS} is damaged: it needs an accuracy from 0 to 1 for each tested round"
        )
    is_in_time = rounds["clock_seconds"].astype(float) <= (settings.get("stop.seconds") or math.nan)
    rounds[[IN_TIME.column, R2_IN_TIME.column]] = math.nan
    score = Score.of(rounds)
    if score is not CLASSIFICATION and rounds[score.validation][is_in_time].tail(1).isna().any():
        is_in_time[:] = False  # It has diverged, and must not pass for the model before that.
    rounds[score.in_time.column] = rounds[score.final.column].where(is_in_time)
    seed, path = settings.pop("seed"), settings.pop("dataset.path", None)
    clients = run.clients.assign(seated=100 * run.clients["server"].notna())
    behaviours = clients.groupby("behaviour", as_index=False).agg(
        seated_percent=("seated", "mean"), pay_per_round=("reward", "mean")
    )
    fingerprint = str(run.info["data"].get("fingerprint"))
    return Found(
        name,
        seed,
        settings,
        path,
        fingerprint,
        rounds.assign(seed=seed),
        behaviours.assign(seed=seed),
        run.info.get("code", {}),
        stall(run),
        list(metrics.values()),
        {name: fault["text"] for name, fault in run.info["faults"].items()},
        defaults if isinstance(defaults := run.info.get("defaults"), dict) else {},
        run.info.get("backbone"),
    )
