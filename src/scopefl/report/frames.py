"""The long tables of a report, which it offers as DataFrames and writes as CSV files."""

import math
from collections.abc import Sequence
from itertools import permutations

import pandas as pd

from scopefl.report.metrics import BY_BEHAVIOUR, WITHIN_LIMITS
from scopefl.report.section import Section
from scopefl.report.statistics import log_mean, mean_interval

_INTERVAL = ["mean", "low", "high", "seeds"]


def run_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return a row for each run, with its metrics."""
    frames = []
    for section in sections:
        for method in section.methods:
            runs = section.runs[method.label]
            columns = {
                "setting": section.title,
                "method": method.label,
                "folder": {run.seed: run.name for run in runs},
                **{metric.name: method.by_seed(metric) for metric in section.all_metrics},
                "warning": {run.seed: run.warning or "" for run in runs},
            }
            frames.append(pd.DataFrame(columns))
    table = pd.concat(frames).rename_axis("seed").reset_index()
    return table.assign(warning=table.pop("warning"))  # Last, even after a later world's metrics.


def round_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return a row for each round of each run."""
    frames = [
        method.rounds.assign(world=section.title, method=method.label)
        for section in sections
        for method in section.methods
    ]
    table = pd.concat(frames).drop(columns=[metric.column for metric in WITHIN_LIMITS])
    return table.set_index(["world", "method", "seed"]).reset_index()


def summary_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return each method's mean of each metric."""
    rows = [
        (section.title, method.label, metric.name, *method.mean(metric))
        for section in sections
        for method in section.methods
        for metric in section.all_metrics
    ]
    return interval_frame(rows, ["setting", "method", "metric"])


def difference_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return each method's lead over each other one, in each metric."""
    rows = [
        (section.title, method.label, other.label, metric.name, *method.minus(other, metric))
        for section in sections
        for method, other in permutations(section.methods, 2)
        for metric in section.all_metrics
    ]
    return interval_frame(rows, ["setting", "method", "minus", "metric"])


def behaviour_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return how often the clients of each behaviour were selected, and what they were paid."""
    rows = [
        (section.title, method.label, behaviour, metric.name, *mean_interval(seeds[metric.column]))
        for section in sections
        for method in section.methods
        for behaviour, seeds in method.behaviours.groupby("behaviour")
        for metric in BY_BEHAVIOUR
    ]
    return interval_frame(rows, ["setting", "method", "behaviour", "metric"])


def time_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return each method's simulated seconds and joules to the target."""
    rows = []
    for section in sections:
        race = section.race
        if not race:
            continue
        for method in section.methods:
            seconds = race.seconds(method)
            time = map(math.exp, log_mean(seconds)[:3])
            energy = map(math.exp, log_mean(race.joules(method))[:3])
            counts = len(seconds), seconds.count()
            rows.append((section.title, method.label, race.target, *time, *counts, *energy))
    joules = ["joules", "joules_low", "joules_high"]
    return pd.DataFrame(
        rows, columns=["setting", "method", "target", *_INTERVAL, "reached", *joules]
    )


def interval_frame(rows: Sequence[tuple[object, ...]], keys: list[str]) -> pd.DataFrame:
    """Return rows of some keys and an ``Interval`` as a table, without those that have no mean."""
    table = pd.DataFrame(rows, columns=[*keys, *_INTERVAL])
    return table[table["seeds"] > 0].reset_index(drop=True)
