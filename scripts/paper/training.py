"""The training stage: each study's runs that its table lacks, and the rows that it keeps."""

import tarfile
import zipfile
from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from studies.recording import Part, record
from studies.tables import holds

from scopefl import InputError, Run, load_run
from scopefl.study import Entry, run_study

from .studies import Plan
from .tables import ORIGINAL, VALUES, read_study, recipe

_TIMED_ROUNDS = 2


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
    """Play seed by seed, so that comparisons finish early."""
    stages = []
    for plan in plans:
        path = (paths or {}).get(plan.dataset)
        settings = {"precision": precision, "executor.workers": workers, "dataset.path": path}
        part, file = as_part(plan, describe_source(path), settings), results / f"{plan.name}.csv"
        stages += [(entry, plan.name, part, file, settings) for entry in lacking(part, file)]
    if not stages:
        print("Nothing to train: the tables hold all of these runs.")
        return
    for name in dict.fromkeys(stage[1] for stage in stages):
        own = [stage for stage in stages if stage[1] == name]
        entry, _, part, _, settings = own[0]
        seconds = len(own) * _seconds(_only(part, entry), work / name, settings)
        print(f"{name}: {len(own)} to train, in about {timedelta(seconds=round(seconds))}")
    if estimate_only:
        return
    for entry, name, part, file, settings in sorted(stages, key=lambda stage: stage[0].seed):
        record(_only(part, entry), file, work / name, read=read_study, mix_code=True, **settings)
    print("Finished. The draw stage brings the figures and the verdict up to date.")


def as_part(plan: Plan, source: str, settings: Mapping[str, Any]) -> Part:
    """Unlike rows share a table, and are told apart by their conditions."""
    config = plan.design.resolve("default", next(iter(plan.design.methods)), **settings)
    training = config["training"]
    conditions = {"dataset": plan.dataset, "source": source, "precision": config["precision"]}
    conditions["recipe"] = recipe(training["learning_rate"], training["batch_size"])

    def identity(entry: Entry) -> dict[str, Any]:
        return conditions | plan.design.methods[entry.method] | {"seed": entry.seed}

    return Part(plan.design, identity, _rows)


def lacking(part: Part, file: Path) -> list[Entry]:
    table, study = read_study(file), part.study
    entries = [Entry("default", method, seed) for seed in study.seeds for method in study.methods]
    return [entry for entry in entries if not holds(table, part.identity(entry))]


def describe_source(path: Path | None) -> str:
    """Say what kind of copy the data is, by its form. The path itself is never recorded."""
    if path is None:
        return ORIGINAL
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist; correct it, or leave it out to download the data")
    if path.suffix.lower() == ".npz":
        return "unverified copy"
    suffixes = {Path(name).suffix.lower() for name in _names(path)}
    if suffixes & {".jpg", ".jpeg"}:
        return "lossy JPEG copy"
    return "unverified copy" if suffixes & {".png", ".webp", ".gif", ".bmp"} else ORIGINAL


def _names(path: Path) -> list[str]:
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
    processor = run.info["hardware"]["processor"] or "unknown processor"
    return run.rounds[VALUES].assign(images=run.info["data"]["train"], processor=processor)


def _only(part: Part, entry: Entry) -> Part:
    return part._replace(study=part.study.only(methods=[entry.method]).changed(seeds=[entry.seed]))


def _seconds(part: Part, out: Path, settings: Mapping[str, Any]) -> float:
    """Foretell a run's time from its first rounds, which the study then extends."""
    rounds = part.study.resolve("default", *part.study.methods, **settings)["rounds"]
    few = min(rounds, _TIMED_ROUNDS)
    timed = run_study(part.study, out=out, rounds=few, mix_code=True, **settings)
    first, *later = load_run(*timed.runs.values()).rounds.seconds
    return first + sum(later) * (rounds - 1)
