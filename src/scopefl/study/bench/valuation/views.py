"""The valuation track's scores as tables, as a figure and as files."""

from functools import partial
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from scopefl.report.metrics import CORRELATION, Metric, column_metric
from scopefl.report.style import PAGE, dress, new_figure
from scopefl.report.tables import Table
from scopefl.study.bench.tracks import draw_seeds, write_page
from scopefl.study.bench.valuation.scores import RESHUFFLED, RETRAINED, lead, level

_RIVALS = ("shapley", "size", "random")

_correlation = partial(column_metric, bounds=CORRELATION)


_TABLES = {
    "agreement": (
        "Rank correlation with the retrained Shapley values, with all eight clients at one server "
        "and at two servers of four, and with how clean the clients' data is.",
        (
            _correlation("correlation", "with retraining, one server"),
            _correlation("correlation_at_four", "with retraining, two servers"),
            _correlation("noise_correlation", "with data quality"),
        ),
    ),
    "removal": (
        "Test accuracy in % after retraining without the 1 to 4 clients valued highest (lower is "
        "better) and lowest (higher is better).",
        (
            column_metric("without_highest", "without highest", ".1f"),
            column_metric("without_lowest", "without lowest", ".1f"),
        ),
    ),
    "pay": (
        "The % of a budget that goes to other clients than the retrained values would give it to, "
        "if it is split by the summed values, and by each round's min-max scores.",
        (
            column_metric("misplaced", "% misplaced, by values", ".1f"),
            column_metric("misplaced_by_scores", "% misplaced, by scores", ".1f"),
        ),
    ),
    "fairness": (
        "The gap between twins, the value of an empty update, and the gain from copying one's data "
        "or splitting into two clients, in % of the mean absolute value. 0 is fair.",
        (
            column_metric("twin_gap", "gap between twins, %", ".0f"),
            column_metric("empty_value", "value of zeros, %", "+.0f"),
            column_metric("copy_gain", "gain by copying, %", "+.0f"),
            column_metric("split_gain", "gain by splitting, %", "+.0f"),
        ),
    ),
    "change": (
        "How far a client's value moves, in % of the mean absolute value, with other clients at "
        "its server, with another validation sample, and with another seed.",
        (
            column_metric("change_with_others", "other clients", ".0f"),
            column_metric("change_with_validation", "validation", ".0f"),
            column_metric("change_with_seed", "seed", ".0f"),
        ),
    ),
    "order": (
        "Rank correlation between the values before and after the same three changes.",
        (
            _correlation("order_with_others", "other clients"),
            _correlation("order_with_validation", "validation"),
            _correlation("order_with_seed", "seed"),
        ),
    ),
    "cost": (
        "The cost of valuing 8 clients for 10 rounds. Shipped seconds are from another machine, so "
        "compare the last column, which divides them by those of the training.",
        (
            column_metric("coalitions", "coalitions", ".0f"),
            column_metric("seconds", "seconds"),
            column_metric("times_training", "x training", ".1f"),
        ),
    ),
}
INTERVALS = (
    "Each figure is a mean over the worlds, with its 95% t interval over the seeds. The rows in "
    "parentheses are not measures: they are the ground truth, and the same under another seed."
)


def ranked(runs: pd.DataFrame) -> list[str]:
    """Return the methods by their mean rank correlation with retraining, the best first."""
    means = runs.groupby("method", sort=False)["correlation"].mean()
    return list(means.sort_values(ascending=False, kind="stable").index)


def worlds_table(runs: pd.DataFrame) -> Table:
    """Return each method's rank correlation with retraining in each world."""
    worlds = dict(list(runs.groupby("world", sort=False)))
    rows = [
        [method, *(_cell(own, method, _correlation("correlation", "")) for own in worlds.values())]
        for method in ranked(runs)
        if method != RETRAINED
    ]
    caption = "Rank correlation with the retrained Shapley values in each world."
    return Table("worlds", caption, ["measure", *map(str, worlds)], rows)


def score_tables(runs: pd.DataFrame) -> list[Table]:
    """Return a table for each subject, over all worlds."""
    tables = []
    for name, (caption, all_columns) in _TABLES.items():
        columns = [column for column in all_columns if column.name in runs]
        rows = [[m, *(_cell(runs, m, column) for column in columns)] for m in ranked(runs)]
        filled = [row for row in rows if {*row[1:]} != {"-"}]
        tables.append(Table(name, caption, ["measure", *(each.title for each in columns)], filled))
    return tables


def own_table(runs: pd.DataFrame, newcomer: str) -> Table:
    """Return the newcomer's lead in rank correlation over the best other measure, and the usual."""
    measures = [method for method in ranked(runs) if method not in (RETRAINED, RESHUFFLED)]
    others = [method for method in measures if method != newcomer]
    rivals = list(dict.fromkeys([others[0], *(each for each in _RIVALS if each in others)]))
    parts = {"all": runs, **dict(list(runs.groupby("world", sort=False)))}
    rows = [
        [str(world), *(lead(own, newcomer, rival, "correlation").text("+.2f") for rival in rivals)]
        for world, own in parts.items()
    ]
    means = runs.groupby("method")["correlation"].mean()
    place = 1 + sum(means[method] > means[newcomer] for method in others)  # A tie shares its place.
    caption = (
        f"{newcomer} is number {place} of {len(measures)} by rank "
        "correlation with retraining. These are its leads, paired by seed."
    )
    return Table("yours", caption, ["world", *(f"over {rival}" for rival in rivals)], rows)


def all_tables(runs: pd.DataFrame, newcomer: str | None) -> list[Table]:
    """Return every table of the leaderboard, with the newcomer's own last."""
    agreement, *others = score_tables(runs)
    own = [own_table(runs, newcomer)] if newcomer else []
    return [agreement, worlds_table(runs), *others, *own]


def _cell(runs: pd.DataFrame, method: str, column: Metric) -> str:
    """Return a method's mean with its interval, or alone if both ends would look the same."""
    found = level(runs, method, column.name)
    if found.n > 1 and len({float(format(end, column.spec)) for end in found.ends}) == 1:
        return format(found.mean, column.spec)
    return column.text(found)


def correlation_figure(runs: pd.DataFrame, newcomer: str | None) -> Figure:
    """Draw each measure's rank correlation with retraining in each world."""
    order = [method for method in ranked(runs) if method not in (RETRAINED, RESHUFFLED)]
    figure = new_figure(
        "Rank correlation with the Shapley values of retraining, for 8 Fashion-MNIST clients",
        "A dot is the mean, and a stroke a seed. The line is what retraining under another seed "
        "reaches.",
        PAGE,
        1.1 + 0.17 * len(order),
    )
    worlds = runs.groupby("world", sort=False)
    panels = figure.subplots(1, len(worlds), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (world, own) in zip(panels, worlds, strict=True):
        correlations = own.pivot(index="seed", columns="method", values="correlation")
        draw_seeds(axes, correlations, order, newcomer, RESHUFFLED)
        dress(axes, "rank correlation", title=str(world))
    panels[0].set_xlim(-1.1, 1.1)
    return figure


def write_leaderboard(runs: pd.DataFrame, newcomer: str | None, folder: Path) -> Path:
    """Write the page, its figure, its tables as LaTeX and ``runs.csv``, and return the page."""
    tables, figure = all_tables(runs, newcomer), correlation_figure(runs, newcomer)
    picture = "![Rank correlation by world](leaderboard.png)"
    opening = ["# Valuation leaderboard", INTERVALS, picture]
    return write_page(folder, opening, tables, {"runs": runs}, figure)
