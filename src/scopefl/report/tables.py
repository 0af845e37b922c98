"""The short tables that a report shows on its page, and writes as LaTeX."""

import html
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from scopefl.report.methods import MethodRuns
from scopefl.report.metrics import (
    BELOW_COST,
    BY_BEHAVIOUR,
    COSTS,
    EPSILON,
    MARKET,
    MISREPORTS,
    OUTCOMES,
    PROFIT,
    ROUNDS,
    SPENT,
    STAYED,
    Metric,
)
from scopefl.report.race import Race
from scopefl.report.section import Section
from scopefl.report.statistics import count_seeds, log_mean, mean_interval
from scopefl.tables.formulas import as_cell

MEANS = "means over seeds, with 95% t intervals."
"""The end of the usual caption."""

_LATEX_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\n": " ",
    }
)


class Table(NamedTuple):
    """A table of text.

    Attributes:
        name: that of its file.
        caption: says what it shows.
        header: the titles of its columns.
        rows: each starts with its name.
    """

    name: str
    caption: str
    header: list[str]
    rows: list[list[str]]

    def latex(self) -> str:
        """Return a ``tabular`` for the booktabs package."""

        def line(cells: Sequence[str]) -> str:
            # In braces, or a leading [ or * would be read as part of the line break before it.
            name = f"{{{cells[0].translate(_LATEX_ESCAPES)}}}"
            return " & ".join([name, *map(_as_latex, cells[1:])]) + r" \\"

        return "\n".join(
            [
                f"% {' '.join(self.caption.split())}",
                rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
                r"\toprule",
                line(self.header),
                r"\midrule",
                *map(line, self.rows),
                r"\bottomrule",
                "\\end{tabular}\n",
            ]
        )

    def markdown(self) -> str:
        """Return the header and the rows as Markdown, without the caption."""
        lines = [self.header, ["---"] * len(self.header), *self.rows]
        return "\n".join(f"| {' | '.join(map(as_markdown, line))} |" for line in lines)


def as_markdown(text: str) -> str:
    """Return text as one line of Markdown that holds no tag, link, image or end of a cell."""
    line = html.escape(" ".join(text.split()), quote=False)
    line = line.replace("\\", "\\\\").replace("|", r"\|")
    return re.sub(r"\](?=[(\[:])", r"\\]", line)


def _as_latex(cell: str) -> str:
    """Escape a cell, or give its numbers true minus signs."""
    if re.fullmatch(r"[-+]?\d([-+\d.,\[\]() ]|and)*", cell):
        return cell.replace("-", "$-$")
    return cell.translate(_LATEX_ESCAPES)


def to_csv(table: pd.DataFrame) -> str:
    """Return CSV in which no text can start a spreadsheet's formula, and no zero has a sign."""

    def written(cell: object) -> object:
        if isinstance(cell, str):
            return as_cell(cell)
        return 0.0 if isinstance(cell, float) and cell == 0 else cell

    cells = table.map(written).rename(columns=as_cell)
    return cells.to_csv(index=False, float_format="%.10g", lineterminator="\n")


def metric_table(section: Section, name: str, caption: str, metrics: Sequence[Metric]) -> Table:
    """Return each method's mean of some metrics. A metric that tells nothing is left out."""
    shown = [metric for metric in metrics if _is_informative(metric, section.methods)]
    rows = [
        [method.label, _seeds(method.seeds), *(_mean_cell(method, metric) for metric in shown)]
        for method in section.methods
    ]
    return Table(name, caption, ["method", "seeds", *(metric.title for metric in shown)], rows)


def difference_table(section: Section, name: str, metrics: Sequence[Metric]) -> Table:
    """Return each method's lead over the baseline in some metrics."""
    baseline = section.baseline
    shown = [m for m in metrics if _is_informative(m, section.methods) and baseline.mean(m).n]
    rows = []
    for method in section.rivals:
        leads = {metric: method.minus(baseline, metric) for metric in shown}
        pairs = len({*method.rounds["seed"]} & {*baseline.rounds["seed"]})
        cells = [
            _with_own_count(lead.text(f"+{metric.spec}"), lead.n, pairs)
            for metric, lead in leads.items()
        ]
        rows.append([method.label, _seeds(pairs), *cells])
    caption = f"Each method minus {baseline.label}, paired by seed, with 95% t intervals."
    return Table(name, caption, ["method", "seeds", *(metric.title for metric in shown)], rows)


def outcome_tables(section: Section) -> Iterator[Table]:
    """Yield the score, the pay and the latency, and their differences from the baseline."""
    metrics = section.score.in_time, section.score.final, section.local_metric, *OUTCOMES
    caption = (
        f"Outcomes: {MEANS} Pay per seat is a selected client's mean reward in a round, and the "
        "total spent is what all clients were paid in the whole run."
    )
    yield metric_table(section, "summary", caption, metrics)
    if section.rivals:
        yield difference_table(section, "differences", metrics)


def requested_tables(section: Section) -> Iterator[Table]:
    """Yield the metrics that the runs asked for, and their differences from the baseline."""
    metrics = section.requested_metrics
    if not metrics:
        return
    yield metric_table(section, "metrics", f"The metrics after the last round: {MEANS}", metrics)
    if section.rivals:
        yield difference_table(section, "metric_differences", metrics)


