"""Choosing each method's best setting by its validation score, and ``tuning.csv``."""

import csv
import io
import json
import math
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from statistics import fmean

import pandas as pd

from scopefl.errors import InputError
from scopefl.methods.references import describe
from scopefl.report.metrics import Score
from scopefl.report.runs import TUNING
from scopefl.report.tables import to_csv
from scopefl.runfolder.folder import open_run
from scopefl.study.design import Cell, Settings, Study
from scopefl.study.index import Job
from scopefl.study.launching import Launcher
from scopefl.system.disk import write_whole
from scopefl.tables.formulas import as_cell
from scopefl.tables.loading import load
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import read_table

COLUMNS = ["world", "method", "setting", "validation_score", "chosen"]
_SCORE = COLUMNS.index("validation_score")


def closing_mean(rounds: pd.DataFrame, column: str, share: float, seconds: float | None) -> float:
    """Return a column's mean over the rounds that end in the last ``share`` of a run.

    If none does, the latest round counts. Given ``seconds``, the share is of that simulated time,
    and a round that ends after it does not count: it would favour methods with long rounds.
    """
    place = rounds["round"] if seconds is None else rounds["clock_seconds"]
    end = place.max() if seconds is None else seconds
    values = rounds[column][place <= end].astype(float).dropna()
    if values.empty:
        return math.nan
    late = values[place[values.index] > (1 - share) * end]
    return float(late.mean() if len(late) else values.iloc[-1])


def validation_score(
    rounds: pd.DataFrame, share: float, seconds: float | None, is_held_out: bool = False
) -> float:
    """Return the closing validation accuracy, or a regression's R².

    A run that has diverged, or in which no round ended in time, is worse than any other.
    With ``is_held_out``, tuning examples have stood in for the test set, and their score counts.
    """
    score = Score.of(rounds)
    column = score.final.column if is_held_out else score.validation
    found = closing_mean(rounds, column, share, seconds)
    return -math.inf if math.isnan(found + rounds[column].iloc[-1]) else found


def score_candidates(
    study: Study, candidates: Mapping[Cell, Sequence[Job]], launcher: Launcher
) -> dict[Cell, list[float]]:
    """Run each candidate on the tuning seeds, and return its mean validation score."""
    seeded = {
        job: [job.with_seed(seed) for seed in study.tuning_seeds]
        for jobs in candidates.values()
        for job in jobs
    }
    folders = launcher.run(TUNING, [job for jobs in seeded.values() for job in jobs])

    def score(job: Job) -> float:
        rounds = open_run(folders[job]).rounds
        is_held_out = bool(job.config.dataset.tuning_size)
        return validation_score(rounds, study.tune_over, job.config.stop.seconds, is_held_out)

    return {
        cell: [fmean(map(score, seeded[job])) for job in jobs] for cell, jobs in candidates.items()
    }


def as_typed(settings: Settings) -> str:
    """Return settings as one would type them on the command line."""
    texts = {k: json.dumps(v, default=describe).replace('"', "") for k, v in settings.items()}
    return " ".join(f"{key}={text}" for key, text in texts.items())


def stored_rows(file: Path) -> list[list[str]]:
    """Return the cells of a study's ``tuning.csv``, also if a spreadsheet has saved it again."""
    if not file.exists() or not file.stat().st_size:
        return []
    options = ReadOptions(header=True)
    document = load(file, options)
    if len(document.text.strip().splitlines()) < 2:  # Nothing was tuned.
        return []
    table = read_table(document, options)
    if table.titles != COLUMNS:
        raise InputError(
            f"{file} does not have the columns {', '.join(COLUMNS)}; move it away, or choose "
            "another out="
        )
    rows = [[row.cell(column) for column in range(len(COLUMNS))] for row in table.rows]
    for row in rows:
        row[_SCORE] = row[_SCORE].replace(",", ".")
    return rows


def write_rows(file: Path, tuning: pd.DataFrame, cells: Collection[Cell]) -> None:
    """Replace the rows of some methods in some worlds in ``tuning.csv``, and keep all others."""
    header, *new = csv.reader(io.StringIO(to_csv(tuning)))
    old = stored_rows(file)
    replaced = {(as_cell(world), as_cell(method)) for world, method in cells}
    order = {cell: n for n, cell in enumerate(dict.fromkeys((row[0], row[1]) for row in old + new))}
    rows = [row for row in old if (row[0], row[1]) not in replaced] + new
    rows.sort(key=lambda row: order[row[0], row[1]])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    write_whole(file, text.getvalue().encode())
