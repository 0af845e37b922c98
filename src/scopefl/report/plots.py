"""The kinds of figure that compare methods. Each says under it what it shows."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from scopefl.report.methods import MethodRuns, describe_seeds, figure_labels
from scopefl.report.metrics import ANY, BY_BEHAVIOUR, CLOCK, ROUNDS, SPENT_SO_FAR, Bounds, Metric
from scopefl.report.race import Race
from scopefl.report.statistics import Interval, count_seeds, mean_interval
from scopefl.report.style import (
    COLUMN,
    PAGE,
    Style,
    add_legend,
    behaviour_styles,
    dress,
    new_figure,
    wrapped,
)

_MOST_BANDS = 8
_MOST_IN_A_COLUMN = 12
_MOST_POINTS = 60
_AXES = {ROUNDS: "round", CLOCK: "simulated seconds", SPENT_SO_FAR: "money spent"}


def accuracy_figure(methods: Sequence[MethodRuns], title: str, note: str = "") -> Figure:
    """Draw the test accuracy or R² of ``methods`` by round, between a ``title`` and a ``note``."""
    return curve_figure(methods, methods[0].score.final, title, note)


def time_figure(methods: Sequence[MethodRuns], title: str, race: Race) -> Figure:
    """Draw the ``methods`` by simulated time, under a ``title``, with the target of a ``race``."""
    note, score = f"The level line is the target, {race.goal}.", methods[0].score.final
    figure = curve_figure(methods, score, title, note, along=CLOCK)
    figure.axes[0].axhline(score.scale * race.target, color="black", linewidth=0.6)
    return figure


def curve_figure(
    methods: Sequence[MethodRuns],
    metric: Metric,
    title: str,
    note: str = "",
    along: Metric = ROUNDS,
) -> Figure:
    """Draw a metric by round, or ``along`` the simulated time or the money spent."""
    by_round = along is ROUNDS
    has_bands = len(methods) <= _MOST_BANDS
    width, height = (PAGE, 3.6) if len(methods) > _MOST_IN_A_COLUMN else (COLUMN, 2.4)
    figure = new_figure(title, f"{_about_curves(methods, has_bands, along)} {note}", width, height)
    axes = figure.subplots()
    is_sampled = not by_round and any(map(_is_ragged, methods))
    for number, method in enumerate(methods):
        values, places = method.curves(metric), method.curves(along)
        # A mean over the seeds that are left would jump whenever one of them stops.
        shared = _sampled(values, places) if is_sampled else values.dropna()
        x = shared.index if is_sampled else places.loc[shared.index].mean(axis=1)
        step = max(1, len(shared) // 6)
        marked = (number % step, step)  # Staggered, so that equal curves still show each marker.
        axes.plot(x, shared.mean(axis=1), markevery=marked, **method.style.line())
        if has_bands:
            low, high = shared.min(axis=1), shared.max(axis=1)
            axes.fill_between(x, low, high, color=method.style.color, alpha=0.15, linewidth=0)
        end = max(x, default=0)
        # Runs that were given equal time or money end together, and their last steps are clutter.
        end_together = not by_round and end >= 0.9 * places.max().max()
        if _is_ragged(method) and not end_together:
            # Without a mean, a run that was tested once would not be seen.
            style = method.style if shared.empty else method.style._replace(marker="")
            _draw_tails(axes, values, places, end, style)
    if not by_round:
        axes.set_xlim(left=0)
    else:
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    score = methods[0].score
    ylabel = f"test {score.label}" if metric is score.final else wrapped(metric.title, 36)
    dress(axes, _AXES[along], ylabel)
    lines = [Line2D([], [], **method.style.line()) for method in methods]
    add_legend(axes, lines, figure_labels(methods))
    return figure


def _about_bars(methods: Sequence[MethodRuns]) -> str:
    """Return the footnote that says how to read the intervals."""
    if all(method.seeds > 2 for method in methods):
        return "Bars are 95% t intervals."
    return "Bars are 95% t intervals. Two seeds are shown as two ticks, and one has neither."


def _about_curves(methods: Sequence[MethodRuns], has_bands: bool, along: Metric) -> str:
    """Return the footnote that says how to read the curves."""
    sentences = [f"{describe_seeds(methods).capitalize()}."]
    if any(method.seeds > 1 for method in methods):
        bands = "; bands span the lowest to the highest seed" if has_bands else ""
        sentences.append(f"Lines are means{bands}.")
    if any(map(_is_ragged, methods)):
        if along is not ROUNDS:
            sentences.append("A point is each seed's latest test.")
        sentences.append("Thin lines are seeds that go on after another has stopped.")
    elif along is not ROUNDS:
        place = "time" if along is CLOCK else "total"
        sentences.append(f"A point is a round, at its mean {place}.")
    return " ".join(sentences)


def _draw_tails(
    axes: Axes, values: pd.DataFrame, places: pd.DataFrame, start: float, style: Style
) -> None:
    """Draw each seed's own curve from ``start`` on, where the mean over the seeds has ended."""
    for seed in values.columns:
        curve = pd.Series(values[seed].to_numpy(), places[seed]).dropna()
        tail = curve.iloc[max((curve.index <= start).sum() - 1, 0) :]
        x = np.maximum(tail.index, start)
        axes.plot(x, tail, color=style.color, linewidth=0.5, marker=style.marker, markersize=2)


