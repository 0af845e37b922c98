"""A method's runs over several seeds."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import pandas as pd

from scopefl.errors import InputError
from scopefl.report.metrics import CLASSIFICATION, CLOCK, WITHIN_LIMITS, Metric, Score
from scopefl.report.statistics import Interval, count_seeds, mean_interval, paired_difference
from scopefl.report.style import Style, assign_styles


@dataclass(frozen=True, eq=False)
class MethodRuns:
    """A method's runs, which differ in their seed alone. A metric may be given by its name.

    Attributes:
        label: its name in tables.
        style: how figures draw it.
        rounds: the rows of every run's ``rounds.csv``, with a ``seed`` column.
        behaviours: ``seated_percent`` and ``pay_per_round`` by ``seed`` and ``behaviour``.
        legend: a shorter label for figures, if there is one.
    """

    label: str
    style: Style
    rounds: pd.DataFrame
    behaviours: pd.DataFrame = field(default_factory=pd.DataFrame)
    legend: str = ""

    @classmethod
    def split(cls, table: pd.DataFrame, by: str = "method") -> dict[str, Self]:
        """Return the methods in a ``table`` of one world's rounds, like ``Report.rounds``.

        The column ``by`` holds their names.
        """
        if table.duplicated([by, "seed", "round"]).any():
            raise InputError(f"a {by} has two rows for one seed and round; give one world's rows")
        groups = {str(name): rows for name, rows in table.groupby(by, sort=False)}
        styles = assign_styles({name: name for name in groups})
        return {
            name: cls(name, styles[name], rows.sort_values(["seed", "round"]))
            for name, rows in groups.items()
        }

    @property
    def seeds(self) -> int:
        """How many seeds it has."""
        return self.rounds["seed"].nunique()

    @property
    def score(self) -> Score:
        """How its task rates a model."""
        return Score.of(self.rounds)

    @property
    def is_timed(self) -> bool:
        """Whether every round has a simulated time."""
        return bool(self.rounds[CLOCK.column].notna().all())

    def until(self, seconds: float) -> Self:
        """Return the runs as they stood at their last test within some simulated ``seconds``.

        ``behaviours`` sums up whole runs, and so it is left out.
        """
        rounds = self.rounds
        in_time = (rounds[CLOCK.column].astype(float) <= seconds) & self._is_tested()
        last = rounds["round"].where(in_time).groupby(rounds["seed"]).transform("max")
        if last.isna().any():
            raise InputError(
                f"{self.label} has no tested round within {seconds:g} simulated seconds under "
                f"seed {rounds['seed'][last.isna()].iloc[0]}; allow more time"
            )
        return replace(self, rounds=rounds[rounds["round"] <= last], behaviours=pd.DataFrame())

    def by_seed(self, metric: Metric | str) -> "pd.Series[float]":
        """Return each run's value of a ``metric``."""
        metric, seeds = Metric.of(metric), self.rounds["seed"]
        values = self._values(metric)
        if metric.reduction == "sum":  # A total with gaps would pass for a small one.
            return values.groupby(seeds).agg(lambda run: run.sum(skipna=False))
        if metric.reduction != "tested":
            return values.groupby(seeds).agg(metric.reduction)
        tested = self._is_tested()
        return values[tested].groupby(seeds[tested]).agg(lambda run: run.iloc[-1])

    def curves(self, metric: Metric | str) -> pd.DataFrame:
        """Return a ``metric`` with a row for each round and a column for each seed.

        It is NaN in a round that was not tested, and after a run has stopped.
        """
        table = self.rounds[["round", "seed"]].assign(value=self._values(Metric.of(metric)))
        return table.pivot(index="round", columns="seed", values="value")

    def mean(self, metric: Metric | str) -> Interval:
        """Return a ``metric``'s mean over the seeds. There is none if a seed ``failed`` in it."""
        return mean_interval([] if self.failed(metric) else self.by_seed(metric))

    def minus(self, other: "MethodRuns", metric: Metric | str) -> Interval:
        """Return the lead in a ``metric`` over an ``other`` method, paired by seed."""
        if self.failed(metric) or other.failed(metric):
            return mean_interval([])
        return paired_difference(self.by_seed(metric), other.by_seed(metric))

    def failed(self, metric: Metric | str) -> int:
        """Return how many seeds lack a test result, in a ``metric`` that other seeds have.

        Their model diverged, or they had no test within the time. Those are a method's worst runs,
        so a mean of the others would flatter it.
        """
        metric = Metric.of(metric)
        if metric.reduction != "tested" and metric not in WITHIN_LIMITS:
            return 0
        present = int(self.by_seed(metric).count())
        return self.seeds - present if present else 0

    def _values(self, metric: Metric) -> "pd.Series[float]":
        if metric.column not in self.rounds:
            raise InputError(
                f"{self.label} has no column {metric.column!r}; choose from {[*self.rounds]}"
            )
        return self.rounds[metric.column].astype(float) * metric.scale

    def _is_tested(self) -> "pd.Series[bool]":
        """Tell for each row whether its round's model was tested."""
        rounds = self.rounds
        if self.score is CLASSIFICATION:
            return rounds.get("accuracy", rounds["round"]).notna()
        # A model that has diverged has no R², and must not pass for the one before it.
        is_last = rounds["round"] == rounds.groupby("seed")["round"].transform("max")
        return rounds["r2"].notna() | rounds["validation_r2"].isna() | is_last


def describe_seeds(methods: Sequence[MethodRuns]) -> str:
    """Say how many seeds the ``methods`` have."""
    counts = sorted({method.seeds for method in methods})
    return count_seeds(counts[0]) if len(counts) == 1 else f"{counts[0]} to {counts[-1]} seeds"


def figure_labels(methods: Sequence[MethodRuns]) -> list[str]:
    """Return the labels of the ``methods``, each with its number of seeds if those differ."""
    if len({method.seeds for method in methods}) == 1:
        return [method.legend or method.label for method in methods]
    return [f"{each.legend or each.label} ({count_seeds(each.seeds)})" for each in methods]
