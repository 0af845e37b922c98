"""Carrying out many runs through Hydra's launchers, for sweeps and studies alike."""

import os
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import joblib.parallel
from hydra._internal.hydra import Hydra
from hydra.errors import HydraException
from omegaconf import DictConfig

from scopefl.api import run_or_resume
from scopefl.config import Config
from scopefl.config.compose import Loader
from scopefl.config.overrides import first_line, quote
from scopefl.errors import ScopeflError
from scopefl.methods.references import loading_files_once
from scopefl.report.metrics import Score
from scopefl.report.runs import TUNING
from scopefl.runfolder.folder import INFO
from scopefl.runfolder.identity import Change, Input
from scopefl.runfolder.lock import BusyError, wait_for
from scopefl.runfolder.records import RoundRow
from scopefl.runfolder.stalls import stall
from scopefl.simulation.results import Run
from scopefl.simulation.tracking import Observer
from scopefl.study.index import Index, IndexedRun, Job, Placement, Workloads, changed_code
from scopefl.system.messages import Listener, counted, note, redirected, warn
from scopefl.system.processes import end_with, terminable

_QUIET_SECONDS = 30


def print_line(line: str) -> None:
    """Print a line at once and in one write, as other runs may print too."""
    print(f"{line}\n", end="", flush=True)


@dataclass
class Launcher:
    """Where and how a study's runs are carried out.

    Attributes:
        out: the study's folder.
        overrides: those for Hydra, which choose a launcher. Without any, runs take turns.
        mix_code: keeps the runs whose code, files or weights have changed since.
        say: is given each line of progress, also in other processes.
        draws_summary: whether a reported run gets its ``summary.png``, which takes about a second.
    """

    out: Path
    overrides: Sequence[str]
    mix_code: bool
    say: Listener
    draws_summary: bool = True
    workloads: Workloads = field(default_factory=Workloads)
    _heard: set[str] = field(default_factory=set)
    _inputs: dict[object, Input] = field(default_factory=dict)

    def run(self, stage: str, jobs: Sequence[Job]) -> dict[Job, Path]:
        """Bring each job to a finished run in ``out/stage``, and return the folders."""
        if not jobs:
            return {}
        with redirected(self.say):
            while True:
                index = Index(self.out / stage, self.mix_code, self.workloads)
                placement = index.place(jobs)
                _announce(stage, index, placement)
                busy = self._launch(placement.left, self.draws_summary and stage != TUNING)
                if others_finish(busy):
                    self._check_same_inputs(placement.folders)
                    return placement.folders

    def _launch(self, left: dict[Path, Job], draws_summary: bool) -> list[Path]:
        """Carry out some jobs, and return the folders that other processes were writing."""
        tasks = [
            partial(self._run_one, folder, job, f"[{number}/{len(left)}]", draws_summary)
            for number, (folder, job) in enumerate(left.items(), 1)
        ]
        if self.overrides and tasks:
            own = f"+job=range({len(tasks)})", f"hydra.sweep.dir={quote(str(self.out / '.hydra'))}"
            batches = multirun([*self.overrides, *own], lambda composed: tasks[composed.job]())
            ends = [job.return_value for batch in batches for job in batch]
        else:
            ends = [task() for task in tasks]
        failures = [end for end in ends if isinstance(end, str)]
        if failures:
            raise ScopeflError(
                f"{counted(len(failures), 'run')} failed, and the others are kept. "
                f"The first was {failures[0]}"
            )
        return [end for end in ends if isinstance(end, Path)]

    def _run_one(
        self, folder: Path, job: Job, count: str, draws_summary: bool
    ) -> Path | str | None:
        """Carry out a job. Return its folder if another process has it, or the text of an error."""
        label = f"{count} {job.entry}"
        with redirected(self.say):
            try:
                with terminable(), loading_files_once(), redirected(self._say_once):
                    change = None if self.mix_code else changed_code(job.code, job.config)
                    if change:
                        raise ScopeflError(_changed_under_way(change))
                    run = finish(
                        folder,
                        job.config,
                        _Progress(label),
                        mix_code=self.mix_code,
                        draws_summary=draws_summary,
                    )
            except BrokenPipeError:
                raise
            except (ScopeflError, OSError, MemoryError) as error:
                note(f"{label}: failed: {error}")
                return f"{job.entry}: {error}"
            if run is None:
                return folder
            score, problem = Score.of(run.rounds), stall(run)
            last = score.text(run.rounds[score.validation].iloc[-1])
            rounds = counted(len(run.rounds), "round")
            note(f"{label}: validation {score.name} {last} after {rounds}")
            if problem:
                warn(f"{job.entry}: {problem}")
        return None

    def _say_once(self, message: str) -> None:
        """Pass on a run's message, unless an earlier run of the study has given it."""
        if message not in self._heard:
            self._heard.add(message)
            self.say(message)

    def _check_same_inputs(self, folders: dict[Job, Path]) -> None:
        """Refuse the runs if some of them read other data, files or weights than the rest."""
        for job, folder in folders.items():
            for own in IndexedRun.read(folder).identity.inputs.values():
                # Objects of one name are the same only if they are the same objects.
                place = own.kind, own.name, job.objects if own.is_object else ()
                change = Change(self._inputs.setdefault(place, own), own)
                is_passed_over = own.kind == "code" or (self.mix_code and change.is_mixable)
                if not is_passed_over and change.before.matches(own) is False:
                    raise ScopeflError(_changed_under_way(change))


