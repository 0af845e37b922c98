"""The figures of a single run: ``summary.png``, and the map of a round's matching."""

import math
from collections.abc import Mapping, Sequence

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from scopefl.config.settings import flatten
from scopefl.errors import InputError
from scopefl.report.metrics import REWARD, Score
from scopefl.report.section import subset_size
from scopefl.report.statistics import number
from scopefl.report.style import (
    FONT,
    PAGE,
    Style,
    assign_styles,
    behaviour_styles,
    dress,
    new_figure,
    render,
    wrapped,
)
from scopefl.runfolder.folder import StoredRun
from scopefl.runfolder.records import metric_names
from scopefl.runfolder.tables import SERVERS, read_servers
from scopefl.system.disk import write_whole

_SECOND_CURVE = Style("#999999", (0, (2, 1.5)), "x")
_MOST_MARKERS = 20
_COLUMNS = 3
_FIXED_PANELS = 6

_MAP_MARKERS = {
    "not selected": ("#AAAAAA", "."),
    "offline": ("#AAAAAA", "1"),
    "left": ("#AAAAAA", "2"),
    "out of range": ("#CC79A7", "x"),
    "selected, no update": ("#D55E00", "s"),
    "in flight": ("#E69F00", "D"),
    "delivered": ("#0072B2", "o"),
}
_KIND_OF_STATUS = {kind.replace(" ", "_"): kind for kind in _MAP_MARKERS}
_KIND_OF_STATUS["unmatched"] = "not selected"
_MOST_ON_MAP = 3000


def summary_png(run: StoredRun) -> bytes:
    """Return the contents of a run's ``summary.png``."""
    return render(summary_figure(run), "png", dpi=130)


def summary_figure(run: StoredRun) -> Figure:
    """Draw a run's score, pay, latency and matchings, and each metric that it asked for."""
    rounds, mechanism = run.rounds.set_index("round"), run.config["mechanism"]["name"]
    style, score = assign_styles({mechanism: mechanism})[mechanism], Score.of(rounds)
    scores = {"test": score.final.column, "validation": score.validation}
    metrics = [name for name in metric_names(run.config) if name not in scores.values()]
    figure, panels = _empty_panels(_FIXED_PANELS + len(metrics), _title(run), _subtitle(rounds))

    curves = {label: score.final.scale * rounds[key].dropna() for label, key in scores.items()}
    last = score.text(rounds[score.final.column].iloc[-1])
    title = f"Test {score.name} {last} after round {len(rounds)}"
    _draw_curves(panels[0], curves, style, score.label, title)

    pay, latency = rounds["mean_reward"], rounds["mean_latency_ms"]
    title = f"Mean pay per seat {pay.mean():.1f}\n{run.clients['reward'].sum():,.0f} spent in all"
    _draw_curves(panels[1], {"": pay}, style, REWARD.title, _if_selected(pay, title))
    title = f"Mean latency {latency.mean():.0f} ms"
    _draw_curves(panels[2], {"": latency}, style, "latency (ms)", _if_selected(latency, title))

    welfare = {"reached": rounds["welfare"], "best possible": rounds["optimal_welfare"]}
    reached, best = (number(values.mean(), ".1f") for values in welfare.values())
    _draw_curves(panels[3], welfare, style, "welfare", f"Mean welfare {reached}, at best {best}")
    _draw_blocking_pairs(panels[4], rounds, style)
    _draw_earnings(panels[5], run.clients, style)

    for axes, metric in zip(panels[_FIXED_PANELS:], metrics, strict=True):
        label, tested = wrapped(metric, 30), rounds[metric][curves["test"].index]
        title = f"{label} {number(rounds[metric].iloc[-1], '.3f')}"
        _draw_curves(axes, {"": tested}, style, label, title)
    return figure


def _title(run: StoredRun) -> str:
    config = run.config
    data, size = config["dataset"]["name"], subset_size(flatten(config), run.info)
    if size:
        data = f"a subset of {data} ({size:,} training examples)"
    title = (
        f"{config['mechanism']['name']} on {data}: {config['clients']:,} clients, "
        f"{config['servers']:,} servers, seed {config['seed']}"
    )
    scenario = config["scenario"]["name"]
    return title if scenario == "honest" else f"{title}, {scenario}"


def _subtitle(rounds: pd.DataFrame) -> str:
    gas = rounds["gas"].astype(float)
    return f"{gas.mean():,.0f} gas per round" if gas.notna().any() else ""


def _if_selected(values: "pd.Series[float]", title: str) -> str:
    """Return a panel's title, or say why the panel is empty."""
    return title if values.notna().any() else "No client was selected"


def _empty_panels(count: int, title: str, subtitle: str) -> tuple[Figure, Sequence[Axes]]:
    """Return a titled figure with a grid of so many panels."""
    rows = math.ceil(count / _COLUMNS)
    height = 0.45 + 2.35 * rows
    figure = Figure(figsize=(9, height))
    # Fixed margins, since a layout engine would double the time that this takes.
    margins = {"left": 0.07, "right": 0.98, "bottom": 0.45 / height, "top": 1 - 0.85 / height}
    grid = figure.add_gridspec(rows, _COLUMNS, wspace=0.3, hspace=0.55, **margins)
    figure.suptitle(wrapped(title, 120), y=1 - 0.1 / height, fontsize=FONT + 2)
    figure.text(0.98, 1 - 0.5 / height, subtitle, fontsize=FONT, ha="right")
    return figure, [figure.add_subplot(grid[number]) for number in range(count)]


