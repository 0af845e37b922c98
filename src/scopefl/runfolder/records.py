"""The rows of ``rounds.csv`` and ``clients.csv``. None and NaN are written as empty cells.

A column with a default is one that an earlier release lacked. Its folders read as empty there.
"""

from typing import NamedTuple

OF_REGRESSION = ("r2", "rmse", "validation_r2")
"""The columns of ``rounds.csv`` that a regression has in place of the accuracies."""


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
