"""Scoring what a measure said in a game against the ground truth."""

import math
from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from scopefl.report.contributions import rank_correlation
from scopefl.report.statistics import Interval, mean_interval
from scopefl.study.bench.valuation.games import CLIENTS, NOISE_LEVELS
from scopefl.study.bench.valuation.retraining import Truth
from scopefl.study.bench.valuation.trials import Roles, Row

RETRAINED, RESHUFFLED = "(retraining)", "(retraining, other seed)"
"""The rows of the ground truth itself, and of the same under other batches."""

_MOST_REMOVED = 4
_COMPARED_TRIALS = {
    "others": ("servers", "other servers"),
    "validation": ("plain", "validation"),
    "seed": ("plain", "seed"),
}


def reference_rows(truth: Truth) -> list[Row]:
    """Return the retrained values as if they were a measure's."""
    values, again = truth.values(), truth.reshuffled_values()
    return [
        Row(truth.setting, truth.seed, RETRAINED, {"plain": values, "seed": again}),
        Row(truth.setting, truth.seed, RESHUFFLED, {"plain": again}),
    ]


def score_row(row: Row, truth: Truth) -> dict[str, float]:
    """Return a row's columns of ``runs.csv``. Those of trials that it lacks are left out."""
    values, true_values = row.values["plain"], truth.values()
    scores = {
        "correlation": rank_correlation(values, true_values),
        "without_highest": 100 * accuracy_without_highest(values, truth),
        "without_lowest": 100 * accuracy_without_highest(np.negative(values).tolist(), truth),
        "misplaced": 100 * misplaced(values, true_values),
    }
    if row.setting in NOISE_LEVELS:
        scores["noise_correlation"] = -rank_correlation(values, NOISE_LEVELS[row.setting])
    if row.pay:
        scores["correlation_at_four"] = rank_correlation(row.values["servers"], true_values)
        scores["misplaced_by_scores"] = 100 * misplaced(row.pay, true_values)
        scores |= _fairness(row)
    for name, trials in _COMPARED_TRIALS.items():
        if {*trials} <= row.values.keys():
            first, second = (row.values[trial] for trial in trials)
            change = np.abs(np.subtract(first, second)).mean()
            scores[f"change_with_{name}"] = _percent(change, [*first, *second])
            is_same = first == second
            scores[f"order_with_{name}"] = 1.0 if is_same else rank_correlation(first, second)
    if row.coalitions is not None:
        scores["coalitions"] = row.coalitions
    if row.seconds is not None and row.training_seconds:
        scores["seconds"] = row.seconds
        scores["times_training"] = row.seconds / row.training_seconds
    return scores


def accuracy_without_highest(values: Sequence[float], truth: Truth) -> float:
    """Return the retrained accuracy without the 1, 2, 3 and 4 clients valued highest, as a mean.

    Where values tie, it is the mean over all the ways to break the tie.
    """
    accuracies = []
    for count in range(1, _MOST_REMOVED + 1):
        highest = sorted(values)[-count:]
        removed = (set(some) for some in combinations(CLIENTS, count))
        chosen = [some for some in removed if sorted(values[c] for c in some) == highest]
        accuracies.append(np.mean([truth.accuracy(set(CLIENTS) - some) for some in chosen]))
    return float(np.mean(accuracies))


def misplaced(values: Sequence[float], true_values: Sequence[float]) -> float:
    """Return the share of a budget that goes to the wrong clients if it is split by ``values``."""
    return float(np.abs(_shares(values) - _shares(true_values)).sum() / 2)


def _shares(values: Sequence[float]) -> np.ndarray:
    """Split 1 in proportion to the positive values, or equally if there are none."""
    positive = np.maximum(values, 0.0)
    weights: np.ndarray = positive if positive.any() else np.ones(len(values))
    shares: np.ndarray = weights / weights.sum()
    return shares


def _fairness(row: Row) -> dict[str, float]:
    roles = Roles.of(row.game)
    twins, before = row.values["twins"], row.values["servers"]
    copied, split = row.values["copy"], row.values["split"]
    subject = roles.subject
    working = [value for client, value in enumerate(twins) if client != roles.empty]
    return {
        "twin_gap": _percent(abs(twins[subject] - twins[roles.twin]), working),
        "empty_value": _percent(twins[roles.empty], working),
        "copy_gain": _percent(copied[subject] - before[subject], before),
        "split_gain": _percent(split[subject] + split[-1] - before[subject], before),
    }


def _percent(amount: float, values: Sequence[float]) -> float:
    """Return an amount in percent of the mean absolute value, so that units do not matter."""
    typical = float(np.abs(values).mean())
    return 100 * float(amount) / typical if typical else math.nan


def score_table(rows: Iterable[Row], truths: Iterable[Truth]) -> pd.DataFrame:
    """Return ``runs.csv``: the scores of each measure in each game, and those of retraining."""
    by_game = {truth.game: truth for truth in truths}
    references = [row for truth in by_game.values() for row in reference_rows(truth)]
    return pd.DataFrame(
        {"world": row.setting, "method": row.measure, "seed": row.seed}
        | score_row(row, by_game[row.game])
        for row in (*rows, *references)
    )


def by_seed(runs: pd.DataFrame, method: str, column: str) -> "pd.Series[float]":
    """Return a method's score under each seed, as the mean over the worlds that have one."""
    return runs[runs["method"] == method].groupby("seed")[column].mean()


def level(runs: pd.DataFrame, method: str, column: str) -> Interval:
    """Return a method's mean score with its 95% interval over the seeds."""
    return mean_interval(by_seed(runs, method, column))


def lead(runs: pd.DataFrame, method: str, rival: str, column: str) -> Interval:
    """Return a method's score minus a rival's, paired by seed."""
    return mean_interval(by_seed(runs, method, column) - by_seed(runs, rival, column))
