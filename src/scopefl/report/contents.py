"""What a report holds. To add a table, a figure or a CSV file, add its function to a list here.

A function for tables or figures takes one world's ``Section``, and gives nothing if the runs lack
what it shows. A new number for each run needs only a ``Metric`` in ``metrics.py``.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import pandas as pd

from scopefl.report import contributions, frames, gains, plots, tables
from scopefl.report.metrics import CLOCK, LATENCY, REWARD, ROUNDS, SPENT_SO_FAR
from scopefl.report.section import FigureMakers, Section


def score_figures(section: Section) -> FigureMakers:
    """Return the accuracy or R² by round and by simulated time. The main result comes first."""
    methods, heading = section.methods, section.heading
    by_round: FigureMakers = {
        section.score.final.column: partial(plots.accuracy_figure, methods, heading)
    }
    if not section.race:
        return by_round
    by_time: FigureMakers = {"time": partial(plots.time_figure, methods, heading, section.race)}
    return by_time | by_round if section.is_about_time else by_round | by_time


def money_figures(section: Section) -> FigureMakers:
    """Return the accuracy or R² against the money spent."""
    if not section.is_about_money:
        return {}
    score, heading = section.score.final, section.heading
    return {
        "money": partial(plots.curve_figure, section.methods, score, heading, along=SPENT_SO_FAR)
    }


def requested_figures(section: Section) -> FigureMakers:
    """Return the curve of the clients' own results, and of each metric that the runs asked for."""
    along = CLOCK if section.is_about_time else ROUNDS
    metrics = {section.local_metric.column: section.local_metric} if section.tests_clients else {}
    metrics |= {metric.name: metric for metric in section.requested_metrics}
    makers: FigureMakers = {}
    for name, metric in metrics.items():
        # A column that one method logs is empty for the others, which then stay off the legend.
        shown = [each for each in section.methods if each.curves(metric).notna().any(axis=None)]
        methods = shown or section.methods
        makers[name] = partial(plots.curve_figure, methods, metric, section.heading, along=along)
    return makers


def outcome_figures(section: Section) -> FigureMakers:
    """Return the spread of pay and latency, and the differences from the baseline."""
    methods, heading = section.methods, section.heading
    makers: FigureMakers = {
        "reward": partial(plots.box_figure, methods, REWARD, heading),
        "latency": partial(plots.box_figure, methods, LATENCY, heading),
    }
    if section.rivals:
        metrics = section.score.final, REWARD, LATENCY
        makers["differences"] = partial(
            plots.difference_figure, section.rivals, section.baseline, metrics, heading
        )
    return makers


def behaviour_figures(section: Section) -> FigureMakers:
    """Return selection and pay by behaviour, if some clients are not honest."""
    if not section.has_scenario:
        return {}
    return {"behaviour": partial(plots.behaviour_figure, section.methods, section.heading)}


TABLES: list[Callable[[Section], Iterable[tables.Table]]] = [
    tables.outcome_tables,
    gains.gain_tables,
    tables.privacy_tables,
    tables.requested_tables,
    tables.cost_tables,
    tables.money_tables,
    tables.market_tables,
    tables.behaviour_tables,
    contributions.measure_tables,
]
"""Each table is shown on the page, in this order, and written as ``NAME.tex``."""

FIGURES: list[Callable[[Section], FigureMakers]] = [
    score_figures,
    money_figures,
    requested_figures,
    gains.gain_figures,
    outcome_figures,
    behaviour_figures,
]
"""Each figure is shown on the page, in this order, and written as ``NAME.png`` and ``NAME.pdf``."""

FRAMES: dict[str, Callable[[Sequence[Section]], pd.DataFrame]] = {
    "runs": frames.run_rows,
    "summary": frames.summary_rows,
    "differences": frames.difference_rows,
    "behaviours": frames.behaviour_rows,
    "measures": contributions.measure_rows,
    "gains": gains.gain_rows,
    "times": frames.time_rows,
}
"""Each has a ``setting`` column, is an attribute of ``Report``, and is written as ``NAME.csv``."""


def tables_of(section: Section) -> list[tables.Table]:
    """Return all of a section's tables."""
    return [table for make in TABLES for table in make(section)]


def figures_of(section: Section) -> FigureMakers:
    """Return the functions that draw all of a section's figures."""
    return {name: maker for make in FIGURES for name, maker in make(section).items()}
