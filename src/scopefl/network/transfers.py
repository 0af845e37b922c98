"""A round's transfers: how many bytes they carry, and how long they take.

Clients may share their server's radio, which is then divided by max-min fairness: each transfer
gets an equal share, and what one cannot use, because its own link is slower, goes to the others.
Downloads and uploads draw on the same radio.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

_DOWN, _COMPUTE, _DELAY, _UP = _STAGES = range(4)


class Payload(NamedTuple):
    """How a client's transfers differ from one whole model each way, in bytes.

    Attributes:
        down: extra bytes that it receives, once a round.
        up: extra bytes that it sends with each update. Its server passes as many on.
        saved: the bytes that compression saves on each update. Its server's mean is not compressed.
    """

    down: int = 0
    up: int = 0
    saved: int = 0


class Traffic(NamedTuple):
    """How a finished round's transfers differed from whole models, summed over its edge rounds."""

    down: int = 0
    up: Mapping[int, int] = {}
    saved: Mapping[int, int] = {}

    def without(self, clients: Collection[int]) -> "Traffic":
        """Return the traffic without the uploads of some clients."""
        up, saved = ({c: n for c, n in each.items() if c not in clients} for each in self[1:])
        return Traffic(self.down, up, saved)


_WHOLE_MODELS = Payload()


@dataclass(frozen=True)
class Route:
    """The way that models take, from the global server to the clients and back.

    Attributes:
        neighbours: each server's, if there is no global server.
        forwards: whether a server passes on each client's update, and not just their mean.
        payload: what every client is expected to get and send.
    """

    model_bytes: int
    edge_rounds: int = 1
    neighbours: Sequence[Sequence[int]] | None = None
    forwards: bool = False
    payload: Payload = _WHOLE_MODELS

    def payload_of(self, client: int, traffic: Traffic) -> Payload:
        """Return what a client sent in an average edge round."""
        up, saved = (each.get(client, 0) // self.edge_rounds for each in traffic[1:])
        return Payload(traffic.down, up, saved)

    def passed_on(self, payload: Payload) -> int:
        """Return the size of a server's mean, or of one update that it forwards."""
        # A single update is forwarded as it came, but a sum of several is whole.
        stays_compressed = self.forwards and self.edge_rounds == 1 and self.neighbours is None
        return self.model_bytes + payload.up - (payload.saved if stays_compressed else 0)

    def edge_bytes(self, selected: int, probed: int, sent: int, traffic: Traffic) -> int:
        """Count the bytes between clients and servers, from the numbers of clients involved."""
        models = selected + probed + (2 * self.edge_rounds - 1) * sent
        extra = selected * traffic.down + sum(traffic.up.values()) - sum(traffic.saved.values())
        return models * self.model_bytes + extra

    def top_bytes(self, senders: Mapping[int, Collection[int]], traffic: Traffic) -> int:
        """Count the bytes above the servers. ``senders`` has every server that took part."""
        total = 0
        for server, clients in senders.items():
            sizes = [self.passed_on(self.payload_of(client, traffic)) for client in clients]
            sent = sum(sizes) if self.forwards else max(sizes, default=0)
            if self.neighbours is None:
                total += self.model_bytes + traffic.down + sent
            else:
                total += sent * len(self.neighbours[server])
        return total


class Trip(NamedTuple):
    """What is left of a client's four stages in a round: download, compute, delay and upload.

    Attributes:
        mbps: the most that its own link carries, and ``upload_mbps`` if that differs for uploads.
        down: megabits to download, and ``up`` to upload. A weak signal makes them count for more.
        compute: seconds of training.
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
        times, upload_mbps = _times_alone(self), self.link_mbps(_UP)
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


def stage_times(trips: Mapping[int, Trip], shared_mbps: float | None) -> dict[int, Times]:
    """Return when each client's stages end. Without ``shared_mbps``, none slows another."""
    times = {client: _times_alone(trip) for client, trip in trips.items()}
    if shared_mbps:
        for group in _by_server(trips):
            ends, _ = _simulate(group, shared_mbps, math.inf)
            times |= {client: Times(*each) for client, each in ends.items()}
    return times


def trips_after(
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


def _times_alone(trip: Trip) -> Times:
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
