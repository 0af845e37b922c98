"""How long a round takes, whom it waits for, and what it costs in bytes and joules."""

import math
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.network.devices import Devices
from scopefl.network.reach import Reach
from scopefl.network.timeline import Floats
from scopefl.network.transfers import Payload, Route, Times, Traffic, Trip, stage_times, trips_after

_MEGABITS_A_BYTE = 8e-6
_IDLE_SECONDS = 10.0
_NO_TRAFFIC = Traffic()

Work = Mapping[int, float]
"""By client, the forward passes of one example that it really made in an edge round."""

_NO_WORK: Work = {}


@dataclass(frozen=True)
class Schedule:
    """A round's plan, by the sizes that updates are expected to have.

    Attributes:
        seats: the server of each client that starts in this round.
        late: those of them that will miss the deadline, and so need not be trained. Each has the
            seconds that the round would take if it waited for it.
        carried: the trips that are still under way from earlier rounds.
        lost: the clients that disappear before they have sent their updates, each with the seconds
            that it has left once the probes are over.
        payloads: what each client that starts is taken to get and send.
    """

    seats: dict[int, int]
    late: Mapping[int, float] = field(default_factory=dict)
    carried: Mapping[int, Trip] = field(default_factory=dict)
    lost: Mapping[int, float] = field(default_factory=dict)
    payloads: Mapping[int, Payload] = field(default_factory=dict)

    @cached_property
    def servers(self) -> dict[int, int]:
        """The server of each client that has a seat, whether a new one or not."""
        return self.seats | {client: trip.server for client, trip in self.carried.items()}


class Cost(NamedTuple):
    """What a round took.

    Attributes:
        seconds: the round's simulated time.
        edge_bytes: the bytes between clients and servers. ``top_bytes`` counts the rest.
        needed: the seconds that each selected client needed, or would have needed, to deliver.
        joules: the energy of each client that did anything.
        missed: the selected clients that the round did not wait for.
        left: what is left of their trips, if they go on.
        spare: by server, how long before the round's end it had all the updates that it would get.
        server_seconds: by how much the servers' own computing has lengthened ``seconds``.
    """

    seconds: float
    edge_bytes: int
    top_bytes: int
    needed: dict[int, float]
    joules: dict[int, float]
    missed: set[int]
    left: dict[int, Trip]
    spare: dict[int, float]
    server_seconds: float = 0.0


