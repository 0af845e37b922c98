"""The train stage: make the runs that the tables lack, and add their rows."""

import tarfile
import zipfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from experiments.recording import RecordedStudy, record
from result_tables import has_row

from scopefl import InputError, Run, load_run
from scopefl.study import Entry, run_study

from .studies import Plan
from .tables import ORIGINAL, VALUES, read_study, recipe

_TIMED_ROUNDS = 2


@dataclass(frozen=True)
class PendingRun:
    """One run that a table lacks, as a study of one method and one seed."""

    recorded: RecordedStudy
    table: Path
    out: Path
    settings: Mapping[str, Any]

    def estimate_seconds(self) -> float:
        """Estimate the run's time from its first rounds. ``finish`` continues from them."""
        study = self.recorded.study
        rounds = study.resolve("default", *study.methods, **self.settings)["rounds"]
        few = min(rounds, _TIMED_ROUNDS)
        timed = run_study(study, out=self.out, rounds=few, **self.settings)
        first, *later = load_run(*timed.runs.values()).rounds.seconds[:few]
        return first + sum(later) * (rounds - 1)

    def finish(self) -> None:
        """Run to the end, and add the rows to the table."""
        record(self.recorded, self.table, self.out, **self.settings)


def train(
    plans: Sequence[Plan],
    results: Path,
    work: Path,
    *,
    paths: Mapping[str, Path | None] | None = None,
    precision: str = "float32",
    workers: int | None = None,
    estimate_only: bool = False,
) -> None:
    """Make the runs that the tables in ``results`` lack, in run folders under ``work``.

    ``paths`` gives local copies of the datasets, by name.
    """
    pending: list[PendingRun] = []
    # A wrong path is reported before any training.
    paths = {plan.dataset: (paths or {}).get(plan.dataset) for plan in plans}
    sources = {dataset: describe_source(path) for dataset, path in paths.items()}
    for plan in plans:
        settings = {"precision": precision, "executor.workers": workers}
        settings["dataset.path"] = paths[plan.dataset]
        recorded = recorded_study(plan, sources[plan.dataset], settings)
        table, runs = results / f"{plan.name}.csv", []
        for entry in missing_runs(recorded, table):
            single = plan.design.only(methods=[entry.method]).changed(seeds=[entry.seed])
            runs.append(
                PendingRun(recorded._replace(study=single), table, work / plan.name, settings)
            )
        if runs:
            estimate = timedelta(seconds=round(len(runs) * runs[0].estimate_seconds()))
            print(f"{plan.name}: {len(runs)} to train, in about {estimate}")
        pending += runs
    if not pending:
        print("Nothing to train: the tables hold all of these runs.")
    elif not estimate_only:
        # Seed by seed, so that whole comparisons are ready early.
        for run in sorted(pending, key=lambda run: run.recorded.study.seeds[0]):
            run.finish()
        print("Finished. The draw stage brings the figures and the verdict up to date.")


def recorded_study(plan: Plan, source: str, settings: Mapping[str, Any]) -> RecordedStudy:
    """Return a plan's study, with its rows labelled by method, seed and conditions."""
    config = plan.design.resolve("default", next(iter(plan.design.methods)), **settings)
    training = config["training"]
    conditions = {"dataset": plan.dataset, "source": source, "precision": config["precision"]}
    conditions["recipe"] = recipe(training["learning_rate"], training["batch_size"])

    def labels(entry: Entry) -> dict[str, Any]:
        return conditions | plan.design.methods[entry.method] | {"seed": entry.seed}

    return RecordedStudy(plan.design, _rows, labels, conditions)


def missing_runs(recorded: RecordedStudy, file: Path) -> list[Entry]:
    """Return the runs of a study that its table does not have under the same conditions."""
    table, study = read_study(file), recorded.study
    entries = [Entry("default", method, seed) for seed in study.seeds for method in study.methods]
    return [entry for entry in entries if not has_row(table, recorded.labels(entry))]


def describe_source(path: Path | None) -> str:
    """Say what kind of copy the data is, by its form. The path itself is never recorded."""
    if path is None:
        return ORIGINAL
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist; correct it, or leave it out to download the data")
    if path.suffix.lower() == ".npz":
        return "unverified copy"
    suffixes = {Path(name).suffix.lower() for name in _file_names(path)}
    if suffixes & {".jpg", ".jpeg"}:
        return "lossy JPEG copy"
    return "unverified copy" if suffixes & {".png", ".webp", ".gif", ".bmp"} else ORIGINAL


def _file_names(path: Path) -> list[str]:
    """Return the names of the files in a folder or an archive."""
    if path.is_dir():
        return [file.name for file in path.rglob("*")]
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as zipped:
            return zipped.namelist()
    if tarfile.is_tarfile(path):
        with tarfile.open(path) as archive:
            return archive.getnames()
    return [path.name]


def _rows(run: Run) -> pd.DataFrame:
    """Return what a table keeps of a run: one row for each round."""
    hardware = run.info["hardware"]
    processor = hardware["processor"] if hardware["device"] == "cpu" else hardware["device"]
    processor = processor or "unknown processor"
    return run.rounds[VALUES].assign(images=run.info["data"]["train"], processor=processor)
