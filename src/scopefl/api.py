"""Starting and resuming runs."""

import logging
import warnings
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from secrets import token_hex
from typing import Any

from scopefl.config import Config
from scopefl.config.arguments import new_config, resumed_config
from scopefl.config.settings import differences, public_settings
from scopefl.errors import InputError
from scopefl.runfolder.corrections import as_begun
from scopefl.runfolder.folder import TENSORBOARD, Run, kind_of_data, load_run, read_header
from scopefl.runfolder.stalls import stall
from scopefl.runfolder.writer import TakenError, check_vacant
from scopefl.simulation.observer import Observer
from scopefl.simulation.tracking import check_tracker, tensorboard
from scopefl.system.processes import terminable


def run(*overrides: str, **settings: Any) -> Run:
    """Play a run, and return its results. It takes the keys of ``scopefl run``.

    ::

        scopefl.run(dataset="digits", mechanism="ttc", rounds=3)
        scopefl.run("training.epochs=2", scenario={"name": "label_flip", "fraction": 0.2})
        scopefl.run(mechanism=my_function, model=MyNet, dataset=my_dataset)
        scopefl.run(on_round=print, tracker="tensorboard")

    Args:
        overrides: ``KEY=VALUE``, as on the command line.
        settings: the same as Python values, which may be functions, models and data.
    """
    with terminable():
        config = new_config(overrides, settings)
        return _handed(start_run(config, _Log()), config)


def resume(
    folder: str | PathLike[str], *overrides: str, mix_code: bool = False, **settings: Any
) -> Run:
    """Continue an unfinished run, or extend any run with more ``rounds``.

    Args:
        folder: the run's.
        overrides: ``KEY=VALUE``, for ``rounds`` or for where the run happens.
        mix_code: goes on although a plug-in's code has changed.
        settings: the same as Python values. Objects that ``run`` was given must be given again.
    """
    path = Path(folder).expanduser()
    config = resumed_config(read_header(path)[1], overrides, settings)
    with terminable():
        return _handed(resume_run(path, config, _Log(), mix_code), config)


def start_run(config: Config, observer: Observer, paints: bool = True) -> Run:
    folder = config.out or fresh_folder(f"{config.dataset.name}-{config.mechanism.name}")
    check_vacant(folder)
    from scopefl.simulation import runner  # Only now, so that bad input need not wait for torch.

    config = config.model_copy(update={"out": folder})
    return runner.start(config, folder, observer, _paint if paints else None)


def resume_run(folder: Path, config: Config, observer: Observer, mix_code: bool = False) -> Run:
    info, stored = read_header(folder)
    if info["status"] != "finished" or config.rounds != stored["rounds"]:
        from scopefl.simulation import runner

        return runner.resume(config, folder, observer, _paint, mix_code=mix_code)
    finished = load_run(folder)
    observer.note("This run has finished already; to extend it, give more rounds=")
    if config.tracker and not (folder / TENSORBOARD).exists():
        check_tracker(config)
        with tensorboard(folder):
            observer.note("Its rounds are now in TensorBoard's format too")
    return finished


def run_or_resume(
    folder: Path, config: Config, observer: Observer, mix_code: bool = False, paints: bool = True
) -> Run:
    """Bring a folder to the finished run of a config, doing only the work that is left.

    Unless it ``paints``, a new run gets no ``summary.png``.
    """
    with suppress(TakenError):
        return start_run(config.model_copy(update={"out": folder}), observer, paints)
    info, stored = read_header(folder)
    config = config.with_data(config.clients or stored["clients"], kind_of_data(info))
    config = as_begun(config, info, stored)
    grown = stored | {"rounds": max(stored["rounds"], config.rounds)}
    if changes := differences(grown, public_settings(config)):
        raise InputError(f"{folder} holds another run, whose {changes[0]}; choose another out=")
    return resume_run(folder, config, observer, mix_code)


def fresh_folder(name: str) -> Path:
    """Return a new path under ``runs/``, also for runs that start in the same second."""
    safe = "".join(letter if letter.isalnum() or letter in "-_" else "_" for letter in name)
    return Path("runs", f"{safe}-{datetime.now():%Y%m%d-%H%M%S}-{token_hex(2)}").absolute()


class _Log(Observer):
    def note(self, message: str) -> None:
        logging.getLogger("scopefl").warning(message)


def _handed(finished: Run, config: Config) -> Run:
    """The run remembers a model that was given as an object, which its folder cannot."""
    if warning := stall(finished):
        warnings.warn(f"{finished.folder}: {warning}", RuntimeWarning, stacklevel=3)
    return finished if isinstance(config.model, str) else replace(finished, _model=config.model)


def _paint(finished: Run) -> bytes:
    from scopefl.report.figures.maps import save_map
    from scopefl.report.figures.summary import summary_png

    save_map(finished)
    return summary_png(finished)
