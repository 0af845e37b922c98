"""What the three tracks share: files of shipped rows, workers, and the form of a leaderboard."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from joblib.externals import loky
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from scopefl.report.files import write_files
from scopefl.report.style import FONT, render, wrapped
from scopefl.report.tables import Table, as_markdown, to_csv
from scopefl.system.disk import write_whole
from scopefl.system.messages import redirected

PAGE_FILE = "leaderboard.md"
DATA_DIGITS = 12
"""How much of the fingerprint of its data a shipped row keeps."""

CLOSING_SHARE = 0.2
"""Accuracy jumps from round to round on skewed data, so a run's end is a mean over this share."""

PLACES = ("dataset.path", "out", "executor.workers")
"""The keys that say where the market's and the valuation's runs happen, and change no result."""

_YOURS, _OTHERS, _REFERENCE = "#0072B2", "#555555", "#D55E00"

_T = TypeVar("_T")


def read_jsonl(file: Path, kind: type[_T]) -> list[_T]:
    """Read a file with a dataclass of some ``kind`` in each line, as JSON."""
    return [kind(**json.loads(line)) for line in file.read_text("utf-8").splitlines()]


def write_jsonl(file: Path, rows: Iterable[Any]) -> None:
    """Write dataclasses in the form that ``read_jsonl`` takes."""
    lines = (json.dumps(asdict(row), separators=(",", ":")) + "\n" for row in rows)
    write_whole(file, "".join(lines).encode())


def run_in_parallel(
    function: Callable[..., _T],
    jobs: Sequence[tuple[Any, ...]],
    workers: int | None,
    only_warnings: bool = False,
) -> Iterator[_T]:
    """Yield ``function(*job)`` for each job in order, and show each of their messages once.

    Args:
        function: runs on one thread.
        jobs: its arguments.
        workers: how many processes to use. None stands for one on each core.
        only_warnings: leaves out the jobs' notes.
    """
    # Here, as it imports torch, for which a sweep's checks need not wait.
    from scopefl.training.executors.local import local_executor

    workers = min(workers or loky.cpu_count(only_physical_cores=True), len(jobs))
    with local_executor(partial(_Worker, function, only_warnings), workers) as executor:
        yield from executor.starmap(_Worker.call, ((job,) for job in jobs))


class _Worker:
    """Runs whole jobs for an executor, and returns their messages with their results."""

    def __init__(self, function: Callable[..., Any], only_warnings: bool) -> None:
        self._function, self._only_warnings = function, only_warnings

    def run(self, method: Callable[..., Any], job: tuple[Any, ...]) -> tuple[Any, list[str]]:
        from scopefl.models.hardware import one_thread

        messages: list[str] = []
        with redirected(messages.append), one_thread():
            result = method(self, job)
        if self._only_warnings:
            messages = [message for message in messages if message.startswith("Warning")]
        return result, messages

    def call(self, job: tuple[Any, ...]) -> Any:
        return self._function(*job)


def draw_seeds(
    axes: Axes,
    values: pd.DataFrame,
    order: Sequence[str],
    newcomer: str | None,
    reference: str,
) -> None:
    """Draw one world's panel: a row for each method, with a dot for its mean and a stroke a seed.

    Args:
        axes: where to draw.
        values: a row for each seed, and a column for each method that the world has.
        order: the methods, from top to bottom.
        newcomer: the method that gets a colour of its own.
        reference: the column whose mean is drawn as a line.
    """
    for row, method in enumerate(order):
        if method in values:
            colour = _YOURS if method == newcomer else _OTHERS
            axes.plot(values[method], [row] * len(values), "|", color=colour, alpha=0.6)
            axes.plot(values[method].mean(), row, "o", color=colour, markersize=4)
    if reference in values:
        axes.axvline(values[reference].mean(), color=_REFERENCE, linewidth=0.8, zorder=1)
    axes.set_yticks(range(len(order)), [*map(wrapped, order)], fontsize=FONT - 1)
    axes.set_ylim(len(order) - 0.4, -0.6)


def write_page(
    folder: Path,
    opening: Sequence[str],
    tables: Sequence[Table],
    frames: Mapping[str, pd.DataFrame],
    figure: Figure | None = None,
    unlisted: Collection[str] = (),
) -> Path:
    """Write a leaderboard's files, and return its page.

    Args:
        folder: where to write.
        opening: the paragraphs that come before the tables.
        tables: are shown on the page, and written as LaTeX.
        frames: are written as CSV files, by name.
        figure: is written as ``leaderboard.png`` and ``leaderboard.pdf``.
        unlisted: as for ``write_files``.
    """
    parts = [*opening, *(f"{as_markdown(each.caption)}\n\n{each.markdown()}" for each in tables)]
    files: dict[str, str | bytes] = {PAGE_FILE: "\n\n".join(parts) + "\n"}
    files |= {f"{name}.csv": to_csv(frame) for name, frame in frames.items()}
    if figure:
        files |= {f"leaderboard.{kind}": render(figure, kind) for kind in ("png", "pdf")}
    files |= {f"{table.name}.tex": table.latex() for table in tables}
    write_files(folder, files, unlisted)
    return folder / PAGE_FILE
