"""Build a run's devices, and the clock that times them and their links."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from scopefl.config import Config
from scopefl.config.clock import STALENESS_POWER, Change
from scopefl.errors import InputError
from scopefl.models.weights import size_in_bytes
from scopefl.network import latency as links
from scopefl.network.clock import Clock
from scopefl.network.devices import Devices, check_slowest
from scopefl.network.files.devices import read_availability, read_devices
from scopefl.network.traffic import Route
from scopefl.simulation.world.links import Links, Times
from scopefl.system.messages import note, warn
from scopefl.system.seeding import stream
from scopefl.training.jobs import Setup
from scopefl.training.trials import planned_passes, trial_bytes, trial_passes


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
    latency, backbone, near = network[:3]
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
