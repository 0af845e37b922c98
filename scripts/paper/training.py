"""The training stage. The tables alone say which runs are left."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import pandas as pd
from filelock import FileLock
from studies.tables import holds, write_table
from studies.trials import claim

from scopefl import InputError, Run, load_run
from scopefl.api.arguments import new_config
from scopefl.api.runs import run_or_resume
from scopefl.cli.display import display
from scopefl.learning.data.sources.files import Files
from scopefl.simulation.config import Config
from scopefl.simulation.observer import Observer, pace
from scopefl.simulation.storage.folder import INFO
from scopefl.simulation.storage.records import RoundRow

from .studies import Method, Study
from .tables import FIRST_RECIPES, ORIGINAL, RUN, STUDY_COLUMNS, read_study, recipe

_LONG_ROUND_SECONDS = 20


@dataclass(frozen=True)
class Job:
    """One run, the folder that it is played in, and the table that it ends in."""

    study: str
    source: str
    config: Config
    folder: Path
    table: Path

    @property
    def identity(self) -> dict[str, str | int]:
        config = self.config
        return {
            "dataset": config.dataset.name,
            "source": self.source,
            "precision": config.precision,
            "recipe": _recipe(config),
            "mechanism": config.mechanism.name,
            "contribution": config.contribution.name,
            "seed": config.seed,
        }

    @property
    def label(self) -> str:
        return " ".join([self.study, *(str(self.identity[key]) for key in RUN)])

    def is_recorded(self) -> bool:
        return holds(read_study(self.table), self.identity)

    def played(self) -> list[float]:
        """Return the seconds of each round that this machine has played."""
        return list(load_run(self.folder).rounds.seconds) if (self.folder / INFO).exists() else []


def plan(
    studies: Sequence[Study],
    results: Path,
    work: Path,
    *,
    seeds: Sequence[int] | None = None,
    paths: Mapping[str, Path | None] | None = None,
    precision: str = "float32",
    workers: int | None = None,
) -> list[Job]:
    """Return the runs that the tables lack, seed by seed, so that comparisons finish early."""
    paths = paths or {}
    sources = {name: describe_source(paths.get(name)) for name in {s.dataset for s in studies}}

    def job(study: Study, method: Method, seed: int) -> Job:
        config = new_config(
            [f"dataset={study.dataset}", *study.overrides, "chain=none"],
            method._asdict()
            | {"seed": seed, "precision": precision, "executor.workers": workers}
            | {"dataset.path": paths.get(study.dataset)},
        )
        source = sources[study.dataset]
        name = "-".join([*method, str(seed), precision, *source.split()])
        if _recipe(config) != FIRST_RECIPES[study.dataset]:
            name += f"-{config.training.learning_rate}"
        return Job(
            study.name, source, config, work / study.name / name, results / f"{study.name}.csv"
        )

    jobs = [
        job(study, method, seed)
        for study in studies
        for seed in dict.fromkeys(seeds or study.seeds)
        for method in study.methods
    ]
    return sorted((j for j in jobs if not j.is_recorded()), key=lambda j: j.config.seed)


def describe_source(path: Path | None) -> str:
    """Say what kind of copy the data is, by its form. The path itself is never recorded."""
    if path is None:
        return ORIGINAL
    path = path.expanduser()
    if not path.exists():
        raise InputError(f"{path} does not exist; correct it, or leave it out to download the data")
    if path.suffix.lower() == ".npz":
        return "unverified copy"
    suffixes = {name.suffix.lower() for name in Files(path)}
    if suffixes & {".jpg", ".jpeg"}:
        return "lossy JPEG copy"
    return "unverified copy" if suffixes & {".png", ".webp", ".gif", ".bmp"} else ORIGINAL


def train(jobs: Sequence[Job], estimate_only: bool = False) -> None:
    """Play the jobs. Several processes may be given the same ones: each run is played once."""
    if not jobs:
        print("Nothing to train: the tables hold all of these runs.")
        return
    print(f"{_count(jobs)} to train. Timing a round or two of each study, which are kept.")
    forecast = Forecast()
    for job in jobs:
        if not forecast.knows(job.study):
            with claim(job.folder) as ours, suppress(_EnoughPlayed):
                if ours and len(job.played()) < 2:
                    run_or_resume(job.folder, job.config, _Stopwatch())
            forecast.learn(job)
    for study in dict.fromkeys(job.study for job in jobs):
        print(f"  {study}: {forecast.describe([job for job in jobs if job.study == study])}")
    for done, job in enumerate(jobs):
        print(f"Left: {forecast.describe(jobs[done:])}", flush=True)
        if estimate_only:
            return
        with claim(job.folder) as ours:
            if not ours:
                print(f"[{job.label}] is another process's")
            elif not job.is_recorded():
                with display(job.label) as screen:
                    record(job, run_or_resume(job.folder, job.config, screen))
        forecast.learn(job)
    print("Finished. The draw stage brings the figures and the verdict up to date.")


def record(job: Job, run: Run) -> None:
    processor = run.info["hardware"]["processor"] or "unknown processor"
    rows = run.rounds.assign(**job.identity, images=run.info["data"]["train"], processor=processor)
    with FileLock(job.folder.parent / "table.lock"):
        earlier = read_study(job.table)
        write_table(
            job.table, (rows if earlier.empty else pd.concat([earlier, rows]))[STUDY_COLUMNS]
        )


class Forecast:
    """Seconds a round on this machine, by study and contribution measure."""

    def __init__(self) -> None:
        self._seconds: dict[str, dict[str, float]] = {}
        self._start_up: dict[str, float] = {}

    def knows(self, study: str) -> bool:
        return study in self._seconds

    def learn(self, job: Job) -> None:
        if played := job.played():
            typical = pace(played)
            self._seconds.setdefault(job.study, {})[job.config.contribution.name] = typical
            self._start_up[job.study] = max(played[0] - typical, 0)

    def describe(self, jobs: Sequence[Job]) -> str:
        """A measure that has not been timed yet is taken to be as slow as the study's slowest."""
        total = 0.0
        for job in jobs:
            if not (timed := self._seconds.get(job.study)):
                return f"{_count(jobs)}, not timed yet"
            seconds = timed.get(job.config.contribution.name, max(timed.values()))
            if left := job.config.rounds - len(job.played()):
                total += self._start_up[job.study] + seconds * left
        return f"{_count(jobs)}, about {timedelta(seconds=round(total))}"


def _recipe(config: Config) -> str:
    return recipe(config.training.learning_rate, config.training.batch_size)


def _count(jobs: Sequence[Job]) -> str:
    return "one run" if len(jobs) == 1 else f"{len(jobs)} runs"


class _EnoughPlayed(KeyboardInterrupt):
    """Leaves the run as Ctrl-C would, ready to resume."""


class _Stopwatch(Observer):
    def note(self, message: str) -> None:
        print(message, flush=True)

    def round_finished(self, row: RoundRow) -> None:
        if row.round >= 2 or row.seconds > _LONG_ROUND_SECONDS:
            raise _EnoughPlayed
