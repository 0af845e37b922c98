"""The numbers that sum up a run, and the lists of those that each table shows."""

import math
from typing import NamedTuple

import pandas as pd

from scopefl.report.statistics import Interval, number

Bounds = tuple[float, float]
ANY: Bounds = (-math.inf, math.inf)
AMOUNT: Bounds = (0, math.inf)
SHARE: Bounds = (0, 1)
PERCENT: Bounds = (0, 100)
CORRELATION: Bounds = (-1, 1)
_UP_TO_ONE: Bounds = (-math.inf, 1)
_BOUNDS_OF_COLUMNS = {
    **dict.fromkeys(("macro_f1", "auc", "worst_class", "worst_clients", "attack_success"), SHARE),
    **dict.fromkeys(("r2", "validation_r2"), _UP_TO_ONE),
    "rmse": AMOUNT,
}


class Metric(NamedTuple):
    """One number for a run, taken from a column of ``rounds.csv``.

    Attributes:
        name: in the CSV files.
        title: in tables and figures.
        column: of ``rounds.csv``.
        reduction: ``last``, ``mean``, ``sum``, or ``tested``, which takes the last round that was
            tested, even if the value there is NaN.
        spec: the format of a value, such as ``.2f``.
        scale: what the column is multiplied by.
        bounds: the least and the most that a value can be. A shown interval is cut to them.
    """

    name: str
    title: str
    column: str
    reduction: str
    spec: str
    scale: float = 1
    bounds: Bounds = ANY

    @classmethod
    def final(cls, column: str) -> "Metric":
        """Return the metric that is a ``column`` in a run's last tested round."""
        bounds = _BOUNDS_OF_COLUMNS.get(column, ANY)
        return cls(column, column, column, "tested", ".3f", bounds=bounds)

    @classmethod
    def of(cls, metric: "Metric | str") -> "Metric":
        """Return the ``metric`` of a name in ``runs.csv``, or the last value of any other column.

        ``NAME_percent`` is 100 times the column ``NAME``.
        """
        if isinstance(metric, Metric):
            return metric
        for known in (*METRICS, *WITHIN_LIMITS):
            if known.name == metric:
                return known
        column = metric.removesuffix("_percent")
        if column == metric:
            return cls.final(column)
        return cls(metric, f"{column} (%)", column, "tested", ".2f", 100, PERCENT)

    def clip(self, value: float) -> float:
        """Return a ``value``, cut to this metric's bounds."""
        return min(max(value, self.bounds[0]), self.bounds[1])

    def text(self, found: Interval) -> str:
        """Return what was ``found`` in this metric's format, and within its bounds."""
        return found.text(self.spec, self.clip)


def column_metric(column: str, title: str, spec: str = ".2f", bounds: Bounds = ANY) -> Metric:
    """Return the metric that is the mean of a column, and has that column's name."""
    return Metric(column, title, column, "mean", spec, bounds=bounds)


def _percent(name: str, title: str, column: str, reduction: str, spec: str) -> Metric:
    return Metric(name, title, column, reduction, spec, scale=100, bounds=PERCENT)


def _amount(
    name: str, title: str, column: str, reduction: str, spec: str, scale: float = 1
) -> Metric:
    return Metric(name, title, column, reduction, spec, scale, bounds=AMOUNT)


ACCURACY = _percent("accuracy_percent", "final accuracy (%)", "accuracy", "last", ".2f")
R2 = Metric("r2", "final R²", "r2", "tested", ".3f", bounds=_UP_TO_ONE)
# The round that passes stop.seconds runs to its end, which would give long rounds more time.
IN_TIME = _percent("in_time_percent", "accuracy within the time (%)", "in_time", "last", ".2f")
R2_IN_TIME = Metric(
    "in_time_r2", "R² within the time", "in_time_r2", "last", ".3f", bounds=_UP_TO_ONE
)
# The same goes for the round that passes stop.spent.
FOR_MONEY = _percent(
    "for_money_percent", "accuracy within the money (%)", "for_money", "last", ".2f"
)
R2_FOR_MONEY = Metric(
    "for_money_r2", "R² within the money", "for_money_r2", "last", ".3f", bounds=_UP_TO_ONE
)
WITHIN_LIMITS = (IN_TIME, R2_IN_TIME, FOR_MONEY, R2_FOR_MONEY)
LOCAL_ACCURACY = _percent(
    "local_accuracy_percent", "clients' own accuracy (%)", "local_accuracy", "tested", ".2f"
)
LOCAL_LOSS = _amount("local_loss", "clients' own loss", "local_loss", "tested", ".4g")
SPREAD = _percent("spread_points", "spread between servers (points)", "spread", "last", ".1f")
REWARD = _amount("mean_reward", "pay per seat", "mean_reward", "mean", ".1f")
SPENT = _amount("total_spent", "total spent", "spent", "sum", ".0f")
LATENCY = _amount("mean_latency_ms", "latency (ms)", "mean_latency_ms", "mean", ".0f")
GAS = _amount("gas_thousands", "gas (thousands)", "gas", "mean", ".0f", 1e-3)
ROUNDS = _amount("rounds", "rounds", "round", "last", ".1f")

