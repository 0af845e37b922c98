"""The market track's results as tables and as files."""

from pathlib import Path

import pandas as pd

from scopefl.report.metrics import AMOUNT, ANY, PERCENT, Metric, column_metric
from scopefl.report.statistics import mean_interval, paired_difference
from scopefl.report.tables import Table
from scopefl.study.bench.market.lies import LIES
from scopefl.study.bench.tracks import write_page

INTERVALS = "Each figure is a mean over the seeds, with its 95% t interval where there is one."


_ACCURACIES = (
    column_metric("accuracy", "accuracy with truthful clients, %", ".1f", PERCENT),
    column_metric("accuracy_learning", "accuracy with learners, %", ".1f", PERCENT),
)
_GAINS = (
    *(column_metric(f"gain_{kind}", f"gain by {kind}, %", ".0f", AMOUNT) for kind in LIES),
    column_metric("gain_effort_trained", "gain by effort in real training, %", "+.0f", ANY),
)
_CLIENTS = (
    column_metric("below_cost", "truthful clients' seats paid below cost, %", ".0f", PERCENT),
    column_metric("below_cost_learning", "learners' seats paid below cost, %", ".0f", PERCENT),
    column_metric("stayed", "learners who stayed, %", ".0f", PERCENT),
)


def all_tables(runs: pd.DataFrame, newcomer: str | None = None) -> list[Table]:
    """Return the track's tables. In each, the most accurate with truthful clients comes first."""
    order = runs.groupby("method", sort=False)["accuracy"].mean().sort_values(ascending=False)
    methods = {name: runs[runs["method"] == name].set_index("seed") for name in order.index}

    def table(name: str, caption: str, columns: tuple[Metric, ...]) -> Table:
        rows = [
            [method, *(_cell(column, own[column.column]) for column in columns)]
            for method, own in methods.items()
        ]
        return Table(name, caption, ["mechanism", *(column.title for column in columns)], rows)

    reference = newcomer or order.index[0]
    accuracy = table(
        "accuracy",
        "Test accuracy in % for the same total budget, with truthful clients and with learning "
        "ones. The differences are paired by seed.",
        _ACCURACIES,
    )
    for column, clients_are in zip(_ACCURACIES, ("truthful", "learners"), strict=True):
        accuracy.header.append(f"{clients_are}: points above {reference}")
        for row, own in zip(accuracy.rows, methods.values(), strict=True):
            lead = paired_difference(own[column.column], methods[reference][column.column])
            row.append("-" if row[0] == reference else lead.text("+.1f"))
    lies = table(
        "lies",
        "The most that one client was found to gain by each kind of lie, in % of its profit. The "
        "last column is the mean gain of a fifth of the clients, who shirk in real training.",
        _GAINS,
    )
    clients = table(
        "clients",
        "The % of seats that were paid less than they cost, with truthful and with learning "
        "clients, and the % of the learning clients who stayed to the end.",
        _CLIENTS,
    )
    return [accuracy, lies, clients]


def write_leaderboard(runs: pd.DataFrame, newcomer: str | None, folder: Path) -> Path:
    """Write the page, its tables as LaTeX and ``runs.csv``, and return the page."""
    opening = ["# Market leaderboard", INTERVALS]
    return write_page(folder, opening, all_tables(runs, newcomer), {"runs": runs})


def _cell(column: Metric, values: "pd.Series[float]") -> str:
    """Return the mean with its interval, or alone if all the seeds agree."""
    return column.text(mean_interval(values if values.nunique() > 1 else values[:1]))
