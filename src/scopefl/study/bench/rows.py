"""What the leaderboard keeps of a run, and the file of such rows that ships with the package."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from scopefl.runfolder.folder import StoredRun
from scopefl.study.bench.bounds import BOUNDS
from scopefl.study.bench.tracks import CLOSING_SHARE, DATA_DIGITS, read_jsonl
from scopefl.study.design import Entry
from scopefl.study.tuning import closing_mean

SHIPPED = Path(__file__).with_name("rows.jsonl")
_CURVES = {"clock_seconds": 2, "accuracy": 4, "joules": 1}
_CLASSES = ("worst_class", "held_classes")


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
    def accuracies(self) -> list[float]:
        """Its accuracy in each round, or for a floor or a ceiling only in the last."""
        if self.method in BOUNDS:
            return [self.measures["accuracy"] / 100]
        return self.curves["accuracy"]

    @property
    def rounds(self) -> pd.DataFrame:
        """Its curves, as rows of ``rounds.csv``."""
        table = pd.DataFrame(self.curves, dtype=float)
        return table.assign(round=table.index + 1, seed=self.seed)


def row_of(entry: Entry, run: StoredRun, setting: dict[str, Any], tried: int) -> Row:
    """Return what the leaderboard keeps of a run."""
    data = run.info["data"]["fingerprint"][:DATA_DIGITS]
    if entry.method in BOUNDS:  # They have no clock, so only their last round is kept.
        last = run.rounds.iloc[-1]
        ends = {key: round(100 * last[key], 3) for key in ("accuracy", *_CLASSES) if key in last}
        return Row(*entry, setting, tried, "", data, ends, {key: [] for key in _CURVES})
    seconds = run.config["stop"]["seconds"]
    rounds = run.rounds[run.rounds["clock_seconds"] <= seconds]
    found = {
        key: 100 * closing_mean(rounds, key, CLOSING_SHARE, seconds)
        for key in (*_CLASSES, "attack_success")
        if key in rounds
    }
    found["seat_gini"] = closing_mean(rounds, "seat_gini", 0, None)
    clients = run.clients[run.clients["round"] <= len(rounds)]
    found |= cheat_measures(clients)
    if run.config["contribution"]["name"] == "evidence":
        honest = clients["status"][clients["behaviour"] == "honest"]
        tested = honest[honest.isin(["delivered", "rejected"])]
        found["honest_rejected"] = 100 * (tested == "rejected").mean()
    measures = {key: round(float(v), 3) for key, v in found.items() if math.isfinite(v)}
    curves = {key: rounds[key].round(digits).tolist() for key, digits in _CURVES.items()}
    return Row(*entry, setting, tried, "", data, measures, curves)


def cheat_measures(clients: pd.DataFrame) -> Iterator[tuple[str, float]]:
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
    """Read the shipped rows."""
    return read_jsonl(file, Row)
