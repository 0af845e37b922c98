"""What the leaderboard keeps of a run, and the file of such rows that ships with the package."""

import json
import math
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from scopefl.runfolder.folder import StoredRun
from scopefl.study.design import Entry
from scopefl.study.tuning import closing_mean
from scopefl.system.disk import write_whole

SHIPPED = Path(__file__).with_name("rows.jsonl")
_CURVES = {"clock_seconds": 2, "accuracy": 4, "joules": 1}
_ENDS = ("worst_class", "held_classes", "attack_success")
_DATA_DIGITS = 12
CLOSING_SHARE = 0.2
"""Accuracy jumps from round to round on skewed data, so a run's end is a mean over this share."""


@dataclass(frozen=True)
class Row:
    """A run of the suite.

    Attributes:
        setting: what the tuning chose, among the settings ``tried``.
        design: the digest of the resolved settings of its tuning and its run.
        data: the start of the fingerprint of its examples.
        measures: by name, those that the run has and that the curves do not give.
        curves: some columns of ``rounds.csv``, for the rounds that ended in time.
    """

    world: str
    method: str
    seed: int
    setting: dict[str, Any]
    tried: int
    design: str
    data: str
    measures: dict[str, float]
    curves: dict[str, list[float]]

    @property
    def entry(self) -> Entry:
        """Its world, method and seed."""
        return Entry(self.world, self.method, self.seed)

    @property
    def rounds(self) -> pd.DataFrame:
        """Its curves, as rows of ``rounds.csv``."""
        table = pd.DataFrame(self.curves, dtype=float)
        return table.assign(round=table.index + 1, seed=self.seed)


def row_of(entry: Entry, run: StoredRun, setting: dict[str, Any], tried: int) -> Row:
    """Return what the leaderboard keeps of a run."""
    seconds = run.config["stop"]["seconds"]
    rounds = run.rounds[run.rounds["clock_seconds"] <= seconds]
    found = {
        key: 100 * closing_mean(rounds, key, CLOSING_SHARE, seconds)
        for key in _ENDS
        if key in rounds
    }
    found["seat_gini"] = closing_mean(rounds, "seat_gini", 0, None)
    found |= of_cheats(run.clients[run.clients["round"] <= len(rounds)])
    measures = {key: round(float(v), 3) for key, v in found.items() if math.isfinite(v)}
    curves = {key: rounds[key].round(digits).tolist() for key, digits in _CURVES.items()}
    data = run.info["data"]["fingerprint"][:_DATA_DIGITS]
    return Row(*entry, setting, tried, "", data, measures, curves)


def of_cheats(clients: pd.DataFrame) -> Iterator[tuple[str, float]]:
    """Yield the dishonest clients' share of the seats and of the repeated seats, and their pay."""
    is_bad, seated = clients["behaviour"] != "honest", clients["client"][clients["server"].notna()]
    if not is_bad.any():
        return
    yield "cheat_seats", 100 * is_bad[seated.index].mean()
    yield "cheat_returns", 100 * is_bad[seated.index[seated.duplicated()]].mean()
    honest_pay = clients["reward"][~is_bad].mean()
    if honest_pay:
        yield "cheat_pay", clients["reward"][is_bad].mean() / honest_pay


def read_rows(file: Path = SHIPPED) -> list[Row]:
    """Read a file that has a row in each line, as JSON."""
    return [Row(**json.loads(line)) for line in file.read_text("utf-8").splitlines()]


def write_rows(file: Path, rows: Iterable[Row]) -> None:
    """Write rows in the form that ``read_rows`` takes."""
    lines = (json.dumps(asdict(row), separators=(",", ":")) + "\n" for row in rows)
    write_whole(file, "".join(lines).encode())
