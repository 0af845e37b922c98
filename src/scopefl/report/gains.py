"""Who gains by taking part: each client's own result, against the same client training alone."""

from collections.abc import Iterator, Sequence
from functools import partial

import pandas as pd
from matplotlib.figure import Figure

from scopefl.report.methods import MethodRuns, figure_labels
from scopefl.report.metrics import LOCAL_ACCURACY
from scopefl.report.section import FigureMakers, Section
from scopefl.report.statistics import mean_interval
from scopefl.report.style import add_legend, dress, new_figure
from scopefl.report.tables import MEANS, Table

_ABOUT_CLIENT = ["seed", "client", "name", "behaviour", "samples"]


def _sign(section: Section) -> int:
    """Return 1 if a client's result is an accuracy, and -1 if it is a loss."""
    return 1 if section.local_metric is LOCAL_ACCURACY else -1


def _alone_method(section: Section) -> MethodRuns | None:
    """Return the method that trains alone and tests each client. Of several it is the best."""
    found = [
        method
        for method in section.methods
        if section.settings[method.label].get("personal") == "all"
        and method.mean(section.local_metric).n
    ]
    sign = _sign(section)
    return max(found, key=lambda each: sign * each.mean(section.local_metric).mean, default=None)


def _final_results(section: Section, method: MethodRuns) -> pd.DataFrame:
    """Return each tested client's ``result`` after the last round of each seed."""
    rows, metric = section.clients(method), section.local_metric
    rows = rows[rows["round"] == rows.groupby("seed")["round"].transform("max")]
    return rows.assign(result=rows[metric.column] * metric.scale).dropna(subset="result")


def _gains(section: Section) -> dict[MethodRuns, pd.DataFrame]:
    """Return a row for each seed and client, for each method that can be set against alone."""
    baseline = _alone_method(section)
    if not baseline:
        return {}
    alone = _final_results(section, baseline).rename(columns={"result": "alone"})
    sign, found = _sign(section), {}
    for method in section.methods:
        if section.settings[method.label].get("personal") == "all":
            continue
        rows = _final_results(section, method)[[*_ABOUT_CLIENT, "result"]]
        rows = rows.merge(alone[["seed", "client", "alone"]], on=["seed", "client"])
        if len(rows):
            found[method] = rows.assign(gain=sign * (rows["result"] - rows["alone"]))
    return found


def _title(section: Section) -> str:
    is_accuracy = section.local_metric is LOCAL_ACCURACY
    return "gain in accuracy (points)" if is_accuracy else "fall in squared error"


def gain_rows(sections: Sequence[Section]) -> pd.DataFrame:
    """Return each client's result under each method and seed, its result alone, and its gain."""
    columns = ["setting", "method", *_ABOUT_CLIENT, "result", "alone", "gain"]
    frames = [
        rows.assign(setting=section.title, method=method.label)[columns]
        for section in sections
        for method, rows in _gains(section).items()
    ]
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=columns)


def gain_tables(section: Section) -> Iterator[Table]:
    """Yield the clients' mean gain under each method, and how many of them gain and lose."""
    rows = []
    for method, clients in _gains(section).items():
        gain, seeds = clients["gain"], clients["seed"]
        shares = (mean_interval(100 * each.groupby(seeds).mean()) for each in (gain > 0, gain < 0))
        rows.append(
            [
                method.label,
                str(seeds.nunique()),
                mean_interval(gain.groupby(seeds).mean()).text(f"+{section.local_metric.spec}"),
                *(share.text(".0f", LOCAL_ACCURACY.clip) for share in shares),
            ]
        )
    alone = _alone_method(section)
    if rows and alone:
        caption = (
            f"Each client's result on its own test examples, against {alone.label}, in which it "
            f"trains alone: {MEANS} With few test examples, a client may gain or lose by chance."
        )
        header = ["method", "seeds", _title(section), "clients who gain (%)", "who lose (%)"]
        yield Table("gains", caption, header, rows)


def gain_figures(section: Section) -> FigureMakers:
    """Return the figure of each client's gain, if some runs trained alone."""
    gains = _gains(section)
    return {"gains": partial(_gain_figure, section, gains)} if gains else {}


def _gain_figure(section: Section, gains: dict[MethodRuns, pd.DataFrame]) -> Figure:
    note = "A point is one client under one seed. Above the line, it does better than alone."
    figure = new_figure(section.heading, note)
    axes = figure.subplots()
    axes.axhline(0, color="black", linewidth=0.6)
    points = []
    for method, rows in gains.items():
        style = method.style._replace(linestyle="none").line(markersize=3)
        points += axes.plot(rows["samples"], rows["gain"], alpha=0.6, **style)
    dress(axes, "the client's training examples", _title(section))
    add_legend(axes, points, figure_labels(list(gains)))
    return figure
