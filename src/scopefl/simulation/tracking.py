"""Passing a run's progress on: to a display, to TensorBoard, and to the user's ``on_round``."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from scopefl.config import Config
from scopefl.errors import InputError
from scopefl.methods.references import resolve
from scopefl.runfolder.folder import TENSORBOARD, open_run
from scopefl.runfolder.records import RoundRow
from scopefl.system import messages

Listener = Callable[[Mapping[str, Any]], object]


class Observer:
    """Is told of a run's progress, and does nothing with it. A display overrides what it shows."""

    def note(self, message: str) -> None:
        messages.note(message)

    def started(self, config: Config, finished: int) -> None:
        """Called when the rounds begin, after ``finished`` earlier ones."""

    def round_finished(self, row: RoundRow) -> None:
        """Called when a round is safely on disk."""


def load_listener(config: Config, folder: Path) -> Listener | None:
    """Return ``on_round``, ready to take a row."""
    if config.on_round is None:
        return None
    listener: Listener = resolve(config.on_round, "on_round", {})
    if not callable(listener):
        raise InputError(f"on_round takes a function or FILE.py:NAME, not {listener!r:.60}")
    try:
        signature = inspect.signature(listener)
    except ValueError:  # Some compiled functions have none.
        return listener
    wanted = {"folder": folder} if "folder" in signature.parameters else {}
    try:
        signature.bind({}, **wanted)
    except TypeError as error:
        raise InputError(f"on_round cannot be called with (row): {error}") from None
    return partial(listener, **wanted)


@contextmanager
def tracking(config: Config, folder: Path, listener: Listener | None) -> Iterator[Listener]:
    """Yield what to call once a round is on disk."""
    with ExitStack() as stack:
        board: Listener | None = None

        def track(row: Mapping[str, Any]) -> None:
            nonlocal board
            if board:
                board(row)
            elif config.tracker:
                board = stack.enter_context(tensorboard(folder))
            if listener:
                listener(dict(row))

        yield track


@contextmanager
def tensorboard(folder: Path) -> Iterator[Listener]:
    """Start a run's log anew from ``rounds.csv``, so that a crash leaves no gap and no repeat."""
    from torch.utils.tensorboard import SummaryWriter

    for outdated in (folder / TENSORBOARD).glob("events.out.tfevents.*"):
        outdated.unlink()
    with SummaryWriter(str(folder / TENSORBOARD)) as writer:

        def log(row: Mapping[Any, Any]) -> None:
            for name, value in row.items():
                if name != "round" and value is not None and not math.isnan(value):
                    writer.add_scalar(name, float(value), int(row["round"]))
            writer.flush()

        for row in open_run(folder).rounds.astype(float).to_dict("records"):
            log(row)
        yield log
