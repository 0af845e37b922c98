"""The links that a config names: drawn, measured, or from the members' positions."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.config import Config
from scopefl.errors import InputError
from scopefl.network import latency as links
from scopefl.network.latency_file import read_times
from scopefl.network.path_loss import signal
from scopefl.network.position_file import in_metres, read_places
from scopefl.network.positions import Points, Positions, nearest
from scopefl.network.reach import Reach
from scopefl.system.seeding import stream

Times = NDArray[np.float64]


class Links(NamedTuple):
    """The round trips from clients to the servers in their reach, and from servers onwards.

    Attributes:
        signal: a table of the share of its rate that a client gets, if there are ``positions``.
        points: where the clients then are.
    """

    latency: Times
    backbone: Times
    near: Reach | None
    signal: Times | None = None
    positions: Positions | None = None
    points: Points | None = None


def build_links(
    config: Config, names: Sequence[str] | None = None, notify: Callable[[str], None] = print
) -> Links:
    blocks, backbone = _round_trips(config)
    if config.positions.are_given:
        placed = links_at(config, _place(config, names, notify), backbone, 0)
        _check_range(config, placed, notify)
        return placed
    if config.width == config.servers:
        return Links(np.concatenate(list(blocks)), backbone, None)
    near, latency = Reach.nearest(blocks, config.width)
    return Links(latency, backbone, near)


def links_at(config: Config, positions: Positions, backbone: Times, seconds: float) -> Links:
    """Return the links at a simulated time. A round trip grows as the signal fades."""
    points, span = positions.clients_at(seconds), config.latency
    near, metres = nearest(points, positions.servers, config.width, config.positions.range)
    shares = signal(metres)
    latency = span.max_ms - (span.max_ms - span.min_ms) * shares
    return Links(latency, backbone, near, shares, positions, points)


def _place(config: Config, names: Sequence[str] | None, notify: Callable[[str], None]) -> Positions:
    chosen, seed = config.positions, config.seed
    sides: dict[str, Points | int] = {"clients": config.clients, "servers": config.servers}
    files = {
        side: read_places(path, side, getattr(config, side), known, stream(seed, side), notify)
        for side, known in (("clients", names), ("servers", None))
        if (path := getattr(chosen, side))
    }
    if files:
        sides.update(zip(files, in_metres([*files.values()], notify), strict=True))
    positions = Positions.of(**sides, spacing=chosen.spacing, rng=stream(seed, "positions"))
    return positions.moving(chosen.speed, stream(seed, "headings")) if chosen.speed else positions


def _check_range(config: Config, placed: Links, notify: Callable[[str], None]) -> None:
    assert placed.near
    assert placed.positions
    outside, limit = int((~placed.near.is_covered).sum()), config.positions.range
    if outside == config.clients and not config.positions.speed:
        least = nearest(placed.positions.clients, placed.positions.servers, 1, None)[1].min()
        raise InputError(
            f"no client has a server within positions.range={limit:g} metres: the nearest pair "
            f"is {least:,.0f} m apart"
        )
    if outside:
        notify(f"{outside:,} of {config.clients:,} clients start with no server within {limit:g} m")


def _round_trips(config: Config) -> tuple[links.Blocks, Times]:
    seed, chosen, flat = config.seed, config.latency, config.topology.name == "flat"
    clients, servers = config.clients, config.servers
    if chosen.path:
        times = read_times(chosen.path, chosen.unit)
        return (
            links.measured_latency(clients, servers, times, stream(seed, "latency")),
            links.measured_backbone(servers, flat, times, stream(seed, "latency")),
        )
    if chosen.unit not in (None, "ms"):
        raise InputError("latency.unit is the unit of the file in latency.path, and there is none")
    span = chosen.min_ms, chosen.max_ms
    return (
        links.uniform_latency(clients, servers, *span, stream(seed, "latency")),
        links.uniform_backbone(servers, flat, *span, stream(seed, "backbone")),
    )