def cost_tables(section: Section) -> Iterator[Table]:
    """Yield the time and the energy to the target, and the costs of the whole runs."""
    race = section.race
    if not race:
        return
    yield _time_table(section, race)
    if any(race.joules(method).notna().any() for method in section.methods):
        yield _energy_table(section, race)
    caption = f"Simulated time, energy, and the bytes on the links of each tier: {MEANS}"
    yield metric_table(section, "costs", caption, COSTS)


def epsilon_coverage(scope: str, seed: int | None) -> str:
    """Say what a run's epsilon covers, given its ``privacy.scope`` and ``privacy.seed``."""
    text = "for the whole run"
    if scope == "model":
        text = "conditional: for the global models, given who was selected"
    return text if seed is None else f"{text}, and only while the noise's seed is secret"


def privacy_tables(section: Section) -> Iterator[Table]:
    """Yield each method's epsilon, if any method adds noise."""
    settings = section.settings
    if not any(own["privacy.noise"] for own in settings.values()):
        return
    rows = []
    for method in section.methods:
        own = settings[method.label]
        if own["privacy.noise"]:
            epsilon, delta = method.by_seed(EPSILON).max(), own["privacy.delta"]
            covered = epsilon_coverage(own["privacy.scope"], own.get("privacy.seed"))
            rows.append([method.label, f"{epsilon:.3g}", f"{delta:g}", covered])
        else:
            rows.append([method.label, "no noise", "-", "-"])
    caption = (
        "Differential privacy: the largest epsilon of any one run. "
        "Several runs on the same data give away more than one does."
    )
    yield Table("privacy", caption, ["method", "epsilon", "delta", "what it covers"], rows)


def money_tables(section: Section) -> Iterator[Table]:
    """Yield the score within ``stop.spent``, the pay, the clients' profit, and who stayed."""
    if not section.is_about_money:
        return
    metrics = section.score.for_money, SPENT, PROFIT, BELOW_COST, STAYED
    caption = (
        f"Money: {MEANS} Profit is all the clients' pay minus their true costs. The share that was "
        "paid below cost is of all the run's seats."
    )
    yield metric_table(section, "money", caption, metrics)
    if section.rivals:
        yield difference_table(section, "money_differences", metrics)


def market_tables(section: Section) -> Iterator[Table]:
    """Yield the quality of the matchings."""
    caption = (
        f"The quality of the matchings: {MEANS} Welfare counts each run's own scores, so it "
        "compares only methods with the same contribution measure."
    )
    yield metric_table(section, "market", caption, MARKET)


def behaviour_tables(section: Section) -> Iterator[Table]:
    """Yield how often the clients of each behaviour were selected, and what they were paid."""
    if not section.has_scenario:
        return
    rows = []
    for method in section.methods:
        for behaviour, seeds in method.behaviours.groupby("behaviour"):
            cells = [metric.text(mean_interval(seeds[metric.column])) for metric in BY_BEHAVIOUR]
            rows.append([method.label, str(behaviour), _seeds(len(seeds)), *cells])
    header = ["method", "behaviour", "seeds", *(metric.title for metric in BY_BEHAVIOUR)]
    yield Table("behaviour", f"Selection and pay by the clients' behaviour: {MEANS}", header, rows)


def _time_table(section: Section, race: Race) -> Table:
    baseline, rows = section.baseline, []
    for method in section.methods:
        speed_up = "-" if method is baseline else race.describe_speed_up(method, baseline)
        rows.append([method.label, _seeds(method.seeds), race.describe_time(method), speed_up])
    header = ["method", "seeds", f"seconds to {race.goal}", f"times as soon as {baseline.label}"]
    caption = f"Simulated time to {race.goal} on the test set: geometric {MEANS}"
    return Table("time", caption, header, rows)


def _energy_table(section: Section, race: Race) -> Table:
    baseline, rows = section.baseline, []
    for method in section.methods:
        joules = race.joules(method)
        ours, theirs = joules.align(race.joules(baseline), join="inner")
        ratio = "-" if method is baseline else log_mean(ours / theirs).text(".2f", math.exp)
        mean = log_mean(joules).text(".1f", math.exp)
        rows.append([method.label, _seeds(method.seeds), mean, ratio])
    header = ["method", "seeds", f"joules to {race.goal}", f"times as much as {baseline.label}"]
    caption = f"The clients' energy to {race.goal}, if every seed gets there: geometric {MEANS}"
    return Table("energy", caption, header, rows)


def _mean_cell(method: MethodRuns, metric: Metric) -> str:
    failed = method.failed(metric)
    if failed:
        return f"none in {failed} of {method.seeds} seeds"
    mean = method.mean(metric)
    return _with_own_count(metric.text(mean), mean.n, method.seeds)


def _with_own_count(cell: str, seeds: int, seeds_of_row: int) -> str:
    """Add to a cell how many seeds it has, if those are fewer than its row says."""
    return f"{cell}, of {count_seeds(seeds)}" if 0 < seeds < seeds_of_row else cell


def _is_informative(metric: Metric, methods: Sequence[MethodRuns]) -> bool:
    """Tell whether some run has a metric. Rounds must also differ, and misreports be above 0."""
    values = pd.concat([method.by_seed(metric) for method in methods])
    if metric is ROUNDS:
        return values.nunique() > 1
    return bool(values.any() if metric is MISREPORTS else values.notna().any())


def _seeds(n: int) -> str:
    """Return the cell of the column "seeds"."""
    return {0: "none shared", 1: "one seed"}.get(n, str(n))
