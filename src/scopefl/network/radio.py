"""A server's radio, divided fairly among the transfers that are under way.

Fair means max-min: each transfer gets an equal share, and what one cannot use, because its own link
is slower, goes to the others. Downloads and uploads draw on the same radio.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

_DOWN, _COMPUTE, _DELAY, _UP = _STAGES = range(4)


class Trip(NamedTuple):
    """What is left of a client's four stages in a round: download, compute, delay and upload.

    Attributes:
        mbps: the most that its own link carries, and ``upload_mbps`` if that differs for uploads.
        down: megabits, like ``up``. On a weak signal a transfer counts as that much larger.
        compute: seconds.
        delay: seconds in which it does nothing. Below 0, the trip ended that long ago.
    """

    server: int
    mbps: float
    down: float
    compute: float
    delay: float
    up: float
    upload_mbps: float | None = None

    def link_mbps(self, stage: int) -> float:
        """Return the most that the client's own link carries in a stage."""
        return self.upload_mbps if stage == _UP and self.upload_mbps else self.mbps

    def interrupted(self, seconds: float) -> "Trip":
        """Return the trip of a client that disappears after some time.

        It takes as long, since its server waits for it, but the work that is not done is a delay.
        """
        times, upload_mbps = _alone(self), self.link_mbps(_UP)
        down = min(self.down, max(seconds, 0) * self.mbps)
        compute = min(self.compute, max(seconds - times.received, 0))
        up = min(self.up, max(seconds - times.ready, 0) * upload_mbps)
        undone = (self.down - down) / self.mbps + (self.up - up) / upload_mbps
        delay = self.delay + undone + (self.compute - compute)
        return self._replace(down=down, compute=compute, delay=delay, up=up)


class Times(NamedTuple):
    """When each stage of a trip ends, in seconds from now."""

    received: float
    computed: float
    ready: float
    done: float


def times_of(trips: Mapping[int, Trip], shared_mbps: float | None) -> dict[int, Times]:
    """Return when each client's stages end. Without ``shared_mbps``, none slows another."""
    times = {client: _alone(trip) for client, trip in trips.items()}
    if shared_mbps:
        for group in _by_server(trips):
            ends, _ = _simulate(group, shared_mbps, math.inf)
            times |= {client: Times(*each) for client, each in ends.items()}
    return times


def left_after(
    trips: Mapping[int, Trip], shared_mbps: float | None, seconds: float
) -> dict[int, Trip]:
    """Return what is left of each trip after some time."""
    left = {client: trip._replace(delay=trip.delay - seconds) for client, trip in trips.items()}
    for group in _by_server(trips):
        ends, stages = _simulate(group, shared_mbps or math.inf, seconds)
        for client, trip in group.items():
            if len(ends[client]) == len(_STAGES):
                stages[client][_DELAY] = ends[client][-1] - seconds
            down, compute, delay, up = stages[client]
            left[client] = trip._replace(down=down, compute=compute, delay=delay, up=up)
    return left


def _alone(trip: Trip) -> Times:
    received = trip.down / trip.mbps
    computed = received + trip.compute
    ready = computed + trip.delay
    return Times(received, computed, ready, ready + trip.up / trip.link_mbps(_UP))


def _by_server(trips: Mapping[int, Trip]) -> list[dict[int, Trip]]:
    """Group the trips that have not ended, with the slowest links first."""
    groups: dict[int, dict[int, Trip]] = {}
    for client in sorted(trips, key=lambda client: (trips[client].mbps, client)):
        if trips[client].delay >= 0:
            groups.setdefault(trips[client].server, {})[client] = trips[client]
    return list(groups.values())


def _simulate(
    trips: Mapping[int, Trip], shared_mbps: float, until: float
) -> tuple[dict[int, list[float]], dict[int, list[float]]]:
    """Step from one stage's end to the next. Return the ends, and what is left of each stage."""
    ends = {client: list[float]() for client in trips}
    left = {
        client: [trip.down, trip.compute, trip.delay, trip.up] for client, trip in trips.items()
    }
    now = 0.0
    while True:
        stages = {client: len(each) for client, each in ends.items() if len(each) < len(_STAGES)}
        if not stages:
            break
        rates, room = dict.fromkeys(stages, 1.0), shared_mbps
        links = {c: trips[c].link_mbps(at) for c, at in stages.items() if at in (_DOWN, _UP)}
        for served, client in enumerate(sorted(links, key=links.__getitem__)):
            rates[client] = min(links[client], room / (len(links) - served))
            room -= rates[client]
        waits = {client: left[client][stage] / rates[client] for client, stage in stages.items()}
        step = min(*waits.values(), max(until - now, 0))
        now += step
        for client, stage in stages.items():
            if waits[client] <= step:
                left[client][stage] = 0
                ends[client].append(now)
            else:
                left[client][stage] = max(left[client][stage] - rates[client] * step, 0)
        if step < min(waits.values()):
            break
    return ends, left