def _announce(stage: str, index: Index, placement: Placement) -> None:
    """Say how many of a stage's runs are left, and why stored ones are not reused."""
    if placement.left and any(run.info["faults"] for run in index.runs):
        note(f"{stage}: the runs from before a corrected result are not reused")
    runs = counted(len({*placement.folders.values()}), "run")
    line = f"{stage}: {len(placement.left):,} of {runs} to do"
    if placement.outdated:
        line += f", {placement.outdated:,} of them again, as their code or data has changed"
    note(line)


def _changed_under_way(change: Change) -> str:
    message = f"{change.describe('the study began')}. Give the command again"
    if change.now.kind == "data" and not change.now.name.startswith("dataset.path"):
        message += ". If your loader draws at random, give it a fixed seed"
    return message


class _Progress(Observer):
    """Tells of a round only after a long silence."""

    def __init__(self, label: str) -> None:
        self._label = label
        self._spoke = time.monotonic()

    def round_finished(self, row: RoundRow) -> None:
        if time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            note(f"{self._label}: round {row.round}")


def multirun(overrides: Sequence[str], task: Callable[[DictConfig], Any]) -> Any:
    """Call ``task`` with each run's settings, through the sweeper and launcher in ``overrides``."""
    argv = [*overrides, "hydra/job_logging=none", "hydra/hydra_logging=none"]
    try:
        with mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"), _workers_exit_with_parent():
            return Hydra("scopefl", Loader(overrides)).multirun("config", task, argv)
    except HydraException as error:
        raise ScopeflError(f"Hydra cannot run this sweep: {first_line(error)}") from None


def finish(
    folder: Path,
    config: Config,
    observer: Observer,
    *,
    mix_code: bool,
    waits: bool = False,
    draws_summary: bool = True,
) -> Run | None:
    """Bring a run to its end. If another process has it, return None, unless this ``waits``."""
    while True:
        try:
            return run_or_resume(folder, config, observer, mix_code, draws_summary)
        except BusyError:
            note("Another process is working on this run")
            if not waits:
                return None
            wait_for(folder)


def others_finish(folders: Sequence[Path]) -> bool:
    """Wait for the processes that have these runs, and tell whether they brought all to the end."""
    for folder in folders:
        note(f"Waiting for {folder.name}")
        wait_for(folder)
    return all((each / INFO).exists() and IndexedRun.read(each).is_finished for each in folders)


@contextmanager
def _workers_exit_with_parent() -> Iterator[None]:
    """Make joblib's workers end when this process does, even if it is killed."""
    # Hydra's launcher lets no initializer through, so joblib's backend is given one.
    backend = partial(joblib.parallel.LokyBackend, initializer=end_with, initargs=(os.getpid(),))
    with mock.patch.dict(joblib.parallel.BACKENDS, loky=backend):
        yield