WELFARE = column_metric("welfare", "welfare", ".1f")
BLOCKING = _amount("blocking_pairs", "blocking pairs", "blocking_pairs", "mean", ".1f")
EFFICIENT = _percent("efficient_percent", "efficient (%)", "pareto_efficient", "mean", ".0f")
GINI = Metric("reward_gini", "reward Gini", "reward_gini", "last", ".2f", bounds=SHARE)
SEAT_GINI = Metric("seat_gini", "seat Gini", "seat_gini", "last", ".2f", bounds=SHARE)
MISREPORTS = _amount("misreports", "misreports", "misreports", "mean", ".1f")

CLOCK = _amount("clock_seconds", "whole run (s)", "clock_seconds", "last", ".1f")
ENERGY = _amount("total_joules", "clients' energy (J)", "joules", "sum", ".0f")
EDGE_BYTES = _amount("edge_megabytes", "to edge (MB a round)", "edge_bytes", "mean", ".1f", 1e-6)
TOP_BYTES = _amount("top_megabytes", "to global (MB a round)", "top_bytes", "mean", ".1f", 1e-6)

SPENT_SO_FAR = Metric("spent_so_far", "money spent", "spent_so_far", "last", ".0f")
PROFIT = Metric("total_profit", "clients' profit", "clients_profit", "sum", ".0f")
BELOW_COST = _percent("below_cost_percent", "paid below cost (%)", "below_cost", "last", ".1f")
STAYED = _percent("stayed_percent", "clients who stayed (%)", "stayed", "last", ".1f")

EPSILON = _amount("epsilon", "epsilon", "epsilon", "last", ".3g")

OUTCOMES = (SPREAD, REWARD, SPENT, LATENCY, GAS, ROUNDS)
"""What the first table shows, after the accuracy."""

MARKET = (WELFARE, BLOCKING, EFFICIENT, GINI, SEAT_GINI, MISREPORTS)
COSTS = (CLOCK, ENERGY, EDGE_BYTES, TOP_BYTES)

METRICS = (
    ACCURACY,
    *OUTCOMES,
    *MARKET,
    *COSTS,
    IN_TIME,
    EPSILON,
    PROFIT,
    BELOW_COST,
    STAYED,
    LOCAL_ACCURACY,
    LOCAL_LOSS,
)
"""What ``runs.csv``, ``summary.csv`` and ``differences.csv`` hold of every run."""

BY_BEHAVIOUR = (
    _percent("seated_percent", "rounds selected (%)", "seated_percent", "mean", ".1f"),
    _amount("pay_per_round", "pay per round", "pay_per_round", "mean", ".1f"),
)
"""The columns of ``MethodRuns.behaviours``."""


class Score(NamedTuple):
    """How a task rates a model: by its accuracy, or by its R².

    Attributes:
        final: the score after the last round.
        in_time: the last score within ``stop.seconds``.
        for_money: the last score within ``stop.spent``.
        unit: what follows a value.
        gap: what follows a difference.
    """

    name: str
    final: Metric
    in_time: Metric
    for_money: Metric
    unit: str
    gap: str

    @staticmethod
    def of(rounds: pd.DataFrame) -> "Score":
        """Return the score that some rows of ``rounds.csv`` have."""
        is_regression = "validation_r2" in rounds and rounds["accuracy"].isna().all()
        return REGRESSION if is_regression else CLASSIFICATION

    @property
    def label(self) -> str:
        """The name with the unit, for an axis."""
        return f"{self.name} ({self.unit})" if self.unit else self.name

    @property
    def validation(self) -> str:
        """The column that holds the score on the validation set."""
        return f"validation_{self.final.column}"

    def text(self, value: float) -> str:
        """Format a value of ``rounds.csv`` for a line of progress."""
        return number(value, ".1%" if self.unit else ".3f")

    def say(self, value: float, spec: str) -> str:
        """Format a value in the scale of ``final`` for a sentence: ``72%`` or ``R² = 0.4``."""
        text = number(value, spec)
        return f"{text}{self.unit}" if self.unit else f"{self.name} = {text}"


CLASSIFICATION = Score("accuracy", ACCURACY, IN_TIME, FOR_MONEY, "%", " points")
REGRESSION = Score("R²", R2, R2_IN_TIME, R2_FOR_MONEY, "", "")
