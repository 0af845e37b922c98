"""Draw who points to whom in a step of TTC: each cycle on a ring, and the rest around it.

matplotlib is slow to import, so it waits for the first drawing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, TypeVar

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.matching.arrays.sides import Name
from scopefl.matching.views import shown

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.text import Text

MAX_AGENTS = 80

_FONT_SIZE = 10
_LONGEST_LABEL = 16
_UNIT_HEIGHT = 0.75  # inches between neighbours, at full size
_BLUE, _GREY = "#0072B2", "#767676"
_Node = tuple[str, Name]

Node = TypeVar("Node", bound=Hashable)
Points = NDArray[np.complex128]

_GAP = 1.3


def draw_graph(
    title: str,
    client_pointers: Mapping[Name, Name | None],
    server_pointers: Mapping[Name, Name],
    seats: Mapping[Name, int],
    cycles: Sequence[Sequence[tuple[Name, Name]]],
    ax: Axes | None,
) -> Axes:
    """Draw a pointing graph, with round clients, square servers, and its cycles solid and blue."""
    from matplotlib.patches import FancyArrowPatch

    labels = _labels(client_pointers, {server: seats[server] for server in server_pointers})
    if len(labels) > MAX_AGENTS:
        raise InputError(
            f"{title.lower()} has {len(labels):,} clients and servers, and a drawing can show "
            f"{MAX_AGENTS}: draw a later step, or print this one"
        )
    pointers: dict[_Node, _Node] = {
        ("client", c): ("server", s) for c, s in client_pointers.items() if s is not None
    }
    pointers |= {("server", s): ("client", c) for s, c in server_pointers.items()}
    rings = [
        [node for client, server in cycle for node in (("client", client), ("server", server))]
        for cycle in cycles
    ]
    trading = {node for ring in rings for node in ring}
    positions = place(pointers, rings + [[node] for node in labels if node not in pointers])

    longest = max(len(line) for label in labels.values() for line in label.splitlines())
    ax, scale = _frame(ax, np.array(list(positions.values())), 0.65 + 0.065 * longest)
    ax.set_title(title)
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


def _labels(
    client_pointers: Mapping[Name, Name | None], seats: Mapping[Name, int]
) -> dict[_Node, str]:
    def label(name: Name, note: str) -> str:
        text = shown(name)
        if len(text) > _LONGEST_LABEL:
            text = f"{text[: _LONGEST_LABEL - 6]}…{text[-5:]}"
        return f"{text}\n{note}" if note else text or " "

    labels = {
        ("client", client): label(client, "unmatched" if server is None else "")
        for client, server in client_pointers.items()
    }
    for server, count in seats.items():
        labels["server", server] = label(server, f"{count} seats" if count > 1 else "")
    return labels


def _frame(ax: Axes | None, points: Points, unit_width: float) -> tuple[Axes, float]:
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
    ax: Axes, node: _Node, label: str, point: complex, trading: bool, scale: float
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


def place(pointers: Mapping[Node, Node], rings: Sequence[Sequence[Node]]) -> dict[Node, complex]:
    """Return a point for each node, at least 1 from any other. Each must lead to one of the rings.

    A ring is a cycle, or a single node that points nowhere.
    """
    on_ring = {node for ring in rings for node in ring}
    pointed_at_by: dict[Node, list[Node]] = defaultdict(list)
    for node, target in pointers.items():
        if node not in on_ring:
            pointed_at_by[target].append(node)
    parts = sorted((_around(ring, pointed_at_by) for ring in rings), key=lambda p: -len(p[0]))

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


def _around(
    ring: Sequence[Node], pointed_at_by: Mapping[Node, list[Node]]
) -> tuple[list[Node], Points]:
    """Give each leaf an equal slice of the circle, and each other node the middle of its leaves."""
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
