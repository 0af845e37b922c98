"""Playing the runs that a study lacks, with a line for each."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from scopefl.errors import ScopeflError
from scopefl.methods.references import loading_files_once
from scopefl.report.metrics import Score
from scopefl.report.names import TUNING
from scopefl.runfolder.records import RoundRow
from scopefl.runfolder.stalls import stall
from scopefl.simulation.observer import Observer
from scopefl.study.folders import Folders, Job
from scopefl.study.launching import finish, launch, others_finish
from scopefl.system.messages import redirected
from scopefl.system.processes import terminable
from scopefl.system.wording import counted

Say = Callable[[str], None]
_QUIET_SECONDS = 30


@dataclass
class Player:
    """Where and how a study's runs are played.

    Attributes:
        launcher: the overrides for Hydra.
        paints: whether a reported run gets its ``summary.png``, which takes much of a short run.
    """

    out: Path
    launcher: Sequence[str]
    mix_code: bool
    say: Say
    paints: bool = True
    _heard: set[str] = field(default_factory=set)

    def play(self, stage: str, jobs: Sequence[Job]) -> dict[Job, Path]:
        """Bring each job to a finished run in ``out/stage``, and return the folders."""
        paints = self.paints and stage != TUNING
        while True:
            stored = Folders(self.out / stage, self.mix_code)
            folders, left, replaced = stored.place(jobs)
            if left and stored.has_faults:
                self.say(f"{stage}: the runs from before a corrected result are not reused")
            if jobs:
                self.say(
                    f"{stage}: {len(left):,} of {counted(len({*folders.values()}), 'run')} to play"
                    + f", {replaced:,} of them again, as their code or data has changed"
                    * bool(replaced)
                )
            tasks = [
                partial(self._play_one, folder, job, f"[{number}/{len(left)}] {job.entry}", paints)
                for number, (folder, job) in enumerate(left.items(), 1)
            ]
            ends = launch(tasks, self.launcher, self.out / ".hydra")
            if failures := [end for end in ends if isinstance(end, str)]:
                raise ScopeflError(
                    f"{counted(len(failures), 'run')} failed, and the others are kept. "
                    f"The first was {failures[0]}"
                )
            if others_finish([end for end in ends if isinstance(end, Path)], self.say):
                return folders

    def _play_one(self, folder: Path, job: Job, label: str, paints: bool) -> Path | str | None:
        """Return the folder if another process has it, or the error. Others go on after either."""
        progress = _Progress(label, self.say, self._heard)
        try:
            with terminable(), loading_files_once(), redirected(progress.say_once):
                if not self.mix_code:
                    job.check_code()
                run = finish(folder, job.config, progress, self.mix_code, draws_summary=paints)
        except BrokenPipeError:
            raise
        except (ScopeflError, OSError, MemoryError) as error:
            self.say(f"{label}: failed: {error}")
            return f"{job.entry}: {error}"
        if run is None:
            return folder
        score, warning = Score.of(run.rounds), stall(run)
        last = score.text(run.rounds[score.validation].iloc[-1])
        self.say(
            f"{label}: validation {score.name} {last} after {counted(len(run.rounds), 'round')}"
            + (f". Warning: {warning}" if warning else "")
        )
        return None


class _Progress(Observer):
    """Tells each note once in a study, and of a round only after a long silence."""

    def __init__(self, label: str, say: Say, heard: set[str]) -> None:
        self._label, self._say, self._heard = label, say, heard
        self._spoke = time.monotonic()

    def say_once(self, message: str) -> None:
        if message not in self._heard:
            self._heard.add(message)
            self._say(message)

    def round_finished(self, row: RoundRow) -> None:
        if time.monotonic() - self._spoke > _QUIET_SECONDS:
            self._spoke = time.monotonic()
            self._say(f"{self._label}: round {row.round}")