@dataclass(frozen=True)
class Clock:
    """Computes a round's simulated time, bytes and energy.

    A server's link onwards delays the start of its clients' trips as well as their end. Both delays
    are added at the end, which shifts all its trips alike, and so changes no share of its radio.

    Attributes:
        latency: round trips in ms, clients x servers, or a table of the reach ``near``.
        backbone: the same from each server to the global server or, without one, to each server.
        passes: returns the forward passes of one example that each client is expected to make in
            an edge round. It is called only if a time must be foreseen.
        server_seconds_per_example: what a forward pass takes on any server.
        shared_mbps: each server's radio, if its clients share one.
        loads: the clients that ``seconds`` assumes at each server.
        signal: a table of the share of its rate that a client gets, if that depends on its place.
        quorum: the number of updates that end a round.
        keeps_late_updates: whether a client that a round did not wait for goes on.
        idle_seconds: how long a round without any client lasts. It is 0 if nothing changes with
            time, and otherwise ``at`` sets it.
    """

    devices: Devices
    sizes: NDArray[np.int64]
    latency: Floats
    backbone: Floats
    route: Route
    server_mbps: float
    passes: Callable[[], Floats]
    server_seconds_per_example: float = 0.0
    near: Reach | None = None
    shared_mbps: float | None = None
    loads: ArrayLike = 1
    signal: Floats | None = None
    deadline: float | None = None
    quorum: int | None = None
    keeps_late_updates: bool = False
    idle_seconds: float = 0.0

    def at(self, seconds: float) -> Self:
        """Return the clock for a round that starts at a simulated time, in a world that changes.

        Time must then pass even while nobody is selected. If nobody is available, it passes until
        somebody is.
        """
        devices, idle = self.devices.at(seconds), self.deadline or _IDLE_SECONDS
        if devices.spells and not np.any(devices.spells.seconds_left(seconds)):
            wait = devices.spells.seconds_to_next(seconds)
            idle = wait if math.isfinite(wait) else idle
        return replace(self, devices=devices, idle_seconds=idle)

    @property
    def changes(self) -> bool:
        """Whether the devices or the links change with time."""
        return self.idle_seconds > 0

    @cached_property
    def reach(self) -> Reach:
        """The servers that each client deals with."""
        return self.near or Reach.whole(*self.latency.shape)

    @cached_property
    def seconds(self) -> Floats:
        """A table of the longest that a round can take if it waits for a client at a server."""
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
        busy = self._compute_seconds[:, None] + self.latency / 1000
        onward = route.passed_on(route.payload) * (loads if route.forwards else 1)
        fixed, per_byte = map(self.reach.of_servers, self._backbone_seconds)
        seconds = route.edge_rounds * busy + on_air + (fixed + per_byte * onward)
        # A client that is out of everyone's range keeps its times, so that each has a finite one.
        return np.where(self.reach.is_covered[:, None], self.reach.masked(seconds, np.inf), seconds)

    @cached_property
    def link_seconds(self) -> Floats:
        """The table ``seconds`` without the time for which the clients compute."""
        return self.seconds - self.route.edge_rounds * self._compute_seconds[:, None]

    def efforts_within(self, seconds: float) -> Floats:
        """Return a table of the share of its examples on which a client can train in that time.

        It always trains on one example at least.
        """
        sizes, computing = self.sizes[:, None], self.route.edge_rounds * self._compute_seconds
        left = (seconds - self.link_seconds).clip(min=0)
        fitting = np.floor(sizes * left / computing[:, None].clip(min=1e-30))
        # A little less, as a client rounds its share of the examples up.
        return np.where(fitting < sizes, (fitting.clip(min=1) - 1e-6) / sizes, 1)

    def expected(self, seats: Mapping[int, int], work: Work = _NO_WORK) -> dict[int, float]:
        """Return the seconds that some clients need, if only they are assigned to these servers.

        ``work`` has the forward passes of the clients that have trained already.
        """
        payloads = dict.fromkeys(seats, self.route.payload)
        return self._arrival_seconds(
            self._time_edge_rounds(Schedule(dict(seats)), payloads, work), seats, payloads
        )

    @property
    def knows_who_delivers(self) -> bool:
        """Whether ``schedule`` decides who delivers, and so needs to know the clients' work."""
        return bool(self.devices.spells or (self.deadline and not self.keeps_late_updates))

    def schedule(
        self,
        assignment: NDArray[np.int32],
        carried: Mapping[int, Trip] | None = None,
        work: Work = _NO_WORK,
        probes: Sequence[Collection[int]] = (),
        sent: Mapping[int, Payload] | None = None,
    ) -> Schedule:
        """Plan a round: find who will miss the deadline, and who will disappear first.

        Args:
            assignment: Each client's server, or -1.
            carried: The trips that are under way.
            work: The forward passes of the clients that have trained already.
            probes: The clients of each probe that came before the round.
            sent: The transfers of the clients that have trained already.

        Returns:
            The plan.
        """
        clients = np.flatnonzero(assignment >= 0)
        seats = dict(zip(clients.tolist(), assignment[clients].tolist(), strict=True))
        payloads = dict.fromkeys(seats, self.route.payload) | dict(sent or {})
        schedule = Schedule(seats, carried=carried or {}, payloads=payloads)
        if self.devices.stays is not None:
            schedule = self._with_lost_clients(schedule, self.devices.stays, work, probes)
        if not self.deadline or self.keeps_late_updates:
            return schedule
        needed = self._arrival_seconds(
            self._time_edge_rounds(schedule, payloads, work), seats, payloads
        )
        return replace(schedule, late={c: s for c, s in needed.items() if s > self.deadline})

    def _with_lost_clients(
        self, schedule: Schedule, stays: Floats, work: Work, probes: Sequence[Collection[int]]
    ) -> Schedule:
        """Add to a plan the clients that disappear before their uploads end."""
        probing, _ = self._probe_cost(probes, schedule.carried)
        carried = trips_after(schedule.carried, self.shared_mbps, probing)
        # An update that has reached its server is safe.
        at_work = [*schedule.seats, *(client for client, trip in carried.items() if trip.up)]
        left = {client: float(stays[client]) - probing for client in at_work}
        lost: dict[int, float] = {}
        while True:
            plan = replace(schedule, carried=carried, lost=lost)
            (times,) = self._time_edge_rounds(plan, schedule.payloads, work)
            gone = [
                client
                for client in sorted(left.keys() - lost.keys(), key=lambda c: (-left[c], c))
                if times[client].done > left[client]
            ]
            if not gone:
                return replace(schedule, lost=lost)
            if self.shared_mbps:
                # The first to go at each server frees some of its radio, which may save the others.
                gone = list({schedule.servers[client]: client for client in gone}.values())
            lost |= {client: left[client] for client in gone}

    def cost(
        self,
        schedule: Schedule,
        silent: Collection[int],
        probes: Sequence[Collection[int]] = (),
        traffic: Traffic = _NO_TRAFFIC,
        work: Work = _NO_WORK,
    ) -> Cost:
        """Time a round with the work that was really done, and the bytes that were really sent.

        Args:
            schedule: The round's plan.
            silent: The clients that sent nothing.
            probes: The clients of each probe that came before the round.
            traffic: How the transfers differed from one whole model each way.
            work: What the clients did. One that is not in it did what was expected.

        Returns:
            The round's seconds, bytes and joules, and the clients that it did not wait for.
        """
        route, late, seats = self.route, schedule.late, schedule.servers
        probing, spent = self._probe_cost(probes, schedule.carried)
        carried = trips_after(schedule.carried, self.shared_mbps, probing)
        payloads = {client: route.payload_of(client, traffic) for client in seats}
        payloads |= {client: schedule.payloads[client] for client in late}
        begun = replace(schedule, carried=carried)
        timed = self._time_edge_rounds(begun, payloads, work, silent)
        needed = self._arrival_seconds(timed, seats, payloads, silent)
        needed |= late
        waited, missed = self._round_end(needed, late, silent)

        for client in seats:
            stages, until = (t[client] for t in timed), waited if client in missed else math.inf
            spent[client] = spent.get(client, 0) + self.devices.joules(client, stages, until)
        sent = {c: server for c, server in seats.items() if c not in missed and c not in silent}
        trips = self._trips(begun, payloads, work, silent) if self.keeps_late_updates else {}
        left = self._remaining_trips(trips, waited, sent, payloads)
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
            self._spare_seconds(seats, needed, waited, missed, silent),
        )

    def with_servers(
        self, cost: Cost, edge_passes: Mapping[int, float], global_passes: float
    ) -> Cost:
        """Add the servers' computing to a round's cost.

        The edge servers compute side by side, each once its own updates are in, and the global
        server after all of them. A deadline or a quorum ends only the wait for clients.

        Args:
            cost: What ``cost`` returned.
            edge_passes: Each edge server's forward passes, of one example each.
            global_passes: Those of the global server.

        Returns:
            The longer round, during which the late clients' trips have gone on.
        """
        pace = self.server_seconds_per_example
        overruns = (pace * passes - cost.spare.get(s, 0) for s, passes in edge_passes.items())
        extra = max([0.0, *overruns]) + pace * global_passes
        if not extra:
            return cost
        spent = dict(cost.joules)
        for client, times in stage_times(cost.left, self.shared_mbps).items():
            spent[client] += self.devices.joules(client, [times], extra)
        return cost._replace(
            seconds=cost.seconds + extra,
            joules=spent,
            left=trips_after(cost.left, self.shared_mbps, extra),
            server_seconds=extra,
        )

    def _spare_seconds(
        self,
        seats: Mapping[int, int],
        needed: Mapping[int, float],
        waited: float,
        missed: Collection[int],
        silent: Collection[int],
    ) -> dict[int, float]:
        """Return how long before the round's end each server has stopped waiting for clients."""
        spare = {}
        for server, clients in by_server(seats).items():
            waits_to_the_end = any(c in missed or (self.deadline and c in silent) for c in clients)
            last = max(0, *(needed[client] for client in clients))
            spare[server] = 0.0 if waits_to_the_end else waited - last
        return spare

    def _round_end(
        self, needed: Mapping[int, float], late: Collection[int], silent: Collection[int]
    ) -> tuple[float, set[int]]:
        """Return when a round ends, and the clients that it has not waited for."""
        # In a round that waits for all, the updates are averaged before their real sizes are known.
        # So there only the schedule can call a client late.
        limit = self.deadline if self.quorum or self.keeps_late_updates else None
        missed, waited, arrived = set(needed), 0.0, 0
        if not needed:
            waited = self.idle_seconds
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

    def _remaining_trips(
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
        left, per_byte = (
            trips_after(trips, self.shared_mbps, waited),
            self._backbone_seconds[1].tolist(),
        )
        return left | {
            client: trip._replace(delay=trip.delay + per_byte[trip.server] * ahead[trip.server])
            for client, trip in left.items()
            if trip.down == trip.compute == trip.up == 0
        }

    def _arrival_seconds(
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
        fixed, per_byte = self._backbone_seconds
        needed, waiting = dict.fromkeys(seats, 0.0), Counter[int]()
        for client in sorted(seats, key=lambda client: (done[client], client)):
            server = seats[client]
            size = waiting[server] + self.route.passed_on(payloads[client])
            if self.route.forwards and client not in silent:
                waiting[server] = size
            size += payloads[client].down - self.route.payload.down
            needed[client] = float(done[client] + fixed[server] + per_byte[server] * size)
        return needed

    def _time_edge_rounds(
        self,
        schedule: Schedule,
        payloads: Mapping[int, Payload],
        work: Work,
        silent: Collection[int] = (),
    ) -> list[dict[int, Times]]:
        """Time each edge round from its own start. Only the first brings extra tensors down."""
        timed = [stage_times(self._trips(schedule, payloads, work, silent), self.shared_mbps)]
        further = self.route.edge_rounds - 1
        if further:
            plain = {client: payload._replace(down=0) for client, payload in payloads.items()}
            trips = self._trips(schedule, plain, work, silent)
            timed += [stage_times(trips, self.shared_mbps)] * further
        return timed

    def _trips(
        self,
        schedule: Schedule,
        payloads: Mapping[int, Payload],
        work: Work,
        silent: Collection[int],
    ) -> dict[int, Trip]:
        """Return the trips of one edge round: those that start, and those that are under way."""
        seats, whole, trips = schedule.seats, self.route.model_bytes, {}
        clients, uploads = list(seats), self.devices.upload_mbps
        cells = self.reach.cells(clients, list(seats.values()))
        columns = (
            self.devices.mbps[clients],
            self.latency[cells] / 1000,
            _MEGABITS_A_BYTE / self._signal[cells],
        )
        for client, mbps, delay, scale in zip(
            clients, *(column.tolist() for column in columns), strict=True
        ):
            extra, compute = payloads[client], self._training_seconds(client, work)
            down, up = scale * (whole + extra.down), scale * (whole + extra.up - extra.saved)
            upload_mbps = None if uploads is None else float(uploads[client])
            if client in silent and client not in schedule.lost:
                # The server waits as long as honest work and the upload would have taken. The
                # client spends nothing meanwhile, and the radio stays free.
                undone = max(self._training_seconds(client, _NO_WORK) - compute, 0)
                delay, up = delay + undone + up / (upload_mbps or mbps), 0
            trips[client] = Trip(seats[client], mbps, down, compute, delay, up, upload_mbps)
        trips |= schedule.carried
        return trips | {c: trips[c].interrupted(left) for c, left in schedule.lost.items()}

    def _training_seconds(self, client: int, work: Work) -> float:
        """Return the seconds for which a client computes in an edge round."""
        if client not in work:
            return float(self._compute_seconds[client])
        return float(work[client] / self.sizes[client] * self._pass_seconds[client])

    def _probe_cost(
        self, probes: Sequence[Collection[int]], carried: Mapping[int, Trip]
    ) -> tuple[float, dict[int, float]]:
        """Return the seconds before a round can begin, and the joules that are spent in them."""
        seconds, spent = 0.0, dict[int, float]()
        for probe in probes:
            times = stage_times({c: self._probe_trip(c) for c in probe}, self.shared_mbps)
            seconds += max((each.done for each in times.values()), default=0)
            spent |= {c: self.devices.joules(c, [each]) for c, each in times.items()}
        meanwhile = stage_times(carried, self.shared_mbps).items()
        return seconds, spent | {c: self.devices.joules(c, [t], seconds) for c, t in meanwhile}

    def _probe_trip(self, client: int) -> Trip:
        """Return a probe's trip: the client fetches the model by its fastest link, and runs it."""
        mbps, delays = self.devices.mbps[client], self.latency[client] / 1000
        sizes = _MEGABITS_A_BYTE * self.route.model_bytes / self._signal[client]
        in_range = True if self.reach.within is None else self.reach.within[client]
        best = np.where(in_range, sizes / mbps + delays, np.inf).argmin()
        stages = mbps, sizes[best], self._pass_seconds[client], delays[best], 0
        return Trip(int(self.reach.servers[client, best]), *map(float, stages))

    @cached_property
    def _signal(self) -> Floats:
        return np.broadcast_to(1.0 if self.signal is None else self.signal, self.latency.shape)

    @cached_property
    def _pass_seconds(self) -> Floats:
        """The seconds that each client takes for one forward pass over all its examples."""
        return self.sizes * self.devices.seconds_per_example

    @cached_property
    def _compute_seconds(self) -> Floats:
        """The seconds for which each client is expected to compute in an edge round."""
        return self.passes() / self.sizes * self._pass_seconds

    @cached_property
    def _backbone_seconds(self) -> tuple[Floats, Floats]:
        """The time of each server's onward link: a fixed part, and a part for each byte sent.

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
