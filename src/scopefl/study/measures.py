"""The number by which a run is tuned or ranked."""

import math

import pandas as pd

from scopefl.report.metrics import Score


def closing(rounds: pd.DataFrame, column: str, share: float, seconds: float | None) -> float:
    """Return a column's mean over the rounds that end in the last ``share`` of a run.

    If none does, the latest round counts. Given ``seconds``, the share is of that simulated time,
    and a round that ends after it does not count: it would favour methods with long rounds.
    """
    place = rounds["round"] if seconds is None else rounds["clock_seconds"]
    end = place.max() if seconds is None else seconds
    values = rounds[column][place <= end].astype(float).dropna()
    late = values[place[values.index] > (1 - share) * end]
    return float(late.mean() if len(late) else values.iloc[-1] if len(values) else math.nan)


def validation_score(rounds: pd.DataFrame, share: float, seconds: float | None) -> float:
    """Return the closing validation accuracy, or a regression's R².

    A run that has diverged, or in which no round ended in time, is worse than any other.
    """
    column = Score.of(rounds).validation
    found = closing(rounds, column, share, seconds)
    return -math.inf if math.isnan(found + rounds[column].iloc[-1]) else found
