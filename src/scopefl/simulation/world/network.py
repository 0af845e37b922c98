"""Building a run's links and devices, and the clock that times them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.config import Config
from scopefl.config.sections import STALENESS_POWER, Change
from scopefl.errors import InputError
from scopefl.models.weights import size_in_bytes
from scopefl.network import latency as links
from scopefl.network.clock import Clock
from scopefl.network.devices import Devices, check_slowest
from scopefl.network.files.devices import read_availability, read_devices, read_positions
from scopefl.network.files.latencies import read_latencies
from scopefl.network.positions import Points, Positions, in_metres, nearest, signal
from scopefl.network.reach import Reach
from scopefl.network.transfers import Route
from scopefl.system.messages import note, warn
from scopefl.system.seeding import stream
from scopefl.training.jobs import Setup
from scopefl.training.trials import planned_passes, trial_bytes, trial_passes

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
    points = trace.values if trace else positions.clients
    _, metres = nearest(points, positions.servers, width, None)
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


def build_clock(
    config: Config,
    setup: Setup,
    names: Sequence[str] | None,
    network: Links,
) -> Clock:
    """Return a run's clock, after checking that its rounds can end.

    Args:
        config: The run's settings.
        setup: The model and the clients' data.
        names: The clients' names, if the data has any.
        network: The links at the start of the run.

    Returns:
        The clock, with the devices that were drawn or read.
    """
    latency, backbone, near = network.latency, network.backbone, network.near
    _note_lateness_settings(config, setup)
    neighbours = None
    if config.topology.neighbours:
        neighbours = links.nearest_neighbours(backbone, config.topology.neighbours)
        islands = links.count_islands(neighbours)
        if islands > 1:
            warn(f"the servers form {islands} groups that never meet; raise topology.neighbours")
    devices = _draw_devices(config)
    if config.devices.path:
        devices = read_devices(config.devices.path, devices, names, stream(config.seed, "trace"))
    if config.availability.path:
        rng = stream(config.seed, "availability")
        spells = read_availability(config.availability.path, config.clients, names, rng)
        devices = replace(devices, spells=spells)
    route = Route(
        model_bytes=size_in_bytes(setup.shared(setup.model.state_dict())),
        edge_rounds=config.edge_rounds,
        neighbours=neighbours,
        forwards=not setup.sends_mean,
        payload=trial_bytes(setup),
    )
    clock = Clock(
        devices,
        np.array(setup.sizes),
        latency,
        backbone,
        route,
        server_mbps=config.devices.server_mbps,
        passes=cache(partial(planned_passes, setup)),
        server_seconds_per_example=config.devices.server_seconds_per_example,
        near=near,
        shared_mbps=config.devices.shared_mbps,
        loads=np.clip(config.capacities, 1, config.clients),
        signal=network.signal,
        deadline=config.deadline,
        quorum=config.quorum,
        keeps_late_updates=config.keeps_late_updates,
    )
    with np.errstate(over="ignore"):
        check_slowest(float(clock.reach.masked(clock.seconds, 0).max()), config.rounds)
    if devices.trace or devices.spells or (network.positions and network.positions.are_moving):
        clock = clock.at(0)
    elif (
        clock.deadline
        and not clock.keeps_late_updates
        and all(map(setup.works_as_planned, range(config.clients)))
    ):
        _check_deadline(clock.deadline, replace(clock, loads=1).seconds)
    if setup.has_own_algorithm and not setup.data.is_private:
        return replace(clock, passes=cache(partial(trial_passes, setup)))
    return clock


def _note_lateness_settings(config: Config, setup: Setup) -> None:
    if config.late == "keep" and not config.keeps_late_updates:
        note("late=keep has no effect, as nobody is late without a quorum or a deadline")
    elif not config.keeps_late_updates and config.staleness_power != STALENESS_POWER:
        note("staleness_power has no effect without late=keep")
    if config.quorum == 1 and not setup.measure.traits.idle:
        note("Scores compare the updates of one round, so under quorum=1 all who deliver score 1")


def _check_deadline(deadline: float, seconds: Times) -> None:
    least = seconds.min()
    if deadline < least:
        raise InputError(
            f"no client can meet deadline={deadline:g}: the fastest needs {least:.3g} "
            f"simulated seconds, and the median {np.median(seconds[seconds < np.inf]):.3g}"
        )


def _draw_devices(config: Config) -> Devices:
    chosen, there, count = config.devices, config.availability, config.clients
    slowness = stream(config.seed, "devices").lognormal(0, chosen.sigma, (2, count))

    def rounds(purpose: str, change: Change, otherwise: float) -> Times:
        order = stream(config.seed, purpose).permutation(count)
        return np.where(order < int(change.fraction * count + 0.5), change.round or 0, otherwise)

    return Devices(
        seconds_per_example=chosen.seconds_per_example * slowness[0],
        mbps=chosen.mbps / slowness[1],
        offline=np.full(count, there.offline),
        joins=rounds("join", there.join, 1.0),
        leaves=rounds("leave", there.leave, np.inf),
        compute_watts=np.full(count, chosen.compute_watts),
        radio_watts=np.full(count, chosen.radio_watts),
    )
