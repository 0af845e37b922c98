"""Playing the runs that a table lacks. The table says what is left, so any machine can go on."""

import shutil
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from filelock import FileLock, Timeout

import scopefl
from scopefl import Run

from .tables import holds, read_table, write_table


@dataclass(frozen=True)
class Trial:
    """A run. ``identity`` becomes the first columns of its rows, and must tell it from the rest."""

    identity: Mapping[str, str | int | float]
    overrides: tuple[str, ...]

    @property
    def label(self) -> str:
        return " ".join(map(str, self.identity.values()))

    def is_in(self, table: Path) -> bool:
        return holds(read_table(table, list(self.identity)), self.identity)


def play(
    trials: Iterable[Trial], table: Path, work: Path, rows: Callable[[Run], pd.DataFrame]
) -> None:
    """Add each trial's ``rows`` to a table. Several processes can share the same trials."""
    for trial in trials:
        folder = work / table.stem / f"{zlib.crc32(repr(trial).encode()):08x}"
        with claim(folder) as ours:
            if not ours or trial.is_in(table):
                continue
            is_begun = (folder / "run.json").exists()
            run = scopefl.resume(folder) if is_begun else scopefl.run(*trial.overrides, out=folder)
            found = rows(run)
            found = found.assign(**trial.identity)[[*trial.identity, *found.columns]]
            with FileLock(folder.parent / "table.lock"):
                earlier = read_table(table, list(trial.identity))
                write_table(table, found if earlier.empty else pd.concat([earlier, found]))
            print(f"{trial.label}: {run.rounds.seconds.sum():.0f} s", flush=True)
            shutil.rmtree(folder)


@contextmanager
def claim(folder: Path) -> Iterator[bool]:
    """Say whether this process is the one to play in a folder."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    lock = FileLock(f"{folder}.lock", blocking=False)
    with suppress(Timeout):
        lock.acquire()
    try:
        yield lock.is_locked
    finally:
        lock.release()
