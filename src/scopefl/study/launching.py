"""Playing many runs through Hydra's launchers, for sweeps and studies alike."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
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
from scopefl.runfolder.folder import INFO, read_header
from scopefl.runfolder.lock import BusyError, wait_for
from scopefl.simulation.observer import Observer
from scopefl.simulation.results import Run
from scopefl.system.messages import note
from scopefl.system.processes import end_with

_Result = TypeVar("_Result")


def multirun(overrides: Sequence[str], task: Callable[[DictConfig], Any]) -> Any:
    """Have the sweeper and the launcher in ``overrides`` call ``task`` with each run's settings."""
    argv = [*overrides, "hydra/job_logging=none", "hydra/hydra_logging=none"]
    try:
        with mock.patch.dict(os.environ, HYDRA_FULL_ERROR="1"), _workers_exit_with_parent():
            return Hydra("scopefl", Loader(overrides)).multirun("config", task, argv)
    except HydraException as error:
        raise ScopeflError(f"Hydra cannot run this sweep: {first_line(error)}") from None


def launch(
    tasks: Sequence[Callable[[], _Result]], launcher: Sequence[str], bookkeeping: Path
) -> list[_Result]:
    """Call each task through the launcher that some overrides choose, or without any, in turn."""
    if not launcher or not tasks:
        return [task() for task in tasks]
    own = f"+job=range({len(tasks)})", f"hydra.sweep.dir={quote(str(bookkeeping))}"
    batches = multirun([*launcher, *own], lambda composed: tasks[composed.job]())
    return [job.return_value for batch in batches for job in batch]


def finish(
    folder: Path,
    config: Config,
    observer: Observer,
    mix_code: bool,
    waits: bool = False,
    draws_summary: bool = True,
) -> Run | None:
    """Bring a run to its end. Unless it ``waits``, it passes over one that another process has."""
    while True:
        try:
            return run_or_resume(folder, config, observer, mix_code, draws_summary)
        except BusyError:
            note("Another process is playing this run")
            if not waits:
                return None
            wait_for(folder)


def others_finish(folders: Sequence[Path], say: Callable[[str], None]) -> bool:
    """Wait for the processes that play these runs, and tell whether they came to the end."""
    for folder in folders:
        say(f"Waiting for {folder.name}")
        wait_for(folder)
    return all(map(is_finished, folders))


def is_finished(folder: Path) -> bool:
    return (folder / INFO).exists() and read_header(folder)[0]["status"] == "finished"


@contextmanager
def _workers_exit_with_parent() -> Iterator[None]:
    """Hydra's launcher lets no initializer through, so joblib's backend is given one."""
    backend = partial(joblib.parallel.LokyBackend, initializer=end_with, initargs=(os.getpid(),))
    with mock.patch.dict(joblib.parallel.BACKENDS, loky=backend):
        yield
