"""Where clients and servers are, in metres, and how distance weakens their links."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.network.reach import Reach, Table
from scopefl.network.timeline import Timeline

Points = NDArray[np.float64]
"""A row for each client or server, with its metres east and north."""

_EARTH_RADIUS = 6_371_009
_MOST_DISTORTION = 0.05

# Our assumptions, for a phone on LTE.
_GIGAHERTZ, _HERTZ = 2.5, 10e6
_POWER_DBM, _NOISE_FIGURE_DB = 23, 5
_NOISE_DBM = -174 + 10 * math.log10(_HERTZ) + _NOISE_FIGURE_DB
_MOST_BITS_A_HERTZ = 7.4
# The model of path loss begins here, and the rate is at its most long before.
_LEAST_METRES = 10


class Coordinates(NamedTuple):
    """The points of a file of positions, east before north, in degrees or in metres.

    Each client or server has one point, unless there is a ``trace``. Then its rows have one each.
    """

    file: str
    points: Points
    are_degrees: bool
    trace: Timeline | None = None


@dataclass(frozen=True, eq=False)
class Positions:
    """Where clients and servers are when a run begins.

    Attributes:
        velocities: the clients', in metres a second, if they move.
        corners: the south-west and the north-east of the map.
        trace: the clients' points over time, if a table gives them.
    """

    clients: Points
    servers: Points
    corners: Points
    velocities: Points | None = None
    trace: Timeline | None = None

    @classmethod
    def of(
        cls, clients: Points | int, servers: Points | int, spacing: float, rng: np.random.Generator
    ) -> Self:
        """Build a map, and place at random a side that is given as a number.

        The map is the box around all given points. Without any, it is a square with an area of
        ``spacing ** 2`` for each server.
        """
        given = [side for side in (clients, servers) if not isinstance(side, int)]
        if given:
            low, high = np.vstack(given).min(axis=0), np.vstack(given).max(axis=0)
            # A single point, or a row of them, would leave no room.
            margin = np.maximum(spacing - (high - low), 0) / 2
            corners = np.array([low - margin, high + margin])
        else:
            corners = np.outer([0, spacing * math.sqrt(servers)], [1, 1])
        at_servers, at_clients = (
            rng.uniform(corners[0], corners[1], (side, 2)) if isinstance(side, int) else side
            for side in (servers, clients)
        )
        return cls(at_clients, at_servers, corners)

    def moving(self, speed: float, rng: np.random.Generator) -> Self:
        """Return these positions with each client moving in a random direction."""
        angles = rng.uniform(0, math.tau, len(self.clients))
        velocities = speed * np.column_stack([np.cos(angles), np.sin(angles)])
        return replace(self, velocities=velocities)

    def following(self, trace: Timeline) -> Self:
        """Return these positions with the clients on a trace, whose points are in metres."""
        return replace(self, clients=trace.interpolated(0), trace=trace)

    @property
    def are_moving(self) -> bool:
        """Whether the clients move."""
        return self.velocities is not None or self.trace is not None

    def clients_at(self, seconds: float) -> Points:
        """Return where the clients are at a time. Without a trace, they bounce off the edges."""
        if self.trace:
            return self.trace.interpolated(seconds)
        if self.velocities is None or not seconds:
            return self.clients
        low, high = self.corners
        unfolded = (self.clients - low + seconds * self.velocities) % (2 * (high - low))
        return np.asarray(high - abs(high - low - unfolded))


def in_metres(sides: Sequence[Coordinates]) -> list[Points]:
    """Lay the points of some files out on one flat map. Degrees are measured from their middle."""
    if len({side.are_degrees for side in sides}) > 1:
        metres, degrees = sorted(sides, key=lambda side: side.are_degrees)
        raise InputError(
            f"{degrees.file} is in degrees and {metres.file} in metres; give both in one of the two"
        )
    if not sides[0].are_degrees:
        return [side.points for side in sides]
    every = np.vstack([side.points for side in sides])
    # A real point's coordinates, as a mean could lie across the date line from all of them.
    middle = np.quantile(every, 0.5, axis=0, method="lower")
    parallel = math.cos(math.radians(middle[1]))
    if abs(np.cos(np.radians(every[:, 1])) - parallel).max() > _MOST_DISTORTION * parallel:
        raise InputError(
            f"the positions run from latitude {every[:, 1].min():g} to {every[:, 1].max():g}, too "
            "far for a flat map. Look for stray rows and swapped columns, or give x and y in metres"
        )
    scale = math.radians(_EARTH_RADIUS) * np.array([parallel, 1])
    return [((side.points - middle + 180) % 360 - 180) * scale for side in sides]


def signal(metres: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the share of its best rate that a link of some length has. It is 1 up to 65 m.

    The loss is that of an urban micro cell without a line of sight, from Report ITU-R M.2135-1
    (2009), with no shadowing and no interference. The rate is Shannon's.
    """
    loss = 36.7 * np.log10(metres.clip(_LEAST_METRES)) + 22.7 + 26 * math.log10(_GIGAHERTZ)
    bits = np.log1p(10 ** ((_POWER_DBM - loss - _NOISE_DBM) / 10)) / math.log(2)
    return np.asarray(np.minimum(bits / _MOST_BITS_A_HERTZ, 1))


def nearest(
    clients: Points, servers: Points, width: int, most: float | None
) -> tuple[Reach, Table]:
    """Find each client's nearest servers.

    Args:
        clients: Where the clients are.
        servers: Where the servers are.
        width: How many servers to find for each client.
        most: The range in metres, if it is limited.

    Returns:
        The servers that were found, and a table of their distances.
    """
    from scipy.spatial import KDTree

    distances, found = (np.reshape(a, (-1, width)) for a in KDTree(servers).query(clients, width))
    order = found.argsort(axis=1)
    distances, found = (np.take_along_axis(a, order, axis=1) for a in (distances, found))
    within = None if most is None else distances <= most
    return Reach(found.astype(np.int32), len(servers), within), distances
