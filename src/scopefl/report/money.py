"""What the money bought, and what the clients made of it."""

from collections.abc import Iterator
from functools import partial

from scopefl.report.figures.plots import curve_figure
from scopefl.report.metrics import BELOW_COST, PROFIT, SPENT, SPENT_SO_FAR, STAYED
from scopefl.report.section import Painters, Section
from scopefl.report.tables import MEANS, Table, difference_table, metric_table

_PAPERS = {"costs.name": "paper", "strategy.name": "truthful", "payment.name": "agreed"}


def money_tables(section: Section) -> Iterator[Table]:
    """Yield the score within ``stop.spent``, the pay, the clients' profit, and who stayed."""
    if not _is_about_money(section):
        return
    metrics = section.score.for_money, SPENT, PROFIT, BELOW_COST, STAYED
    caption = (
        f"Money: {MEANS} Profit is all the clients' pay minus their true costs. The share that was "
        "paid below cost is of all the run's seats."
    )
    yield metric_table(section, "money", caption, metrics)
    if section.rivals:
        yield difference_table(section, "money_differences", metrics)


def money_figures(section: Section) -> Painters:
    """Return the accuracy or R² against the money spent."""
    if not _is_about_money(section):
        return {}
    score, heading = section.score.final, section.heading
    return {"money": partial(curve_figure, section.methods, score, heading, along=SPENT_SO_FAR)}


def _is_about_money(section: Section) -> bool:
    """Tell whether some run has a budget, or other costs, clients or pay than the paper's."""
    return any(
        own.get("economy.budget")
        or own.get("stop.spent")
        or any(own.get(key, usual) != usual for key, usual in _PAPERS.items())
        for own in section.settings.values()
    )
