"""How long a round takes, whom it waits for, and what it costs in bytes and joules."""

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.network.devices import Devices
from scopefl.network.energy import joules
from scopefl.network.radio import Times, Trip, left_after, times_of
from scopefl.network.reach import Reach
from scopefl.network.traffic import Payload, Route, Traffic

# A training step costs about three forward passes, as FedScale (Lai et al., 2022) assumes.
_PASSES = 3
_MEGABITS_A_BYTE = 8e-6
_IDLE_SECONDS = 10.0
_NO_TRAFFIC = Traffic()

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Schedule:
    """A round's plan, by the sizes that updates are expected to have.

    Attributes:
        seats: the server of each client that starts in this round.
        seconds: how long the round takes if it waits for each of them.
        late: those of them that will miss the deadline, and so need not be trained.
        carried: the trips that are still under way from earlier rounds.
    """

    seats: dict[int, int]
    seconds: dict[int, float]
    late: set[int]
    carried: Mapping[int, Trip] = field(default_factory=dict)

    @cached_property
    def servers(self) -> dict[int, int]:
        """The server of each client that has a seat, whether a new one or not."""
        return self.seats | {client: trip.server for client, trip in self.carried.items()}

    @cached_property
    def groups(self) -> dict[int, list[int]]:
        """The clients that start at each server, but for the late."""
        return by_server({c: server for c, server in self.seats.items() if c not in self.late})


class Cost(NamedTuple):
    """What a round took.

    Attributes:
        seconds: simulated. ``needed`` has those that each selected client needed, or would have.
        edge_bytes: between clients and servers, and ``top_bytes`` above the servers.
        joules: of each client that did anything.
        missed: the selected clients that the round did not wait for.
        left: what is left of their trips, if they go on.
    """

    seconds: float
    edge_bytes: int
    top_bytes: int
    needed: dict[int, float]
    joules: dict[int, float]
    missed: set[int]
    left: dict[int, Trip]


