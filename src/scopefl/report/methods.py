"""A method's runs over seeds, and the numbers that sum each run up."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import pandas as pd

from scopefl.errors import InputError
from scopefl.report.figures.style import Style, assign_styles
from scopefl.report.statistics import (
    Interval,
    as_percent,
    count_seeds,
    mean_interval,
    paired_difference,
)


class Metric(NamedTuple):
    """One number for a run, from a ``column`` of ``rounds.csv``.

    Attributes:
        name: in the CSV files.
        title: in tables and figures.
        reduction: ``last``, ``mean``, ``sum``, or ``tested``, which takes the last round that was
            tested, even if the value there is NaN.
        spec: the format of a value, such as ``.2f``.
        scale: what the column is multiplied by.
    """

    name: str
    title: str
    column: str
    reduction: str
    spec: str
    scale: float = 1

    @classmethod
    def final(cls, column: str) -> "Metric":
        """Return the metric that is a ``column`` in a run's last tested round."""
        return cls(column, column, column, "tested", ".3f")

    @classmethod
    def of(cls, metric: "Metric | str") -> "Metric":
        """Return the ``metric`` of a name in ``runs.csv``, or the last value of any other column.

        ``NAME_percent`` is 100 times the column ``NAME``.
        """
        if isinstance(metric, Metric):
            return metric
        if known := [each for each in (*METRICS, R2_IN_TIME) if each.name == metric]:
            return known[0]
        column = metric.removesuffix("_percent")
        if column == metric:
            return cls.final(column)
        return cls(metric, f"{column} (%)", column, "tested", ".2f", 100)

    def text(self, found: Interval) -> str:
        """Return what was ``found`` in this metric's format. A percentage stays within 0 to 100."""
        return found.text(self.spec, as_percent if self.name.endswith("_percent") else float)


ACCURACY = Metric("accuracy_percent", "final accuracy (%)", "accuracy", "last", ".2f", 100)
REWARD = Metric("mean_reward", "reward", "mean_reward", "mean", ".1f")
LATENCY = Metric("mean_latency_ms", "latency (ms)", "mean_latency_ms", "mean", ".0f")
WELFARE = Metric("welfare", "welfare", "welfare", "mean", ".1f")
BLOCKING = Metric("blocking_pairs", "blocking pairs", "blocking_pairs", "mean", ".1f")
EFFICIENT = Metric("efficient_percent", "efficient (%)", "pareto_efficient", "mean", ".0f", 100)
GINI = Metric("reward_gini", "reward Gini", "reward_gini", "last", ".2f")
GAS = Metric("gas_thousands", "gas (thousands)", "gas", "mean", ".0f", 1e-3)
MISREPORTS = Metric("misreports", "misreports", "misreports", "mean", ".1f")
ROUNDS = Metric("rounds", "rounds", "round", "last", ".1f")
SPREAD = Metric("spread_points", "spread between servers (points)", "spread", "last", ".1f", 100)
CLOCK = Metric("clock_seconds", "whole run (s)", "clock_seconds", "last", ".1f")
EDGE_BYTES = Metric("edge_megabytes", "edge (MB a round)", "edge_bytes", "mean", ".1f", 1e-6)
TOP_BYTES = Metric("top_megabytes", "above (MB a round)", "top_bytes", "mean", ".1f", 1e-6)
SEAT_GINI = Metric("seat_gini", "seat Gini", "seat_gini", "last", ".2f")
# The round that passes stop.seconds is played to its end, which gives long rounds more time.
IN_TIME = Metric("in_time_percent", "accuracy within the time (%)", "in_time", "last", ".2f", 100)
R2 = Metric("r2", "final R²", "r2", "tested", ".3f")
R2_IN_TIME = Metric("in_time_r2", "R² within the time", "in_time_r2", "last", ".3f")
ENERGY = Metric("total_joules", "clients' energy (J)", "joules", "sum", ".0f")

OUTCOMES = (SPREAD, REWARD, LATENCY, GAS, ROUNDS)
MARKET = (WELFARE, BLOCKING, EFFICIENT, GINI, SEAT_GINI, MISREPORTS)
COSTS = (CLOCK, ENERGY, EDGE_BYTES, TOP_BYTES)
METRICS = (ACCURACY, *OUTCOMES, *MARKET, *COSTS, IN_TIME)


class Score(NamedTuple):
    """How a task rates a model. ``unit`` is that of a value, and ``gap`` of a difference."""

    name: str
    final: Metric
    in_time: Metric
    unit: str
    gap: str

    @staticmethod
    def of(rounds: pd.DataFrame) -> "Score":
        """A regression has R² where a classification has its accuracy."""
        is_regression = "validation_r2" in rounds and rounds["accuracy"].isna().all()
        return REGRESSION if is_regression else CLASSIFICATION

    @property
    def label(self) -> str:
        return self.name + f" ({self.unit})" * bool(self.unit)

    @property
    def validation(self) -> str:
        return f"validation_{self.final.column}"

    def text(self, value: float) -> str:
        """Return a value as ``rounds.csv`` has it, for a line of progress."""
        return format(value, ".1%" if self.unit else ".3f")

    def say(self, value: float, spec: str) -> str:
        """Return a value, in the scale of ``final``, so that it needs no other word."""
        return f"{value:{spec}}{self.unit}" if self.unit else f"{self.name} = {value:{spec}}"


CLASSIFICATION = Score("accuracy", ACCURACY, IN_TIME, "%", " points")
REGRESSION = Score("R²", R2, R2_IN_TIME, "", "")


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
        return self.rounds["seed"].nunique()

    @property
    def score(self) -> Score:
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
        """Return a ``metric``'s mean over the seeds."""
        return mean_interval(self.by_seed(metric))

    def minus(self, other: "MethodRuns", metric: Metric | str) -> Interval:
        """Return the lead in a ``metric`` over an ``other`` method, paired by seed."""
        return paired_difference(self.by_seed(metric), other.by_seed(metric))

    def _values(self, metric: Metric) -> "pd.Series[float]":
        if metric.column not in self.rounds:
            raise InputError(
                f"{self.label} has no column {metric.column!r}; choose from {[*self.rounds]}"
            )
        return self.rounds[metric.column].astype(float) * metric.scale

    def _is_tested(self) -> "pd.Series[bool]":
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
    alike = len({method.seeds for method in methods}) == 1
    return [(m.legend or m.label) + f" ({count_seeds(m.seeds)})" * (not alike) for m in methods]
