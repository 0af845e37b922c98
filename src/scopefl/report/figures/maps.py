"""One round's matching, on the map of a run with positions."""

import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from scopefl.errors import InputError
from scopefl.report.figures.style import FONT, PAGE, dress, new_figure, render
from scopefl.runfolder.folder import StoredRun
from scopefl.runfolder.tables import SERVERS, read_servers
from scopefl.system.disk import write_whole

_LOOKS = {
    "no seat": ("#AAAAAA", "."),
    "offline": ("#AAAAAA", "1"),
    "out of range": ("#CC79A7", "x"),
    "seated, no update": ("#D55E00", "s"),
    "in flight": ("#E69F00", "D"),
    "delivered": ("#0072B2", "o"),
}
_MOST_CLIENTS = 3000


def map_figure(run: StoredRun, round: int | None = None) -> Figure:
    """Draw the clients and servers where they were, with a line for each seat.

    Args:
        run: one with ``positions``. Of over 3,000 clients, only the map's middle is shown.
        round: from 1. The default is the last.
    """
    number = len(run.rounds) if round is None else round
    clients = run.clients[run.clients["round"] == number]
    if clients.empty:
        raise InputError(f"{run.folder} has no round {number}, but {len(run.rounds)} rounds")
    if clients["x"].isna().any():
        raise InputError(f"{run.folder} has no positions; play it with positions=random")
    servers, kinds = read_servers(run.folder), _kinds(clients)
    counts, note = kinds.value_counts(), ""
    low, high = (pd.concat([clients[["x", "y"]], servers]).agg(end) for end in ("min", "max"))
    if (share := (_MOST_CLIENTS / len(clients)) ** 0.5) < 1:
        low, high = ((low + high + sign * share * (high - low)) / 2 for sign in (-1, 1))
        clients = clients[clients["x"].between(low.x, high.x) & clients["y"].between(low.y, high.y)]
        note = "The middle of the map. The counts are of the whole. "
    if limit := run.config["positions"].get("range"):
        note += f"A server's range is {limit:g} m."

    title = f"{run.config['mechanism']['name']}, round {number}: who sits where"
    shape = min(max((high.y - low.y + 1) / (high.x - low.x + 1), 0.4), 1)
    figure = new_figure(title, note, PAGE, 0.8 + (PAGE - 0.7) * shape)
    axes, seated = figure.subplots(), clients.dropna(subset="server")
    ends = seated[["x", "y"]].to_numpy(), servers.to_numpy()[seated["server"].to_numpy(int)]
    axes.add_collection(LineCollection([*zip(*ends, strict=True)], color="#555555", linewidth=0.6))
    size = min(24, 5000 / len(clients) + 4) if len(clients) else 4
    for kind, (colour, marker) in _LOOKS.items():
        if kind in counts:
            some, label = clients[kinds[clients.index] == kind], f"{kind} ({counts[kind]:,})"
            axes.scatter(some["x"], some["y"], size, colour, marker=marker, label=label, zorder=2)
    label = f"servers ({len(servers):,})"
    axes.scatter(servers["x"], servers["y"], 2 * size, "black", marker="^", label=label, zorder=3)
    margin = 0.03 * (high - low).max() + 1
    axes.set(xlim=(low.x - margin, high.x + margin), ylim=(low.y - margin, high.y + margin))
    axes.set_aspect("equal")
    dress(axes, "metres east", "metres north")
    axes.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, fontsize=FONT - 1, frameon=False
    )
    return figure


def save_map(run: StoredRun) -> None:
    """Put the last round's map into the folder of a run that has positions."""
    if (run.folder / SERVERS).exists():
        write_whole(run.folder / "map.png", render(map_figure(run), "png", dpi=150))


def _kinds(clients: pd.DataFrame) -> "pd.Series[str]":
    names = {kind.replace(" ", "_"): kind for kind in _LOOKS} | {"unmatched": "no seat"}
    return clients["status"].map(names).fillna("seated, no update")
