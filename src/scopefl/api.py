"""Starting and resuming runs."""

from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from secrets import token_hex
from typing import Any

from scopefl.config import Config
from scopefl.config.arguments import new_config, resumed_config
from scopefl.config.loading import load_methods
from scopefl.config.rules import check_installed
from scopefl.config.settings import differences, flatten, public_settings
from scopefl.errors import InputError
from scopefl.methods.references import loading_files_once
from scopefl.runfolder.folder import TENSORBOARD, StoredRun, read_header, requested_settings
from scopefl.runfolder.stalls import stall
from scopefl.runfolder.writer import TakenError, check_resumable, check_vacant
from scopefl.simulation.results import Run, load_run
from scopefl.simulation.tracking import Observer, tensorboard
from scopefl.system.messages import note, warn
from scopefl.system.processes import terminable


def run(*overrides: str, **settings: Any) -> Run:
    """Train for some rounds, and leave a run folder. This takes the keys of ``scopefl run``.

    ::

        scopefl.run(dataset="digits", mechanism="ttc", rounds=3)
        scopefl.run("training.epochs=2", scenario={"name": "label_flip", "fraction": 0.2})
        scopefl.run(mechanism=my_function, model=MyNet, dataset=my_dataset)
        scopefl.run(on_round=print, tracker="tensorboard")

    Args:
        overrides: ``KEY=VALUE``, as on the command line.
        settings: the same as Python values, which may be functions, models and data.

    Returns:
        The finished run.
    """
    with terminable():
        config = new_config(overrides, settings)
        return _hand_over(start_run(config, Observer()), config)


def resume(
    folder: str | PathLike[str], *overrides: str, mix_code: bool = False, **settings: Any
) -> Run:
    """Continue an unfinished run, or extend any run with more ``rounds``.

    Args:
        folder: the run's.
        overrides: ``KEY=VALUE``, for ``rounds`` or for where the run happens.
        mix_code: goes on although a plug-in's code has changed.
        settings: the same as Python values. Objects that ``run`` was given must be given again.

    Returns:
        The finished run.
    """
    path = Path(folder).expanduser()
    info, stored = read_header(path)
    config = resumed_config(stored, overrides, settings, info["given"])
    with terminable():
        return _hand_over(resume_run(path, config, Observer(), mix_code), config)


@loading_files_once()
def start_run(config: Config, observer: Observer, draws_summary: bool = True) -> Run:
    """Carry out a new run, in ``config.out`` or else in a new folder under ``runs/``."""
    folder = config.out or fresh_folder(f"{config.dataset.name}-{config.mechanism.name}")
    check_vacant(folder)
    config = config.model_copy(update={"out": folder})
    methods = load_methods(config)
    from scopefl.simulation import runner  # Only now, so that bad input need not wait for torch.

    return runner.start(
        config, folder, observer, _paint if draws_summary else None, methods=methods
    )


def resume_run(folder: Path, config: Config, observer: Observer, mix_code: bool = False) -> Run:
    """Continue a run with the config that ``resumed_config`` gave, unless it has finished."""
    info, stored = read_header(folder)
    if info["status"] != "finished" or config.rounds != stored["rounds"]:
        check_resumable(folder, info, stored, config.rounds)
        from scopefl.simulation import runner

        return runner.resume(config, folder, observer, _paint, mix_code=mix_code)
    finished = load_run(folder)
    note("This run has finished already; to extend it, give more rounds=")
    if config.tracker and not (folder / TENSORBOARD).exists():
        check_installed(config)
        with tensorboard(folder):
            note("Its rounds are now in TensorBoard's format too")
    return finished


def run_or_resume(
    folder: Path,
    config: Config,
    observer: Observer,
    mix_code: bool = False,
    draws_summary: bool = True,
) -> Run:
    """Bring a folder to the finished run of a config, doing only the work that is left."""
    with suppress(TakenError):
        return start_run(config.model_copy(update={"out": folder}), observer, draws_summary)
    info, stored = read_header(folder)
    wanted, grown = public_settings(config), {"rounds": max(stored["rounds"], config.rounds)}
    changes = differences(requested_settings(info, stored) | grown, wanted)
    if changes and differences(flatten(stored) | grown, wanted):
        raise InputError(f"{folder} holds another run, whose {changes[0]}; choose another out=")
    return resume_run(folder, config, observer, mix_code)


def fresh_folder(name: str) -> Path:
    """Return a new path under ``runs/``, also for runs that start in the same second."""
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    return Path("runs", f"{safe}-{datetime.now():%Y%m%d-%H%M%S}-{token_hex(2)}").absolute()


def _hand_over(finished: Run, config: Config) -> Run:
    """Warn if a run did not learn, and let it remember a model that was given as an object."""
    problem = stall(finished)
    if problem:
        warn(f"{finished.folder}: {problem}")
    return finished if isinstance(config.model, str) else replace(finished, _model=config.model)


def _paint(finished: StoredRun) -> bytes:
    """Draw a run's map if it has positions, and return its ``summary.png``."""
    from scopefl.report.run_figures import save_map, summary_png

    save_map(finished)
    return summary_png(finished)
