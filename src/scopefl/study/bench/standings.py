"""The leaderboard: what the suite's rows say of each method in each world."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from scopefl.report import Interval, MethodRuns, mean_interval
from scopefl.report.paths import with_short_paths
from scopefl.report.statistics import log_mean
from scopefl.study.bench.bounds import BOUNDS, CEILING, FLOOR
from scopefl.study.bench.rows import Row
from scopefl.study.bench.suite import BASELINE
from scopefl.study.bench.tracks import CLOSING_SHARE
from scopefl.study.tuning import as_typed, closing_mean

TARGETS = {
    "mild": (0.70, 0.80),
    "skewed": (0.70, 0.76),
    "slow holders": (0.70, 0.76),
    "attacked": (0.70, 0.78),
    "city": (0.70, 0.76),
    "writers": (0.85, 0.90),
    "phones": (0.70, 0.78),
}
"""A low and a high test accuracy for each world. They were chosen on other seeds."""


class Measure(NamedTuple):
    """One number for a run. ``sign`` is 1 if more is better. Costs are compared as ratios."""

    name: str
    title: str
    spec: str
    sign: int
    is_cost: bool = False


ACCURACY = Measure("accuracy", "accuracy, %", ".1f", 1)
GAP_CLOSED = Measure("gap_closed", "gap closed, %", ".0f", 1)
_OTHERS = (
    Measure("worst_class", "worst class, %", ".0f", 1),
    Measure("held_classes", "their classes, %", ".0f", 1),
    Measure("cheat_seats", "cheats' seats, %", ".0f", -1),
    Measure("cheat_returns", "after a first try, %", ".0f", -1),
    Measure("attack_success", "attack success, %", ".0f", -1),
    Measure("cheat_pay", "cheats' pay", ".2f", -1),
    Measure("honest_rejected", "honest updates rejected, %", ".1f", -1),
    Measure("seat_gini", "seat Gini", ".2f", -1),
)


class Leaderboard:
    """The methods of ``scopefl bench``, ranked in each world from their ``rows``.

    Attributes:
        seconds: the simulated time that each method had.
        newcomer: the name of your method, if there is one.
        runs: a row for each world, method and seed, with its tuned setting and its measures.
            ``server only`` and ``pooled`` are each world's floor and ceiling, and ``gap_closed`` is
            the share of the gap between their mean accuracies that a run closes.
        table: a row for each world, measure and method, with its place, its mean and 95% interval,
            and the same for its difference from the ``reference``, paired by seed. Of times and
            energy, the mean is geometric and the difference a ratio, and every seed must arrive.
        reference: your method, or else random selection.
        notes: what a reader must know, such as how many settings your method tried.
    """

    def __init__(
        self,
        rows: Sequence[Row],
        seconds: float,
        newcomer: str | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._rows, self.seconds, self.newcomer, self.notes = rows, seconds, newcomer, list(notes)
        self._values: dict[tuple[str, Measure], pd.DataFrame] = {}
        self.runs: pd.DataFrame = pd.DataFrame([self._measured(row) for row in rows])
        self.runs[GAP_CLOSED.name] = self._gaps_closed()
        self.worlds: list[str] = list(self.runs["world"].unique())
        names = list(self.runs["method"].unique())
        self.reference = newcomer or (BASELINE if BASELINE in names else names[0])
        self.table: pd.DataFrame = pd.DataFrame(self._standings())

    def methods(self, world: str) -> dict[str, MethodRuns]:
        """Return each method's curves in a ``world``."""
        rows = (row for row in self._rows if row.world == world and row.method not in BOUNDS)
        own = [row.rounds.assign(method=row.method) for row in rows]
        return MethodRuns.split(pd.concat(own, ignore_index=True))

    def measures(self, world: str) -> list[Measure]:
        """Return what is measured in a ``world``."""
        times = [
            Measure(f"seconds_to_{name}", f"seconds to {target:.0%}", ".0f", -1, is_cost=True)
            for name, target in zip(("low", "high"), TARGETS[world], strict=True)
        ]
        own = self.runs[self.runs["world"] == world]
        energy = Measure("joules_to_high", f"joules to {TARGETS[world][1]:.0%}", ",.0f", -1, True)
        return [
            *times,
            energy,
            ACCURACY,
            *(each for each in (GAP_CLOSED, *_OTHERS) if own[each.name].notna().any()),
        ]

    def values(self, world: str, measure: Measure) -> pd.DataFrame:
        """Return a ``measure`` in a ``world`` by seed and method. NaN is a target never met."""
        if (world, measure) not in self._values:
            own = self.runs[self.runs["world"] == world]
            table = own.pivot(index="seed", columns="method", values=measure.name)
            self._values[world, measure] = table[own["method"].unique()].astype(float)
        return self._values[world, measure]

    def places(self, world: str, measure: Measure) -> "pd.Series[int]":
        """Return the places by a ``measure`` in a ``world``. More misses of a target rank lower.

        The floor and the ceiling have none.
        """
        values = self.values(world, measure).drop(columns=list(BOUNDS), errors="ignore")
        means = -measure.sign * (np.log(values) if measure.is_cost else values).mean()
        # Rounded, so that an exact tie does not turn on the order in which the seeds are summed.
        means = means.fillna(0).round(9)
        keys = pd.Series(list(zip(values.isna().sum(), means, strict=True)), values.columns)
        return keys.rank(method="min").astype(int).sort_values(kind="stable")

    def level(self, world: str, measure: Measure, method: str) -> Interval:
        """Return a ``method``'s mean of a ``measure`` in a ``world``."""
        return _mean(measure, self.values(world, measure)[method])

    def lead(self, world: str, measure: Measure, method: str, rival: str) -> Interval:
        """Return a ``method``'s ``measure`` in a ``world`` minus a ``rival``'s. Costs divide."""
        values = self.values(world, measure)
        if rival not in values:
            return mean_interval([])
        ours, theirs = values[method], values[rival]
        return _mean(measure, ours / theirs if measure.is_cost else ours - theirs)

    def _measured(self, row: Row) -> dict[str, object]:
        """Return a run's row of ``runs``."""
        rounds = row.rounds
        low, high = (rounds["accuracy"] >= target for target in TARGETS[row.world])
        accuracy = 100 * closing_mean(rounds, "accuracy", CLOSING_SHARE, self.seconds)
        return {
            **row.entry._asdict(),
            "settings_tried": row.tried,
            "setting": as_typed(with_short_paths([row.setting])[0]),
            "rounds": len(rounds),
            "seconds_to_low": rounds["clock_seconds"][low].min(),
            "seconds_to_high": rounds["clock_seconds"][high].min(),
            "joules_to_high": rounds["joules"].cumsum()[high].min(),
            "accuracy": row.measures.get("accuracy", accuracy),
            **{each.name: row.measures.get(each.name, math.nan) for each in _OTHERS},
        }

    def _gaps_closed(self) -> "pd.Series[float]":
        """Return each run's ``gap_closed`` in %, or NaN in a world without a floor or a ceiling."""
        runs = self.runs
        floor, ceiling = (
            runs["accuracy"].where(runs["method"] == name).groupby(runs["world"]).transform("mean")
            for name in (FLOOR, CEILING)
        )
        return 100 * (runs["accuracy"] - floor) / (ceiling - floor)

    def _standings(self) -> Iterator[dict[str, object]]:
        """Yield the rows of ``table``."""
        for world in self.worlds:
            for measure in self.measures(world):
                values = self.values(world, measure)
                bounds = {name: None for name in BOUNDS if name in values and values[name].count()}
                for method, place in (self.places(world, measure).to_dict() | bounds).items():
                    level = self.level(world, measure, str(method))
                    lead = self.lead(world, measure, str(method), self.reference)
                    yield {
                        "world": world,
                        "measure": measure.name,
                        "method": method,
                        "place": place,
                        "seeds": values[method].count(),
                        **dict(zip(("mean", "low", "high"), level, strict=False)),
                        **dict(zip(("versus", "versus_low", "versus_high"), lead, strict=False)),
                    }


def _mean(measure: Measure, values: "pd.Series[float]") -> Interval:
    """Return the mean over the seeds, which for a cost is geometric."""
    # A mean over only the seeds that have a value would flatter a method, so one gap leaves none.
    if not measure.is_cost:
        return mean_interval([] if values.isna().any() else values)
    *logs, count = log_mean(values)
    mean, low, high = map(math.exp, logs)
    return Interval(mean, low, high, int(count))
