"""The paper's figures, each drawn from the tables. A figure without data is None."""

from collections.abc import Callable
from functools import partial

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from scopefl.matching import Market, ttc_steps
from scopefl.report import Metric
from scopefl.report.drawing import (
    FONT,
    PAGE,
    accuracy_figure,
    add_legend,
    box_figure,
    count_seeds,
    describe_seeds,
    draw_intervals,
    dress,
    figure_labels,
    new_figure,
)

from . import published
from .evidence import ACCOUNTINGS, TIMINGS, Evidence, Results
from .measures import ACCURACY, LATENCY, REWARD, STYLES
from .studies import MECHANISMS, METHODS


def figure_makers(evidence: Evidence) -> dict[str, Callable[[], Figure | None]]:
    """Return the function that draws each figure, by the figure's name."""
    return {
        **{f"accuracy_{r.study.name}": partial(accuracy, r) for r in evidence.comparisons},
        "rounds_saved": partial(rounds_saved, evidence),
        "reward": partial(boxes, evidence.fullest, REWARD, "Reward of a matched client"),
        "latency": partial(boxes, evidence.fullest, LATENCY, "Latency of a matched client"),
        "crossed": partial(crossed, evidence.studies["crossed"]),
        "gas": partial(gas, evidence),
        "execution_time": partial(execution_time, evidence),
        "ttc_example": ttc_example,
        "properties": partial(properties, evidence),
    }


def accuracy(results: Results) -> Figure | None:
    """Draw each method's accuracy by round, beside the paper's final values."""
    methods = list(results.methods.values())
    if not methods:
        return None
    reported = {} if results.study.subset else published.ACCURACY.get(results.dataset, {})
    note = "Hollow markers are the paper's final values. " if reported else ""
    figure = accuracy_figure(methods, results.study.title, note + results.conditions)
    for method in (method for method in methods if method.label in reported):
        look = method.style._replace(linestyle="").line(markersize=4.5)
        figure.axes[0].plot(
            method.rounds["round"].max(), reported[method.label], fillstyle="none", **look
        )
    return figure


def boxes(results: Results, metric: Metric, title: str) -> Figure | None:
    """Draw a box plot of one metric for each method."""
    methods = list(results.methods.values())
    return box_figure(methods, metric, title, results.conditions) if methods else None


def rounds_saved(evidence: Evidence) -> Figure | None:
    """Draw the rounds that TTC saves at each target accuracy, with a row for each study."""
    shown = [r for r in evidence.comparisons if _paired_baselines(r)]
    if not shown:
        return None
    note = (
        "Means over the seeds that a method shares with ttc. In the grey strip: a target that the "
        "method missed in at least one of them. Late targets are the last six whole points that "
        "every run reaches. "
    )
    note += " ".join(results.conditions for results in shown)
    figure = new_figure("Rounds that ttc saves", note, PAGE, 0.3 + 1.9 * len(shown))
    for row, results in zip(figure.subplots(len(shown), 2, squeeze=False), shown, strict=True):
        for axes, kind in zip(row, results.target_sets, strict=True):
            _draw_savings(axes, results, kind)
    names = [m.mechanism for m in METHODS if any(m.mechanism in r.methods for r in shown)]
    handles = [Line2D([], [], **STYLES[name].line()) for name in names]
    figure.legend(handles, names, loc="outside right center", fontsize=FONT - 1, frameon=False)
    return figure


def _paired_baselines(results: Results) -> list[str]:
    """Return the baselines that share a seed with TTC."""
    seeds = results.by_seed("ttc", ACCURACY).index
    return [n for n in published.BASELINES if results.by_seed(n, ACCURACY).index.isin(seeds).any()]


def _draw_savings(axes: Axes, results: Results, kind: str) -> None:
    """Draw one panel of savings. A strip above it marks the targets that a method missed."""
    targets, names = results.target_sets[kind], ["ttc", *_paired_baselines(results)]
    ours = results.rounds_to_target("ttc", targets)
    strip = axes.inset_axes((0, 1.02, 1, 0.1), sharex=axes, facecolor="#EEEEEE")
    for k, name in enumerate(names):
        saved, style = results.rounds_saved(name, targets), STYLES[name]
        missed = results.rounds_to_target(name, targets).loc[saved.index].isna().any()
        x = pd.Series(targets, targets) + 0.13 * targets.step * (k - (len(names) - 1) / 2)
        strip.plot(x[missed], 0 * x[missed], **style._replace(linestyle="").line())
        if name != "ttc":
            known = ~missed & ours.loc[saved.index].notna().all()
            axes.plot(x, saved.mean().where(known), **style.line())
    strip.set_yticks([0], ["never"], fontsize=FONT - 1)
    strip.tick_params(bottom=False, labelbottom=False, left=False)
    strip.spines[:].set_visible(False)
    seeds = describe_seeds(list(results.methods.values()))
    strip.set_title(f"{results.study.title}: {kind} ({seeds})", fontsize=FONT)
    axes.axhline(0, color="black", linewidth=0.6, zorder=1)
    axes.set_xticks(targets)
    axes.set_xlim(targets[0] - targets.step / 2, targets[-1] + targets.step / 2)
    low, high = axes.get_ylim()
    axes.set_ylim(min(low, -1.2), max(high, 1.2))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    dress(axes, "target accuracy (%)", "rounds saved")


