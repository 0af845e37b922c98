"""Comparing the contribution measures that runs recorded side by side with ``also_measure``."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from scopefl.report.frames import interval_frame
from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import AMOUNT, CORRELATION, SHARE, Metric, column_metric
from scopefl.report.section import Section
from scopefl.report.statistics import Interval, mean_interval
from scopefl.report.tables import MEANS, Table
from scopefl.runfolder.folder import StoredRun, open_run
from scopefl.runfolder.records import measure_columns

_AGREEMENT = (
    column_metric("error", "mean error", ".4f", AMOUNT),
    column_metric("rank_correlation", "rank correlation", ".2f", CORRELATION),
    column_metric("coalitions", "coalitions a round", ".0f", AMOUNT),
)
_DETECTION = (
    column_metric("auc_in_round", "AUC in a round", ".2f", SHARE),
    column_metric("auc_in_run", "AUC over the run", ".2f", SHARE),
    column_metric("noise_correlation", "rank correlation with clean labels", ".2f", CORRELATION),
)
# The updates that reach the measures. One that is not finite by itself gets no value from any.
_VALUED = ("delivered", "rejected", "non_finite")


def rank_correlation(first: ArrayLike, second: ArrayLike) -> float:
    """Return Spearman's rank correlation.

    It is 0 if one side is all ties, which is its mean over the ways to break them.
    """
    ranks = [pd.Series(np.asarray(values, float)).rank() for values in (first, second)]
    if any(each.nunique() < 2 for each in ranks):
        return 0.0
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1])


def detection_auc(values: "pd.Series[float]", is_bad: "pd.Series[bool]") -> float:
    """Return the chance that a bad client is valued below a good one, with ties as a half."""
    bad, good = int(is_bad.sum()), int((~is_bad).sum())
    if not (bad and good):
        return math.nan
    return float((values.rank()[~is_bad].sum() - good * (good + 1) / 2) / (bad * good))


def measure_scores(run: StoredRun) -> dict[str, dict[str, float]]:
    """Return how each of a run's measures did, by its name, with the run's own first."""
    further = measure_columns(run.config, "contribution")
    rows = run.clients[run.clients["status"].isin(_VALUED)]
    rows = rows.dropna(subset=["contribution", *further], how="all")
    scores = {}
    for column in ("contribution", *further):
        if column not in further and rows[column].isna().all():
            continue
        suffix = column.removeprefix("contribution")
        found = {"coalitions": float(run.rounds[f"coalitions{suffix}"].mean())}
        found |= _detection(rows, column)
        if column in further:
            scores[suffix.removeprefix("_")] = found | _agreement(rows, column)
        else:
            scores[f"{run.config['contribution']['name']} (the run's own)"] = found
    return scores


def _with_rejected_last(rows: pd.DataFrame, column: str) -> "pd.Series[float]":
    """Return a measure's values, without the rounds in which it valued nobody."""
    values = rows[column][rows.groupby("round")[column].transform("count") > 0]
    return values.fillna(-math.inf)


def _agreement(rows: pd.DataFrame, column: str) -> dict[str, float]:
    """Compare a measure with the run's own, among each server's clients in each round."""
    pairs = pd.DataFrame(
        {name: _with_rejected_last(rows, name) for name in ("contribution", column)}
    )
    groups = pairs.dropna().groupby([rows["round"], rows["server"]])
    correlations = [
        rank_correlation(group["contribution"], group[column])
        for _, group in groups
        if group["contribution"].nunique() > 1  # Otherwise there is no order to agree with.
    ]
    return {
        "error": (rows[column] - rows["contribution"]).abs().mean(),
        "rank_correlation": mean_interval(correlations).mean,
    }


def _detection(rows: pd.DataFrame, column: str) -> dict[str, float]:
    """Say how well a measure tells bad clients from good ones, in one round and by mean rank."""
    values = _with_rejected_last(rows, column)
    rows = rows.loc[values.index].assign(value=values)
    rows["is_bad"] = (rows["behaviour"] != "honest") & (rows["label_noise"] != 0)
    rounds = rows.groupby("round")
    rows["place"] = (rounds["value"].rank() - 0.5) / rounds["value"].transform("size")
    in_rounds = [detection_auc(each["value"], each["is_bad"]) for _, each in rounds]
    clients = rows.groupby("client").agg(
        place=("place", "mean"), is_bad=("is_bad", "first"), noise=("label_noise", "first")
    )
    # Clients who are bad in another way have no level of noise.
    graded = clients[clients["noise"].notna() | ~clients["is_bad"]].fillna({"noise": 0})
    has_levels = graded["noise"].nunique() > 1
    return {
        "auc_in_round": mean_interval(in_rounds).mean,
        "auc_in_run": detection_auc(clients["place"], clients["is_bad"]),
        "noise_correlation": rank_correlation(graded["place"], -graded["noise"])
        if has_levels
        else math.nan,
    }


def _intervals(section: Section, method: MethodRuns) -> dict[str, dict[str, Interval]]:
    """Return each measure's scores over a method's seeds, or nothing without ``also_measure``."""
    runs = section.runs[method.label]
    by_seed = [measure_scores(open_run(r.folder)) for r in runs if r.settings.get("also_measure")]
    return {
        measure: {
            name: mean_interval(seed.get(measure, {}).get(name, math.nan) for seed in by_seed)
            for name in (metric.name for metric in _AGREEMENT + _DETECTION)
        }
        for measure in dict.fromkeys(measure for seed in by_seed for measure in seed)
    }


def measure_tables(section: Section) -> Iterator[Table]:
    """Yield how the measures agree with each run's own, and how well they find bad clients."""
    found = [
        (method.label, measure, scores)
        for method in section.methods
        for measure, scores in _intervals(section, method).items()
    ]
    agreement = (
        f"Contribution measures against the run's own: {MEANS} The error is absolute, and means "
        "little between measures in different units. Ranks are among one server's clients."
    )
    detection = (
        f"How well each contribution measure finds the bad clients: {MEANS} The AUC is the chance "
        "that a bad client is valued below a good one, so 0.5 is guessing."
    )
    for name, caption, columns in (
        ("measures", agreement, _AGREEMENT),
        ("detection", detection, _DETECTION),
    ):
        shown = [each for each in columns if any(scores[each.name].n for _, _, scores in found)]
        rows = [
            [method, measure, *(_cell(each, scores[each.name]) for each in shown)]
            for method, measure, scores in found
        ]
        if shown:
            yield Table(name, caption, ["method", "measure", *(each.title for each in shown)], rows)


def _cell(metric: Metric, found: Interval) -> str:
    """Return the mean with its interval, or alone if all the seeds agree."""
    low, high = found.ends
    return format(found.mean, metric.spec) if low == high else metric.text(found)


def measure_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return every score of every measure of the methods that have ``also_measure``."""
    rows = [
        (section.title, method.label, measure, name, *found)
        for section in sections
        for method in section.methods
        for measure, scores in _intervals(section, method).items()
        for name, found in scores.items()
    ]
    return interval_frame(rows, ["setting", "method", "measure", "metric"])
