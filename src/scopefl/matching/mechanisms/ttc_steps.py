"""Top trading cycles one step at a time, and a drawing of who points to whom in each step.

matplotlib is slow to import, so it waits for the first drawing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.messages import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MAX_AGENTS = 80

_FONT_SIZE = 10
_LONGEST_LABEL = 16
_UNIT_HEIGHT = 0.75  # inches between neighbours, at full size
_BLUE, _GREY = "#0072B2", "#767676"
_GAP = 1.3  # between two rings with their followers, where neighbours are 1 apart

Node = tuple[str, Name]
"""An agent in the drawing: "client" or "server", and its name."""
Points = NDArray[np.complex128]


@dataclass(frozen=True, repr=False)
class Step(Viewable):
    """Who points to whom at the start of a step of TTC, and the cycles that the step clears.

    Attributes:
        number: from 1.
        client_pointers: each remaining client's server. With None it has none left, and leaves.
        server_pointers: each remaining server's client.
        seats: the free seats of each remaining server.
        cycles: each a list of (client, the server it takes). That server points to the next client.
    """

    number: int
    client_pointers: dict[Name, Name | None]
    server_pointers: dict[Name, Name]
    seats: dict[Name, int]
    cycles: list[list[tuple[Name, Name]]]

    def draw(self, ax: Axes | None = None) -> Axes:
        """Draw the pointing graph, with the cycles solid, on ``ax`` or on a new figure."""
        return _draw_step(self, ax)

    def _view(self) -> tuple[str, list[Table]]:
        def round_trip(cycle: list[tuple[Name, Name]]) -> str:
            names = [name for pair in cycle for name in pair] + [cycle[0][0]]
            return listed(names, len(names), " -> ")

        events = [["cycle", round_trip(cycle)] for cycle in self.cycles]
        leavers = [client for client, server in self.client_pointers.items() if server is None]
        if leavers:
            events.insert(0, ["unmatched", listed(leavers, len(leavers))])
        clients = ([shown(c), shown(s)] for c, s in self.client_pointers.items())
        servers = (
            [shown(s), str(self.seats[s]), shown(c)] for s, c in self.server_pointers.items()
        )
        return f"Step {self.number}: {counted(len(self.cycles), 'cycle')}", [
            Table([], events, len(events)),
            Table(["client", "points to"], clients, len(self.client_pointers)),
            Table(["server", "seats", "points to"], servers, len(self.server_pointers)),
        ]


def ttc_steps(market: Market) -> list[Step]:
    """Run top trading cycles one step at a time, as a textbook shows it.

    Every step records every pointer, so this is for markets of up to a few thousand clients.

    Args:
        market: The clients, the servers, their lists and the seats.

    Returns:
        The steps, each of which clears all its cycles.
    """
    priorities = {server: market.priorities_of(server) for server in market.servers}
    admitted = {server: set(clients) for server, clients in priorities.items()}
    options = {
        client: [server for server in market.preferences_of(client) if client in admitted[server]]
        for client in market.clients
    }
    seats = {s: n for s, n in zip(market.servers, market.capacities.tolist(), strict=True) if n}
    # Reversed, so that an agent that has left comes off the end.
    for row in (*priorities.values(), *options.values()):
        row.reverse()

    steps: list[Step] = []
    while options:
        client_pointers = {client: _best_remaining(row, seats) for client, row in options.items()}
        favourites = {server: _best_remaining(priorities[server], options) for server in seats}
        server_pointers = {s: client for s, client in favourites.items() if client is not None}
        cycles = _cycles(client_pointers, server_pointers)
        steps.append(Step(len(steps) + 1, client_pointers, server_pointers, dict(seats), cycles))

        options = {c: row for c, row in options.items() if client_pointers[c] is not None}
        for cycle in cycles:
            for client, server in cycle:
                del options[client]
                seats[server] -= 1
        seats = {server: left for server, left in seats.items() if left}
    return steps


def _best_remaining(worst_first: list[Name], remaining: Container[Name]) -> Name | None:
    """Return the best remaining agent on a list, and drop those before it that have left."""
    while worst_first and worst_first[-1] not in remaining:
        worst_first.pop()
    return worst_first[-1] if worst_first else None


def _cycles(
    client_pointers: dict[Name, Name | None], server_pointers: dict[Name, Name]
) -> list[list[tuple[Name, Name]]]:
    cycles = []
    unseen = {client: server for client, server in client_pointers.items() if server is not None}
    for client in client_pointers:
        path = {}
        while client in unseen:
            path[client] = server = unseen.pop(client)
            client = server_pointers[server]
        if client in path:
            cycles.append(list(path.items())[list(path).index(client) :])
    return cycles


def _draw_step(step: Step, ax: Axes | None) -> Axes:
    """Draw a pointing graph, with round clients, square servers, and its cycles solid and blue."""
    from matplotlib.patches import FancyArrowPatch

    labels = _labels(step)
    if len(labels) > MAX_AGENTS:
        raise InputError(
            f"step {step.number} has {len(labels):,} clients and servers, and a drawing can show "
            f"{MAX_AGENTS}: draw a later step, or print this one"
        )
    pointers: dict[Node, Node] = {
        ("client", c): ("server", s) for c, s in step.client_pointers.items() if s is not None
    }
    pointers |= {("server", s): ("client", c) for s, c in step.server_pointers.items()}
    rings = [
        [node for client, server in cycle for node in (("client", client), ("server", server))]
        for cycle in step.cycles
    ]
    trading = {node for ring in rings for node in ring}
    positions = _arrange(pointers, rings + [[node] for node in labels if node not in pointers])

    longest = max(len(line) for label in labels.values() for line in label.splitlines())
    ax, scale = _prepare_axes(ax, np.array(list(positions.values())), 0.65 + 0.065 * longest)
    ax.set_title(f"Step {step.number}")
    boxes = {
        node: _draw_agent(ax, node, labels[node], point, node in trading, scale)
        for node, point in positions.items()
    }
    for node, target in pointers.items():
        arrow = FancyArrowPatch(
            boxes[node].get_position(),
            boxes[target].get_position(),
            patchA=boxes[node].get_bbox_patch(),
            patchB=boxes[target].get_bbox_patch(),
            arrowstyle="-|>",
            mutation_scale=13 * scale,
            # Two arrows between the same pair would otherwise lie on top of each other.
            connectionstyle=f"arc3,rad={-0.35 if pointers.get(target) == node else 0}",
            color=_BLUE if node in trading else _GREY,
            linestyle="solid" if node in trading else "dashed",
            linewidth=(1.8 if node in trading else 1.0) * scale,
            # Drawn after the boxes, which have no size to clip to until then.
            zorder=4,
        )
        ax.add_patch(arrow)
    return ax


def _labels(step: Step) -> dict[Node, str]:
    def label(name: Name, note: str) -> str:
        text = shown(name)
        if len(text) > _LONGEST_LABEL:
            text = f"{text[: _LONGEST_LABEL - 6]}…{text[-5:]}"
        return f"{text}\n{note}" if note else text or " "

    labels = {
        ("client", client): label(client, "unmatched" if server is None else "")
        for client, server in step.client_pointers.items()
    }
    for server in step.server_pointers:
        count = step.seats[server]
        labels["server", server] = label(server, f"{count} seats" if count > 1 else "")
    return labels


def _prepare_axes(ax: Axes | None, points: Points, unit_width: float) -> tuple[Axes, float]:
    """Return axes that hold the points, and the factor by which text must shrink to fit them."""
    width, height = (np.ptp(points.real) + 1) * unit_width, (np.ptp(points.imag) + 1) * _UNIT_HEIGHT
    if ax is None:
        import matplotlib.pyplot as plt

        title_height = 0.4
        figure = plt.figure(figsize=(width, height + title_height))
        ax = figure.add_axes((0, 0, 1, height / (height + title_height)))
    ax.set_xlim(points.real.min() - 0.5, points.real.max() + 0.5)
    ax.set_ylim(points.imag.min() - 0.5, points.imag.max() + 0.5)
    ax.set_aspect(_UNIT_HEIGHT / unit_width, anchor="N")
    ax.set_axis_off()
    # On small axes, the arrows give up some of their length before the text shrinks.
    return ax, min(1.0, 1.35 * ax.get_window_extent().width / ax.figure.dpi / width)


def _draw_agent(
    ax: Axes, node: Node, label: str, point: complex, trading: bool, scale: float
) -> Text:
    box = {
        "boxstyle": "round,pad=0.4,rounding_size=0.85" if node[0] == "client" else "square,pad=0.4",
        "facecolor": "white" if node[0] == "client" else "#DCECF7" if trading else "#EEEEEE",
        "edgecolor": _BLUE if trading else _GREY,
        "linewidth": (1.6 if trading else 0.9) * scale,
    }
    return ax.text(
        point.real,
        point.imag,
        label,
        ha="center",
        va="center",
        color="black",
        fontsize=_FONT_SIZE * scale,
        bbox=box,
        parse_math=False,
        usetex=False,
    )


def _arrange(pointers: Mapping[Node, Node], rings: Sequence[Sequence[Node]]) -> dict[Node, complex]:
    """Return a point for each node, at least 1 from any other. Each must lead to one of the rings.

    A ring is a cycle, or a single node that points nowhere.
    """
    on_ring = {node for ring in rings for node in ring}
    pointed_at_by: dict[Node, list[Node]] = defaultdict(list)
    for node, target in pointers.items():
        if node not in on_ring:
            pointed_at_by[target].append(node)
    parts = sorted(
        (_arrange_around(ring, pointed_at_by) for ring in rings), key=lambda p: -len(p[0])
    )

    # The parts go left to right on shelves, in a block that is wider than it is tall.
    sizes = [(np.ptp(points.real) + _GAP, np.ptp(points.imag) + _GAP) for _, points in parts]
    shelf_width = max(6.0, 1.3 * math.sqrt(sum(width * height for width, height in sizes)))
    positions: dict[Node, complex] = {}
    left = top = shelf_height = 0.0
    for (nodes, points), (width, height) in zip(parts, sizes, strict=True):
        if left and left + width > shelf_width:
            left, top, shelf_height = 0.0, top - shelf_height, 0.0
        shift = complex(left - points.real.min(), top - points.imag.max())
        positions.update(zip(nodes, (points + shift).tolist(), strict=True))
        left, shelf_height = left + width, max(shelf_height, height)
    return positions


def _arrange_around(
    ring: Sequence[Node], pointed_at_by: Mapping[Node, list[Node]]
) -> tuple[list[Node], Points]:
    """Place a ring's nodes on a circle, and the nodes that lead to them on wider circles.

    Each leaf gets an equal slice of the circle, and each other node the middle of its leaves.
    """
    levels: dict[int, dict[Node, float]] = defaultdict(dict)

    def visit(node: Node, depth: int, first_slice: int) -> int:
        end = first_slice
        for follower in pointed_at_by[node]:
            end = visit(follower, depth + 1, end)
        end = max(end, first_slice + 1)
        levels[depth][node] = (first_slice + end - 1) / 2
        return end

    slices = 0
    for node in ring:
        slices = visit(node, 0, slices)

    nodes: list[Node] = []
    points = []
    radius = -1.0
    for depth in range(len(levels)):
        turns = (np.array(list(levels[depth].values())) - levels[0][ring[0]]) / slices
        directions = -np.exp(-2j * np.pi * turns)
        closest = np.abs(directions - np.roll(directions, 1)).min() if len(turns) > 1 else np.inf
        radius = max(radius + 1, 1 / closest)
        nodes += levels[depth]
        points.append(radius * directions)
    return nodes, np.concatenate(points)