def crossed(results: Results) -> Figure | None:
    """Draw the accuracy and reward of each pair of a mechanism and a contribution measure."""
    methods = list(results.methods.values())
    if not methods:
        return None
    note = f"{describe_seeds(methods).capitalize()}. Bars are 95% t intervals; one seed has none. "
    figure = new_figure("Mechanism and measure, crossed", note + results.conditions, PAGE, 2.7)
    for axes, metric in zip(figure.subplots(1, 2, sharey=True), (ACCURACY, REWARD), strict=True):
        draw_intervals(axes, figure_labels(methods), [(m.mean(metric), m.style) for m in methods])
        dress(axes, metric.title)
    return figure


def gas(evidence: Evidence) -> Figure | None:
    """Draw gas against the size of the market, for each kind of list and way of counting."""
    if evidence.gas.empty:
        return None
    seeds = count_seeds(evidence.gas_used(ACCOUNTINGS[0], "random").seed.nunique())
    note = (
        "A market has n clients, n servers and lists of length n. Note each panel's own scale. The "
        "storage-based contract first stores the market; the right column leaves that cost out. "
        f"Random lists: means and ranges of {seeds}."
    )
    figure = new_figure("Gas for one matching", note, PAGE, 4)
    for row, market in zip(figure.subplots(2, 3), ("random", "identical"), strict=True):
        for axes, accounting in zip(row, ACCOUNTINGS, strict=True):
            rows = evidence.gas_used(accounting, market)
            _draw_by_size(axes, rows.assign(value=rows.gas / 1e6), legend=axes is figure.axes[0])
            ylabel = f"{market} lists\ngas (millions)" if axes is row[0] else ""
            dress(axes, "n", ylabel, accounting)
    return figure


def execution_time(evidence: Evidence) -> Figure | None:
    """Draw the mechanisms' times against the size of the market."""
    times = evidence.times
    if times.empty:
        return None
    note = (
        "A market has n clients, n servers and lists of length n. Lines are means and bands are "
        f"ranges; each time is the best of three. {evidence.describe_times()}"
    )
    figure = new_figure("Execution time", note, PAGE)
    for axes, (column, title) in zip(
        figure.subplots(1, 2, sharey=True), TIMINGS.items(), strict=True
    ):
        first = axes is figure.axes[0]
        axes.set(xscale="log", yscale="log")
        _draw_by_size(axes, times.assign(value=1000 * times[column]), legend=first)
        sizes = [size for size in (5, 50, 500, 5000) if size <= times["size"].max()]
        axes.set_xticks(sizes, map(str, sizes))
        dress(axes, "n", "time (ms)" if first else "", title)
    return figure


def _draw_by_size(axes: Axes, rows: pd.DataFrame, legend: bool) -> None:
    """Draw the mean and range of the column ``value`` by size, for each mechanism."""
    for name in MECHANISMS:
        values, style = rows[rows.mechanism == name].groupby("size")["value"], STYLES[name]
        axes.plot(values.mean(), **style.line())
        low, high = values.min(), values.max()
        axes.fill_between(low.index, low, high, color=style.color, alpha=0.15, linewidth=0)
    if legend:
        add_legend(axes, list(axes.lines), MECHANISMS)


def ttc_example() -> Figure:
    """Draw the steps of top trading cycles on the paper's example."""
    steps = ttc_steps(Market(published.EXAMPLE_PREFERENCES, published.EXAMPLE_PRIORITIES, 1))
    trades = sorted(pair for step in steps for cycle in step.cycles for pair in cycle)
    outcome = ", ".join(f"{client} gets {server}" for client, server in trades)
    note = f"Solid arrows form the cycle that the step clears. {outcome}."
    figure = new_figure("Top trading cycles on the paper's example", note, PAGE, 2.8)
    widths = [len(step.client_pointers) + 1 for step in steps]
    for step, axes in zip(steps, figure.subplots(1, len(steps), width_ratios=widths), strict=True):
        step.draw(axes).title.set_fontsize(FONT)
    return figure


def properties(evidence: Evidence) -> Figure | None:
    """Draw a table of the markets in which each method broke each property."""
    if evidence.properties.empty:
        return None
    markets, names = evidence.properties.mechanism.value_counts(), [m.mechanism for m in METHODS]
    cells = [
        [
            f"no: {n} of {markets[name]} fail" if (n := failed[name]) else f"in all {markets[name]}"
            for name in names
        ]
        for failed in evidence.counterexamples().values()
    ]
    figure = new_figure("Properties found by the audits", evidence.describe_audits(), PAGE, 1.2)
    axes = figure.subplots()
    axes.set_axis_off()
    rows = [[name, *row] for name, row in zip(published.PROPERTIES, cells, strict=True)]
    table = axes.table(rows, colLabels=["", *names], cellLoc="center", loc="center")
    table.auto_set_font_size(False)
    table.set_fontsize(FONT - 0.5)
    for (row, _), cell in table.get_celld().items():
        cell.set(height=0.24, edgecolor="#BBBBBB", linewidth=0.5)
        if row and cell.get_text().get_text().startswith("in all"):
            cell.set_facecolor("#DCECF7")
    return figure
