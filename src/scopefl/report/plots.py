"""The kinds of figure that compare methods. Each says under it what it shows."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scopefl.report.methods import ACCURACY, Method, Metric, describe_seeds, figure_labels
from scopefl.report.statistics import Interval, count_seeds, mean_interval
from scopefl.report.style import PAGE, Style, add_legend, dress, new_figure, plain

BEHAVIOUR_TITLES = {"seated_percent": "rounds seated (%)", "pay_per_round": "pay per round"}


def accuracy_figure(methods: Sequence[Method], title: str, note: str = "") -> Figure:
    several = any(method.seeds > 1 for method in methods)
    about = "Lines are means; bands span the lowest to the highest seed. " if several else ""
    if any(method.curves(ACCURACY).isna().any(axis=None) for method in methods):
        about += "Once a seed has stopped, the others go on as thin lines. "
    figure = new_figure(title, f"{describe_seeds(methods).capitalize()}. {about}{note}")
    axes = figure.subplots()
    lines = []
    for k, method in enumerate(methods):
        curves, colour = method.curves(ACCURACY), method.style.color
        # A mean over the seeds that are left would jump whenever one of them stops.
        shared = curves.dropna()
        step = max(1, len(shared) // 6)
        marked = (k % step, step)  # Staggered, so that equal curves still show each marker.
        lines += axes.plot(shared.mean(axis=1), markevery=marked, **method.style.line())
        low, high = shared.min(axis=1), shared.max(axis=1)
        axes.fill_between(shared.index, low, high, color=colour, alpha=0.15, linewidth=0)
        if len(shared) < len(curves):
            axes.plot(curves.iloc[len(shared) - 1 :], color=colour, linewidth=0.5)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, min_n_ticks=1))
    dress(axes, "round", "test accuracy (%)")
    add_legend(axes, lines, figure_labels(methods))
    return figure


def box_figure(methods: Sequence[Method], metric: Metric, title: str, note: str = "") -> Figure:
    about = (
        f"{describe_seeds(methods).capitalize()}. A value is one round's mean over its matched "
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
    methods: Sequence[Method], baseline: Method, metrics: Sequence[Metric], title: str
) -> Figure:
    note = (
        f"Each method minus {baseline.label}, paired by seed. Bars are 95% t intervals; "
        "one seed has none."
    )
    pairs = [method.minus(baseline, ACCURACY).n for method in methods]
    labels = [f"{m.label} ({count_seeds(n)})" for m, n in zip(methods, pairs, strict=True)]
    figure = new_figure(title, note, PAGE, _height(labels) + 0.2)
    panels = figure.subplots(1, len(metrics), sharey=True, squeeze=False)[0]
    for axes, metric in zip(panels, metrics, strict=True):
        axes.axvline(0, color="black", linewidth=0.6)
        draw_intervals(axes, labels, [(m.minus(baseline, metric), m.style) for m in methods])
        dress(axes, f"difference in\n{metric.title.replace('%', 'points')}")
    return figure


def behaviour_figure(methods: Sequence[Method], title: str) -> Figure:
    note = (
        f"{describe_seeds(methods).capitalize()}. Means over the clients of each behaviour, "
        "counting rounds without a seat as unpaid. Bars are 95% t intervals; one seed has none."
    )
    rows = [
        (f"{label}: {behaviour}", method.style, table)
        for method, label in zip(methods, figure_labels(methods), strict=True)
        for behaviour, table in method.behaviours.groupby("behaviour")
    ]
    labels = [label for label, _, _ in rows]
    figure = new_figure(title, note, PAGE, _height(labels))
    panels = figure.subplots(1, 2, sharey=True)
    for axes, (column, xlabel) in zip(panels, BEHAVIOUR_TITLES.items(), strict=True):
        draw_intervals(axes, labels, [(mean_interval(t[column]), style) for _, style, t in rows])
        dress(axes, xlabel)
    return figure


def draw_intervals(
    axes: Axes, labels: Sequence[str], rows: Sequence[tuple[Interval, Style]]
) -> None:
    for row, (interval, style) in enumerate(rows):
        axes.plot([interval.low, interval.high], [row, row], color=style.color, linewidth=1.3)
        axes.plot(interval.mean, row, **style.line(markersize=4.5))
    _name_rows(axes, labels)


def _name_rows(axes: Axes, labels: Sequence[str]) -> None:
    axes.set_yticks(range(len(labels)), [_row_label(label) for label in labels])
    axes.set_ylim(len(labels) - 0.5, -0.5)


def _row_label(label: str) -> str:
    return plain(label, 30)


def _height(labels: Sequence[str]) -> float:
    lines = max(len(_row_label(label).splitlines()) for label in labels)
    return 0.7 + len(labels) * (0.11 + 0.11 * lines)
