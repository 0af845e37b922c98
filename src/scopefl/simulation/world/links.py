"""Build a run's links: drawn at random, measured, or from the positions of clients and servers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.config import Config
from scopefl.errors import InputError
from scopefl.network import latency as links
from scopefl.network.files.devices import read_positions
from scopefl.network.files.latencies import read_latencies
from scopefl.network.positions import Points, Positions, in_metres, nearest, signal
from scopefl.network.reach import Reach
from scopefl.system.messages import note
from scopefl.system.seeding import stream

Times = NDArray[np.float64]

# At these lengths a link has about 1/700 and 1/40,000 of its rate.
_FARTHEST_NEAREST_SERVER = 1_000
_FARTHEST_SERVER = 3_000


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


def build_links(config: Config, names: Sequence[str] | None = None) -> Links:
    """Return the links at the start of a run. ``names`` are the clients', if the data has any."""
    blocks, backbone = _round_trips(config)
    if config.positions.are_given:
        placed = links_at(config, _place(config, names), backbone, 0)
        _check_range(config, placed)
        return placed
    if config.servers_per_client == config.servers:
        return Links(np.concatenate(list(blocks)), backbone, None)
    near, latency = Reach.nearest(blocks, config.servers_per_client)
    return Links(latency, backbone, near)


def links_at(config: Config, positions: Positions, backbone: Times, seconds: float) -> Links:
    """Return the links at a simulated time. A round trip grows as the signal fades."""
    points, span = positions.clients_at(seconds), config.latency
    near, metres = nearest(
        points, positions.servers, config.servers_per_client, config.positions.range
    )
    shares = signal(metres)
    latency = span.max_ms - (span.max_ms - span.min_ms) * shares
    return Links(latency, backbone, near, shares, positions, points)


def _place(config: Config, names: Sequence[str] | None) -> Positions:
    chosen, seed = config.positions, config.seed
    sides: dict[str, Points | int] = {"clients": config.clients, "servers": config.servers}
    files = {
        side: read_positions(path, side, getattr(config, side), known, stream(seed, side))
        for side, path, known in (
            ("clients", chosen.clients, names),
            ("servers", chosen.servers, None),
        )
        if path
    }
    if files:
        sides.update(zip(files, in_metres([*files.values()]), strict=True))
    positions = Positions.of(**sides, spacing=chosen.spacing, rng=stream(seed, "positions"))
    trace = files["clients"].trace if "clients" in files else None
    if trace and chosen.speed:
        raise InputError(
            "positions.speed does not go with a column 'time' in positions.clients, as each says "
            "how the clients move; leave one out"
        )
    if trace:
        return positions.following(trace.with_values(positions.clients))
    return positions.moving(chosen.speed, stream(seed, "headings")) if chosen.speed else positions


def _check_range(config: Config, placed: Links) -> None:
    assert placed.near
    assert placed.positions
    outside, limit = int((~placed.near.is_covered).sum()), config.positions.range
    if limit is None:
        _refuse_dead_links(placed.positions, config.servers_per_client)
    if outside == config.clients and not placed.positions.are_moving:
        least = nearest(placed.positions.clients, placed.positions.servers, 1, None)[1].min()
        raise InputError(
            f"no client has a server within positions.range={limit:g} metres: the nearest pair "
            f"is {least:,.0f} m apart"
        )
    if outside:
        note(f"{outside:,} of {config.clients:,} clients start with no server within {limit:g} m")


def _refuse_dead_links(positions: Positions, width: int) -> None:
    """Refuse links so long that one of them would make a round last for hours."""
    trace = positions.trace
    metres = nearest(trace.values if trace else positions.clients, positions.servers, width, None)[
        1
    ]
    shortest, longest = metres.min(axis=1), metres.max(axis=1)
    if trace:
        shortest, longest = (np.maximum.reduceat(x, trace.firsts) for x in (shortest, longest))
    if shortest.max() > _FARTHEST_NEAREST_SERVER:
        cause = f"client {shortest.argmax()} is {shortest.max() / 1000:,.1f} km from every server"
    elif longest.max() > _FARTHEST_SERVER:
        cause = f"client {longest.argmax()} may join a server {longest.max() / 1000:,.1f} km away"
    else:
        return
    raise InputError(
        f"{cause}, so its link is nearly dead, and a round would wait for it. Set positions.range "
        "to the longest link in metres, such as positions.range=500, or check the positions"
    )


def _round_trips(config: Config) -> tuple[links.Blocks, Times]:
    seed, chosen, flat = config.seed, config.latency, config.topology.name == "flat"
    clients, servers = config.clients, config.servers
    if chosen.path:
        times = read_latencies(chosen.path, chosen.unit)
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
