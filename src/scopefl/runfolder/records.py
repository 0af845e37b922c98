"""The rows of ``rounds.csv`` and ``clients.csv``. None and NaN are written as empty cells.

A new column goes at the end of its row, with the default None. It then reads as empty in the
tables that lack it.
"""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Self

from scopefl.config.schema import REGRESSION_METRICS
from scopefl.errors import InputError
from scopefl.methods.references import as_list, label

_MOST_LOGGED = 100


class RoundRow(NamedTuple):
    round: int
    accuracy: float
    loss: float
    validation_accuracy: float
    mean_reward: float | None
    mean_latency_ms: float | None
    welfare: float
    optimal_welfare: float
    blocking_pairs: int
    pareto_efficient: bool
    matched: int
    dropped: int
    misreports: int
    seat_gini: float
    reward_gini: float
    gas: int | None
    seconds: float
    clock_seconds: float | None = None
    edge_bytes: int | None = None
    top_bytes: int | None = None
    spread: float | None = None
    epsilon: float | None = None
    attack_success: float | None = None
    joules: float | None = None
    coalitions: int | None = None
    spent: int | None = None
    server_seconds: float | None = None
    local_accuracy: float | None = None
    local_loss: float | None = None


class ClientRow(NamedTuple):
    round: int
    client: int
    server: int | None
    behaviour: str
    samples: int
    status: str
    offer: int | None
    ask: int | None
    contribution: float | None
    contribution_se: float | None
    score: float
    reward: int
    latency_ms: float | None
    places_gained: int | None
    name: str | None = None
    reason: str | None = None
    training_loss: float | None = None
    needed_seconds: float | None = None
    joules: float | None = None
    staleness: int | None = None
    x: float | None = None
    y: float | None = None
    label_noise: float | None = None
    cost: float | None = None
    profit: float | None = None
    local_accuracy: float | None = None
    local_loss: float | None = None


def metric_names(settings: Mapping[str, Any]) -> list[str]:
    """Return the columns that a run's task and its ``metrics`` add to ``rounds.csv``."""
    names = list(REGRESSION_METRICS) if settings["task"] == "regression" else []
    names += [label(metric).strip("<>") for metric in as_list(settings["metrics"])]
    return list(dict.fromkeys(names))


def measure_columns(settings: Mapping[str, Any], prefix: str) -> list[str]:
    """Return the columns that ``also_measure`` adds.

    Their ``prefix`` is "contribution" in ``clients.csv``, and "coalitions" in ``rounds.csv``.
    """
    return [f"{prefix}_{label(each).strip('<>')}" for each in as_list(settings["also_measure"])]


def round_titles(settings: Mapping[str, Any]) -> list[str]:
    """Return the columns of ``rounds.csv`` that follow from a run's settings."""
    return [*RoundRow._fields, *metric_names(settings), *measure_columns(settings, "coalitions")]


def client_titles(settings: Mapping[str, Any]) -> list[str]:
    """Return the columns of ``clients.csv`` that follow from a run's settings."""
    return [*ClientRow._fields, *measure_columns(settings, "contribution")]


class LoggedColumns(NamedTuple):
    """The columns that a run's methods have added to its two tables with ``log``."""

    rounds: tuple[str, ...] = ()
    clients: tuple[str, ...] = ()

    @classmethod
    def of(cls, info: Mapping[str, Any]) -> Self:
        """Return those that a ``run.json`` lists."""
        listed = info.get("logged", {})
        return cls(tuple(listed.get("rounds", ())), tuple(listed.get("clients", ())))

    def holds(self, rounds: Iterable[str], clients: Iterable[str]) -> bool:
        """Tell whether these names are all among the columns."""
        return {*rounds} <= {*self.rounds} and {*clients} <= {*self.clients}

    def extended(
        self, rounds: Iterable[str], clients: Iterable[str], settings: Mapping[str, Any]
    ) -> "LoggedColumns":
        """Return the columns with any new names at their ends, or refuse a name that is taken."""
        return LoggedColumns(
            _extended(self.rounds, rounds, round_titles(settings), "rounds.csv"),
            _extended(self.clients, clients, client_titles(settings), "clients.csv"),
        )


def _extended(
    logged: tuple[str, ...], names: Iterable[str], fixed: list[str], table: str
) -> tuple[str, ...]:
    for name in names:
        if name in logged:
            continue
        if name.lower() in map(str.lower, ("seed", *fixed, *logged)):
            raise InputError(f"{table} has a column {name!r} already; log under another name")
        if len(logged) == _MOST_LOGGED:
            raise InputError(
                f"with {name!r}, over {_MOST_LOGGED} columns are logged to {table}; log each "
                "value under the same name in every round"
            )
        logged += (name,)
    return logged


def check_metric_names(settings: Mapping[str, Any]) -> None:
    """Refuse a metric whose name cannot be that of a new column in ``rounds.csv``."""
    taken = {*RoundRow._fields, "seed", *map(str.lower, measure_columns(settings, "coalitions"))}
    for metric in as_list(settings["metrics"]):
        name = label(metric).strip("<>")
        is_reserved = name.lower() in REGRESSION_METRICS and metric not in REGRESSION_METRICS
        if name.lower() in taken or is_reserved or not name.isidentifier():
            raise InputError(
                f"the metric {name!r} cannot name a new column of rounds.csv; give each metric "
                "once, and its function a name that no column has"
            )
        taken.add(name.lower())