def _draw_curves(
    axes: Axes, curves: Mapping[str, "pd.Series[float]"], style: Style, ylabel: str, title: str
) -> None:
    """Draw one or two curves by round. The second is grey, and lies behind the first."""
    for (label, values), look in zip(curves.items(), (style, _SECOND_CURVE), strict=False):
        every = len(values) // _MOST_MARKERS + 1
        zorder = 3 if look is style else 2
        axes.plot(values, label=label, markevery=every, zorder=zorder, **look.line())
    if len(curves) > 1:
        _add_legend_in_headroom(axes, len(curves))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    dress(axes, "round", ylabel, title)


def _draw_blocking_pairs(axes: Axes, rounds: pd.DataFrame, style: Style) -> None:
    blocking = rounds["blocking_pairs"]
    title = (
        f"Mean {blocking.mean():,.1f} blocking pairs\n"
        f"Pareto efficient in {rounds['pareto_efficient'].sum()} of {len(rounds)} rounds"
    )
    _draw_curves(axes, {"": blocking}, style, "blocking pairs", title)
    most = max(blocking.max(), 1)
    axes.set_ylim(-0.05 * most, 1.1 * most)
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_earnings(axes: Axes, clients: pd.DataFrame, style: Style) -> None:
    """Draw a histogram of each client's total pay, by behaviour."""
    totals = clients.groupby(["behaviour", "client"])["reward"].sum()
    kinds = sorted(totals.index.unique("behaviour"), key=lambda kind: kind != "honest")
    looks = {"honest": style} if kinds == ["honest"] else behaviour_styles(kinds)
    axes.hist(
        [totals[kind] for kind in kinds],
        bins=12,
        stacked=True,
        color=[looks[kind].color for kind in kinds],
        label=[wrapped(kind, 24) for kind in kinds],
        rwidth=0.9,
    )
    if kinds != ["honest"]:
        _add_legend_in_headroom(axes, len(kinds))
    axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
    title = f"{(totals > 0).sum():,} of {len(totals):,} clients were paid"
    dress(axes, "a client's total pay", "clients", title)


def _add_legend_in_headroom(axes: Axes, entries: int) -> None:
    """Extend the y axis upwards, and put a legend of two columns where nothing is drawn."""
    share = min(0.04 + 0.11 * math.ceil(entries / 2), 0.7)
    low, high = axes.get_ylim()
    axes.set_ylim(low, low + (high - low) / (1 - share))
    axes.legend(
        loc="upper left",
        ncols=2,
        columnspacing=1,
        borderaxespad=0,
        fontsize=FONT - 1,
        frameon=False,
    )


def map_figure(run: StoredRun, round: int | None = None) -> Figure:
    """Draw the clients and servers where they were, with a line for each seat.

    Args:
        run: one with ``positions``. Of over 3,000 clients, only the map's middle is shown.
        round: from 1. The default is the last.

    Returns:
        The map.
    """
    number = len(run.rounds) if round is None else round
    clients = run.clients[run.clients["round"] == number]
    if clients.empty:
        raise InputError(f"{run.folder} has no round {number}, but {len(run.rounds)} rounds")
    if clients["x"].isna().any():
        raise InputError(f"{run.folder} has no positions; run it with positions=random")
    servers = read_servers(run.folder)
    clients = clients.assign(
        kind=clients["status"].map(_KIND_OF_STATUS).fillna("selected, no update")
    )
    counts, notes = clients["kind"].value_counts(), []
    points = pd.concat([clients[["x", "y"]], servers])
    low, high = points.min(), points.max()
    if len(clients) > _MOST_ON_MAP:
        centre, half = (low + high) / 2, (high - low) / 2 * (_MOST_ON_MAP / len(clients)) ** 0.5
        low, high = centre - half, centre + half
        clients = clients[clients["x"].between(low.x, high.x) & clients["y"].between(low.y, high.y)]
        notes.append("The middle of the map. The counts are of the whole.")
    if run.config["positions"].get("range"):
        notes.append(f"A server's range is {run.config['positions']['range']:g} m.")

    title = f"{run.config['mechanism']['name']}, round {number}: clients and their servers"
    shape = min(max((high.y - low.y + 1) / (high.x - low.x + 1), 0.4), 1)
    figure = new_figure(title, " ".join(notes), PAGE, 0.8 + (PAGE - 0.7) * shape)
    axes = figure.subplots()
    _draw_points(axes, clients, servers, counts)
    margin = 0.03 * (high - low).max() + 1
    axes.set(xlim=(low.x - margin, high.x + margin), ylim=(low.y - margin, high.y + margin))
    axes.set_aspect("equal")
    dress(axes, "metres east", "metres north")
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=FONT - 1, frameon=False
    )
    return figure


def _draw_points(
    axes: Axes, clients: pd.DataFrame, servers: pd.DataFrame, counts: "pd.Series[int]"
) -> None:
    """Draw the clients by kind, the servers, and a line from each selected client to its server."""
    selected = clients.dropna(subset="server")
    starts = selected[["x", "y"]].to_numpy()
    ends = servers.to_numpy()[selected["server"].to_numpy(int)]
    lines = list(zip(starts, ends, strict=True))
    axes.add_collection(LineCollection(lines, color="#555555", linewidth=0.6))
    size = min(24, 5000 / len(clients) + 4) if len(clients) else 4
    for kind, (colour, marker) in _MAP_MARKERS.items():
        if kind in counts:
            own, label = clients[clients["kind"] == kind], f"{kind} ({counts[kind]:,})"
            axes.scatter(own["x"], own["y"], size, colour, marker=marker, label=label, zorder=2)
    label = f"servers ({len(servers):,})"
    axes.scatter(servers["x"], servers["y"], 2 * size, "black", marker="^", label=label, zorder=3)


def save_map(run: StoredRun) -> None:
    """Put the last round's map into the folder of a run that has positions."""
    if (run.folder / SERVERS).exists():
        write_whole(run.folder / "map.png", render(map_figure(run), "png", dpi=150))