@dataclass(frozen=True)
class Clock:
    """Computes a round's simulated time, bytes and energy. Servers compute in no time.

    A server's link onwards delays the start of its clients' trips as well as their end. Both delays
    are added at the end, which shifts all its trips alike, and so changes no share of its radio.

    Attributes:
        latency: round trips in ms, clients x servers, or a table of the reach ``near``.
        backbone: the same from each server to the global server or, without one, to each server.
        shared_mbps: each server's radio, if its clients share one.
        loads: the clients that ``seconds`` assumes at each server.
        signal: a table of the share of its rate that a client gets, if that depends on its place.
        quorum: the number of updates that end a round.
        keeps: whether a client that a round did not wait for goes on.
        moves: whether clients move, so that time must pass even while nobody has a seat.
    """

    devices: Devices
    sizes: NDArray[np.int64]
    latency: Floats
    backbone: Floats
    route: Route
    server_mbps: float
    epochs: float = 1
    near: Reach | None = None
    shared_mbps: float | None = None
    loads: ArrayLike = 1
    signal: Floats | None = None
    deadline: float | None = None
    quorum: int | None = None
    keeps: bool = False
    moves: bool = False

    @cached_property
    def reach(self) -> Reach:
        """The servers that each client deals with."""
        return self.near or Reach.whole(*self.latency.shape)

    @cached_property
    def seconds(self) -> Floats:
        """A table of the longest that a round takes if it waits for that client at that server."""
        route, loads = self.route, self.reach.of_servers(self.loads)
        down, up, saved = route.payload
        share = (self.shared_mbps or math.inf) / loads
        mbps = np.minimum(self.devices.mbps[:, None], share)
        size: Floats | int = route.edge_rounds * (2 * route.model_bytes + up - saved) + down
        if self.devices.upload_mbps is not None:
            # An upload counts as a download that would take as long.
            slowdown = mbps / np.minimum(self.devices.upload_mbps[:, None], share)
            size = size + route.edge_rounds * (route.model_bytes + up - saved) * (slowdown - 1)
        on_air = _MEGABITS_A_BYTE * size / (mbps if self.signal is None else mbps * self.signal)
        busy = _PASSES * self.epochs * self._pass_seconds[:, None] + self.latency / 1000
        onward = route.passed_on(route.payload) * (loads if route.forwards else 1)
        fixed, per_byte = map(self.reach.of_servers, self._links)
        seconds = route.edge_rounds * busy + on_air + (fixed + per_byte * onward)
        # A client that is out of everyone's range keeps its times, so that each has a finite one.
        return np.where(self.reach.is_covered[:, None], self.reach.masked(seconds, np.inf), seconds)

    def expected(self, seats: Mapping[int, int]) -> dict[int, float]:
        """Return the seconds that some clients need, if only they are assigned to these servers."""
        payloads = dict.fromkeys(seats, self.route.payload)
        return self._needed(self._edge_rounds(seats, payloads), seats, payloads)

    def schedule(
        self, assignment: NDArray[np.int32], carried: Mapping[int, Trip] | None = None
    ) -> Schedule:
        """Plan a round from each client's server (-1 for none), and the trips under way."""
        clients = np.flatnonzero(assignment >= 0)
        seats = dict(zip(clients.tolist(), assignment[clients].tolist(), strict=True))
        seconds, limit = self.expected(seats), None if self.keeps else self.deadline
        late = {client for client in seats if limit and seconds[client] > limit}
        return Schedule(seats, seconds, late, carried or {})

    def cost(
        self,
        schedule: Schedule,
        silent: Collection[int],
        probes: Sequence[Collection[int]] = (),
        traffic: Traffic = _NO_TRAFFIC,
    ) -> Cost:
        """Time a round with the bytes that were really sent.

        Args:
            schedule: The round's plan.
            silent: The clients that sent nothing.
            probes: The clients of each probe that came before the round.
            traffic: How the transfers differed from one whole model each way.

        Returns:
            The round's seconds, bytes and joules, and the clients that it did not wait for.
        """
        route, late, seats = self.route, schedule.late, schedule.servers
        probing, spent = self._probe(probes, schedule.carried)
        carried = left_after(schedule.carried, self.shared_mbps, probing)
        payloads = {c: route.payload if c in late else route.payload_of(c, traffic) for c in seats}
        timed = self._edge_rounds(schedule.seats, payloads, silent, carried)
        needed = self._needed(timed, seats, payloads, silent)
        needed |= {client: schedule.seconds[client] for client in late}
        waited, missed = self._end(needed, late, silent)

        for client in seats:
            stages, until = (t[client] for t in timed), waited if client in missed else math.inf
            spent[client] = spent.get(client, 0) + joules(self.devices, client, stages, until)
        sent = {c: server for c, server in seats.items() if c not in missed and c not in silent}
        trips = self._trips(schedule.seats, payloads, silent) | carried if self.keeps else {}
        left = self._left(trips, waited, sent, payloads)
        senders = {server: list[int]() for server in schedule.seats.values()} | by_server(sent)
        traffic = traffic.without(missed)
        return Cost(
            probing + waited,
            route.edge_bytes(len(schedule.seats), sum(map(len, probes)), len(sent), traffic),
            route.top_bytes(senders, traffic),
            {client: max(seconds, 0) for client, seconds in needed.items()},
            spent,
            missed,
            {client: trip for client, trip in left.items() if client in missed},
        )

    def _end(
        self, needed: Mapping[int, float], late: set[int], silent: Collection[int]
    ) -> tuple[float, set[int]]:
        """Return when a round ends, and whom it has not waited for."""
        # In a round that waits for all, the updates are averaged before their real sizes are known.
        # So there only the schedule can call a client late.
        limit = self.deadline if self.quorum or self.keeps else None
        missed, waited, arrived = set(needed), 0.0, 0
        if self.moves and not needed:
            waited = self.deadline or _IDLE_SECONDS
        for client in sorted(needed.keys() - late, key=lambda client: (needed[client], client)):
            if limit and needed[client] > limit:
                break
            missed.remove(client)
            waited, arrived = max(needed[client], 0), arrived + (client not in silent)
            if arrived == self.quorum:
                return waited, missed
        if self.deadline and arrived < len(needed):
            waited = max(waited, self.deadline)
        return waited, missed

    def _left(
        self,
        trips: Mapping[int, Trip],
        waited: float,
        sent: Mapping[int, int],
        payloads: Mapping[int, Payload],
    ) -> dict[int, Trip]:
        """Return what is left of the trips when the round ends.

        An update that has reached its server keeps its place behind those that were forwarded.
        """
        ahead = Counter[int]()
        for client, server in sent.items():
            if self.route.forwards:
                ahead[server] += self.route.passed_on(payloads[client])
        left, per_byte = left_after(trips, self.shared_mbps, waited), self._links[1].tolist()
        return left | {
            client: trip._replace(delay=trip.delay + per_byte[trip.server] * ahead[trip.server])
            for client, trip in left.items()
            if trip.down == trip.compute == trip.up == 0
        }

    def _needed(
        self,
        timed: list[dict[int, Times]],
        seats: Mapping[int, int],
        payloads: Mapping[int, Payload],
        silent: Collection[int] = (),
    ) -> dict[int, float]:
        """Return the seconds until each client's update has gone on from its server.

        A server that forwards sends all updates that are in by then. The time is below 0 for an
        update that came in before the round could begin.
        """
        done = {client: sum(times[client].done for times in timed) for client in seats}
        fixed, per_byte = self._links
        needed, waiting = dict.fromkeys(seats, 0.0), Counter[int]()
        for client in sorted(seats, key=lambda client: (done[client], client)):
            server = seats[client]
            size = waiting[server] + self.route.passed_on(payloads[client])
            if self.route.forwards and client not in silent:
                waiting[server] = size
            size += payloads[client].down - self.route.payload.down
            needed[client] = float(done[client] + fixed[server] + per_byte[server] * size)
        return needed

    def _edge_rounds(
        self,
        seats: Mapping[int, int],
        payloads: Mapping[int, Payload],
        silent: Collection[int] = (),
        carried: Mapping[int, Trip] | None = None,
    ) -> list[dict[int, Times]]:
        """Time each edge round from its own start. Only the first brings extra tensors down."""
        first = self._trips(seats, payloads, silent) | dict(carried or {})
        timed = [times_of(first, self.shared_mbps)]
        further = self.route.edge_rounds - 1
        if further:
            plain = {client: payloads[client]._replace(down=0) for client in seats}
            timed += [times_of(self._trips(seats, plain, silent), self.shared_mbps)] * further
        return timed

    def _trips(
        self, seats: Mapping[int, int], payloads: Mapping[int, Payload], silent: Collection[int]
    ) -> dict[int, Trip]:
        clients, whole, trips = list(seats), self.route.model_bytes, {}
        uploads = self.devices.upload_mbps
        cells = self.reach.cells(clients, list(seats.values()))
        columns = (
            self.devices.mbps[clients],
            _PASSES * self.epochs * self._pass_seconds[clients],
            self.latency[cells] / 1000,
            _MEGABITS_A_BYTE / self._signal[cells],
        )
        for client, mbps, compute, delay, scale in zip(
            clients, *(column.tolist() for column in columns), strict=True
        ):
            extra = payloads[client]
            down, up = scale * (whole + extra.down), scale * (whole + extra.up - extra.saved)
            # The server waits as long as the upload would have taken, but its radio stays free.
            upload_mbps = None if uploads is None else float(uploads[client])
            if client in silent:
                delay, up = delay + up / (upload_mbps or mbps), 0
            trips[client] = Trip(seats[client], mbps, down, compute, delay, up, upload_mbps)
        return trips

    def _probe(
        self, probes: Sequence[Collection[int]], carried: Mapping[int, Trip]
    ) -> tuple[float, dict[int, float]]:
        """Return the seconds before a round can begin, and the joules that are spent in them."""
        seconds, spent = 0.0, dict[int, float]()
        for probe in probes:
            times = times_of({c: self._probe_trip(c) for c in probe}, self.shared_mbps)
            seconds += max((each.done for each in times.values()), default=0)
            spent |= {c: joules(self.devices, c, [each]) for c, each in times.items()}
        meanwhile = times_of(carried, self.shared_mbps).items()
        return seconds, spent | {c: joules(self.devices, c, [t], seconds) for c, t in meanwhile}

    def _probe_trip(self, client: int) -> Trip:
        """Return a probe's trip: the client fetches the model by its fastest link, and runs it."""
        mbps, delays = self.devices.mbps[client], self.latency[client] / 1000
        sizes = _MEGABITS_A_BYTE * self.route.model_bytes / self._signal[client]
        best = np.where(self.seconds[client] < np.inf, sizes / mbps + delays, np.inf).argmin()
        stages = mbps, sizes[best], self._pass_seconds[client], delays[best], 0
        return Trip(int(self.reach.servers[client, best]), *map(float, stages))

    @cached_property
    def _signal(self) -> Floats:
        return np.broadcast_to(1.0 if self.signal is None else self.signal, self.latency.shape)

    @cached_property
    def _pass_seconds(self) -> Floats:
        return self.sizes * self.devices.seconds_per_example

    @cached_property
    def _links(self) -> tuple[Floats, Floats]:
        """Each server's seconds onwards: those that it always takes, and those for a byte sent.

        The model comes down from the global server. Without one, a server sends to all its
        neighbours at once.
        """
        route, per_byte = self.route, _MEGABITS_A_BYTE / self.server_mbps
        if route.neighbours is None:
            fixed = self.backbone[:, 0] / 1000 + per_byte * (route.model_bytes + route.payload.down)
            return fixed, np.full(len(fixed), per_byte)
        linked = [self.backbone[server, others] for server, others in enumerate(route.neighbours)]
        return (
            np.array([times.max(initial=0) / 1000 for times in linked]),
            np.array([per_byte if len(times) else 0.0 for times in linked]),
        )


def by_server(seats: Mapping[int, int]) -> dict[int, list[int]]:
    """Return each server's clients, in rising order."""
    groups: dict[int, list[int]] = {}
    for client in sorted(seats):
        groups.setdefault(seats[client], []).append(client)
    return groups
