"""A run at a glance."""

import math
from collections.abc import Mapping

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scopefl.report.figures.style import (
    FONT,
    Style,
    assign_styles,
    behaviour_styles,
    dress,
    plain,
    render,
)
from scopefl.report.methods import Score
from scopefl.runfolder.folder import StoredRun
from scopefl.runfolder.records import metric_names

_SECOND = Style("#999999", (0, (2, 1.5)), "x")
_MOST_MARKERS = 20


def summary_png(run: StoredRun) -> bytes:
    return render(summary_figure(run), "png", dpi=130)


def summary_figure(run: StoredRun) -> Figure:
    config, rounds = run.config, run.rounds.set_index("round")
    name, scenario = config["mechanism"]["name"], config["scenario"]["name"]
    style = assign_styles({name: name})[name]
    # Fixed margins, since a layout engine would double the time that this takes.
    score = Score.of(rounds)
    scores = {"test": score.final.column, "validation": score.validation}
    metrics = [name for name in metric_names(config) if name not in scores.values()]
    rows = 2 + math.ceil(len(metrics) / 3)
    height = 0.3 + 2.35 * rows
    figure = Figure(figsize=(9, height))
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.45 / height, "top": 1 - 0.65 / height}
    panels = figure.subplots(rows, 3, gridspec_kw=margins | {"wspace": 0.3, "hspace": 0.5}).flat
    title = (
        f"{name} on {config['dataset']['name']}: {config['clients']:,} clients, "
        f"{config['servers']:,} servers, seed {config['seed']}"
    )
    title += "" if scenario == "honest" else f", {scenario}"
    figure.suptitle(plain(title, 110), y=1 - 0.1 / height, fontsize=FONT + 2)

    curves = {label: score.final.scale * rounds[key].dropna() for label, key in scores.items()}
    last = score.text(rounds[score.final.column].iloc[-1])
    title = f"Test {score.name} {last} after round {len(rounds)}"
    _curves(panels[0], curves, style, score.label, title)
    for axes, column, label, about in (
        (panels[1], "mean_reward", "reward", "Mean reward {:.1f}"),
        (panels[2], "mean_latency_ms", "latency (ms)", "Mean latency {:.0f} ms"),
    ):
        values = rounds[column]
        title = about.format(values.mean()) if values.notna().any() else "No client was matched"
        _curves(axes, {label: values}, style, label, title)
    welfare = {"reached": rounds["welfare"], "best possible": rounds["optimal_welfare"]}
    reached, best = (values.mean() for values in welfare.values())
    _curves(panels[3], welfare, style, "welfare", f"Mean welfare {reached:.1f}, at best {best:.1f}")
    efficient = f"Pareto efficient in {rounds['pareto_efficient'].sum()} of {len(rounds)} rounds"
    blocking, gas = rounds["blocking_pairs"], rounds["gas"].astype(float)
    _curves(
        panels[4],
        {"": blocking},
        style,
        "blocking pairs",
        f"Mean {blocking.mean():,.1f} blocking pairs\n{efficient}",
    )
    most = max(blocking.max(), 1)
    panels[4].set_ylim(-0.05 * most, 1.1 * most)
    panels[4].yaxis.set_major_locator(MaxNLocator(6, integer=True))
    _earnings(panels[5], run.clients, style)
    for axes, metric in zip(panels[6:], metrics, strict=False):
        final = f"{plain(metric, 30)} {rounds[metric].iloc[-1]:.3f}"
        _curves(axes, {"": rounds[metric][curves["test"].index]}, style, plain(metric, 30), final)
    for axes in panels[6 + len(metrics) :]:
        axes.remove()
    if gas.notna().any():
        about = f"{gas.mean():,.0f} gas per round"
        figure.text(0.5, 1 - 0.375 / height, about, ha="center", fontsize=FONT)
    return figure


def _curves(
    axes: Axes, curves: Mapping[str, "pd.Series[float]"], style: Style, ylabel: str, title: str
) -> None:
    for (label, values), look in zip(curves.items(), (style, _SECOND), strict=False):
        every = len(values) // _MOST_MARKERS + 1
        axes.plot(values, label=label, markevery=every, zorder=2 + (look is style), **look.line())
    if len(curves) > 1:
        axes.legend(fontsize=FONT - 1, frameon=False)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    dress(axes, "round", ylabel, title)


def _earnings(axes: Axes, clients: pd.DataFrame, style: Style) -> None:
    """A histogram, which reads the same for five clients and for thousands."""
    totals = clients.groupby(["behaviour", "client"])["reward"].sum()
    kinds = sorted(totals.index.unique("behaviour"), key=lambda kind: kind != "honest")
    looks = {"honest": style} if kinds == ["honest"] else behaviour_styles(kinds)
    colours, labels = [looks[kind].color for kind in kinds], [plain(kind, 24) for kind in kinds]
    axes.hist(
        [totals[kind] for kind in kinds], 12, stacked=True, color=colours, label=labels, rwidth=0.9
    )
    if kinds != ["honest"]:
        axes.legend(fontsize=FONT - 1, frameon=False)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    dress(
        axes,
        "total reward",
        "clients",
        f"{(totals > 0).sum():,} of {len(totals):,} clients were paid",
    )
