"""One round's matching, on the map of a run with positions."""

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from scopefl.errors import InputError
from scopefl.report.figures.style import FONT, PAGE, dress, new_figure, render
from scopefl.runfolder.folder import StoredRun
from scopefl.runfolder.tables import SERVERS, read_servers
from scopefl.system.disk import write_whole

_LOOKS = {
    "not selected": ("#AAAAAA", "."),
    "offline": ("#AAAAAA", "1"),
    "left": ("#AAAAAA", "2"),
    "out of range": ("#CC79A7", "x"),
    "selected, no update": ("#D55E00", "s"),
    "in flight": ("#E69F00", "D"),
    "delivered": ("#0072B2", "o"),
}
_KINDS = {kind.replace(" ", "_"): kind for kind in _LOOKS} | {"unmatched": "not selected"}
"""The kind of client that each status stands for."""

_MOST_CLIENTS = 3000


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
    clients = clients.assign(kind=clients["status"].map(_KINDS).fillna("selected, no update"))
    counts, notes = clients["kind"].value_counts(), []
    points = pd.concat([clients[["x", "y"]], servers])
    low, high = points.min(), points.max()
    if len(clients) > _MOST_CLIENTS:
        centre, half = (low + high) / 2, (high - low) / 2 * (_MOST_CLIENTS / len(clients)) ** 0.5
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
    for kind, (colour, marker) in _LOOKS.items():
        if kind in counts:
            own, label = clients[clients["kind"] == kind], f"{kind} ({counts[kind]:,})"
            axes.scatter(own["x"], own["y"], size, colour, marker=marker, label=label, zorder=2)
    label = f"servers ({len(servers):,})"
    axes.scatter(servers["x"], servers["y"], 2 * size, "black", marker="^", label=label, zorder=3)


def save_map(run: StoredRun) -> None:
    """Put the last round's map into the folder of a run that has positions."""
    if (run.folder / SERVERS).exists():
        write_whole(run.folder / "map.png", render(map_figure(run), "png", dpi=150))