def _is_ragged(method: MethodRuns) -> bool:
    """Tell whether a method's runs differ in their number of rounds."""
    return method.by_seed(ROUNDS).nunique() > 1


def _sampled(values: pd.DataFrame, seconds: pd.DataFrame) -> pd.DataFrame:
    """Return each seed's latest value at some times, for as long as all the seeds have one."""
    tested = seconds.where(values.notna())
    start, end = tested.min().max(skipna=False), tested.max().min(skipna=False)
    times = np.linspace(start, end, min(len(values), _MOST_POINTS) if start <= end else 0)
    latest = {}
    for seed in values.columns:
        rows = np.searchsorted(tested[seed].dropna(), times, side="right") - 1
        latest[seed] = values[seed].dropna().to_numpy()[rows]
    return pd.DataFrame(latest, index=times)


def box_figure(methods: Sequence[MethodRuns], metric: Metric, title: str, note: str = "") -> Figure:
    """Draw a ``metric``'s spread over the ``methods``' rounds, with a ``title`` and a ``note``."""
    about = (
        f"{describe_seeds(methods).capitalize()}. A value is one round's mean over its selected "
        "clients. Boxes are quartiles, and markers are means. "
    )
    labels = figure_labels(methods)
    figure = new_figure(title, about + note, height=_height(labels))
    axes = figure.subplots()
    for row, method in enumerate(methods):
        values, colour = method.rounds[metric.column].dropna(), method.style.color
        axes.boxplot(
            values,
            positions=[row],
            widths=0.6,
            orientation="horizontal",
            patch_artist=True,
            boxprops={"facecolor": to_rgba(colour, 0.25), "edgecolor": colour},
            medianprops={"color": colour},
            whiskerprops={"color": colour},
            capprops={"color": colour},
            flierprops={"marker": ".", "markersize": 2, "markeredgecolor": colour},
        )
        axes.plot(method.mean(metric).mean, row, zorder=3, **method.style.line())
    _name_rows(axes, labels)
    dress(axes, metric.title)
    return figure


def difference_figure(
    methods: Sequence[MethodRuns], baseline: MethodRuns, metrics: Sequence[Metric], title: str
) -> Figure:
    """Draw each method's lead over a baseline, in a panel for each metric."""
    note = (
        f"Each method minus {baseline.label}, paired by seed. {_about_bars([baseline, *methods])}"
    )
    pairs = [method.minus(baseline, metrics[0]).n for method in methods]
    labels = [
        f"{m.legend or m.label} ({count_seeds(n)})" for m, n in zip(methods, pairs, strict=True)
    ]
    figure = new_figure(title, note, PAGE, _height(labels) + 0.2)
    panels = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    for axes, metric in zip(panels, metrics, strict=True):
        axes.axvline(0, color="black", linewidth=0.6)
        draw_intervals(axes, labels, [(m.minus(baseline, metric), m.style) for m in methods])
        dress(axes, f"difference in\n{metric.title.replace('%', 'points')}")
    return figure


def behaviour_figure(methods: Sequence[MethodRuns], title: str) -> Figure:
    """Draw how often the clients of each behaviour were selected, and what they were paid."""
    note = (
        f"{describe_seeds(methods).capitalize()}. Means over the clients of each behaviour and "
        f"all rounds, selected or not. {_about_bars(methods)}"
    )
    styles = behaviour_styles(kind for method in methods for kind in method.behaviours["behaviour"])
    rows = [
        (f"{label}: {behaviour}", styles[str(behaviour)], table)
        for method, label in zip(methods, figure_labels(methods), strict=True)
        for behaviour, table in method.behaviours.groupby("behaviour")
    ]
    labels = [label for label, _, _ in rows]
    figure = new_figure(title, note, PAGE, _height(labels))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, metric in zip(panels, BY_BEHAVIOUR, strict=True):
        means = [(mean_interval(seeds[metric.column]), style) for _, style, seeds in rows]
        draw_intervals(axes, labels, means, metric.bounds)
        dress(axes, metric.title)
    return figure


def draw_intervals(
    axes: Axes,
    labels: Sequence[str],
    rows: Sequence[tuple[Interval, Style]],
    bounds: Bounds = ANY,
) -> None:
    """Draw some means with their intervals, one under another.

    Args:
        axes: where to draw.
        labels: the name of each row.
        rows: each mean, with how it is drawn.
        bounds: the least and the most that a value can be, to which the bars are cut.
    """
    for row, (interval, style) in enumerate(rows):
        form = "|" if interval.n == 2 else "-"
        ends = np.clip(interval.ends, *bounds)
        axes.plot(ends, [row, row], form, color=style.color, linewidth=1.3)
        axes.plot(interval.mean, row, **style.line(markersize=4.5))
    _name_rows(axes, labels)


def _name_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [_row_label(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _row_label(label: str) -> str:
    return wrapped(label, 30)


def _height(labels: Sequence[str]) -> float:
    """Return the inches that a plot with a row for each label needs."""
    lines = max(len(_row_label(label).splitlines()) for label in labels)
    return 0.7 + len(labels) * (0.11 + 0.11 * lines)
