"""Everything that one round hands to the next, which is what a checkpoint holds."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

from scopefl.economy import money
from scopefl.economy.exchange import Scores, score_values
from scopefl.models.weights import Weights, added, difference, moved
from scopefl.network.transfers import Trip
from scopefl.training.jobs import ClientMemory, ClientUpdate

Latest = tuple[float | None, ...]
"""Each client's latest value, or None if it has none yet."""


@dataclass(frozen=True, kw_only=True)
class Memories:
    """The packed memories of the methods that train, value and aggregate.

    Attributes:
        clients: by client, for those who remember anything.
        edge_aggregators: by server.
        global_aggregators: under 0 the global server's. Without one, each edge server's.
        algorithm_server: that of the algorithm's part at the global server.
        measures: by server, those of its contribution measures.
        review: that of the contribution measure's review.
        findings: what that review shares with the selector, the bidding and the aggregator.
        further_reviews: those of the reviews in ``also_measure``.
    """

    clients: Mapping[int, ClientMemory] = field(default_factory=dict)
    edge_aggregators: Mapping[int, bytes] = field(default_factory=dict)
    global_aggregators: Mapping[int, bytes] = field(default_factory=dict)
    algorithm_server: bytes = b""
    server_optimizer: bytes = b""
    measures: Mapping[int, bytes] = field(default_factory=dict)
    review: bytes = b""
    findings: bytes = b""
    further_reviews: bytes = b""


@dataclass(frozen=True)
class GlobalModel:
    """The global model, and all else that learning carries over to the next round.

    Attributes:
        weights: the model that is tested and kept. Without a global server it is the mean of
            ``servers``. Its personal tensors are the mean of the clients'.
        servers: each edge server's own model, if there is no global server.
        history: the latest global updates, newest first, as many as any method asks for.
        ahead: how far beyond ``weights`` the server optimiser has the clients start.
        broadcast: the tensors that the algorithm's server sends with the model.
    """

    weights: Weights
    servers: tuple[Weights, ...] = ()
    history: tuple[Weights, ...] = ()
    memories: Memories = field(default_factory=Memories)
    ahead: Weights = field(default_factory=dict)
    broadcast: Weights = field(default_factory=dict)

    @cached_property
    def sent(self) -> Weights:
        """The global model as it is sent to the clients."""
        return moved(self.weights, self.ahead) if self.ahead else self.weights

    def sent_by(self, server: int) -> Weights:
        """Return the model that an edge server sends its clients."""
        return self.servers[server] if self.servers else self.sent


class PendingUpdate(NamedTuple):
    """An update on its way to a server, in a run whose rounds do not wait for all of them.

    A client trains as soon as it is selected, since the clock must know what it will send. But
    nothing of that turn counts, or is remembered, before the update has arrived.

    Attributes:
        started: the round in which the client trained.
        statistics: the untrained tensors that the update changes, as they were then.
    """

    started: int
    update: ClientUpdate
    statistics: Weights

    @classmethod
    def begin(
        cls, round_number: int, update: ClientUpdate, sent: Weights, parameters: Collection[str]
    ) -> Self:
        """Return the pending form of an update that was just trained from the model ``sent``."""
        statistics = {
            name: sent[name]
            for name, change in (update.change or {}).items()
            if name not in parameters and sent[name].is_floating_point() and change.any()
        }
        return cls(round_number, update, statistics)

    def arrive(self, round_number: int, current: Weights, power: float) -> ClientUpdate:
        """Return the update as it counts in a round in which the server's model is ``current``.

        Its discount is FedBuff's (Nguyen et al., 2022): ``(1 + rounds late) ** -power``.
        """
        change, staleness = self.update.change, round_number - self.started
        if staleness and change is not None:
            # Statistics move towards the client's own: an old step could make a variance negative.
            gap = difference(self.statistics, {name: current[name] for name in self.statistics})
            change = added(change, gap)
        return replace(self.update, change=change, discount=(1 + staleness) ** -power)


class SeatTerms(NamedTuple):
    """The server that a client was assigned to, in which round, and on which terms.

    ``cost`` is what the seat costs the client, at the effort that it makes. ``hired_effort`` is
    the share of a full round's work that its price is for.
    """

    server: int
    started: int
    offer: int
    ask: int
    latency_ms: float
    cost: float = math.nan
    hired_effort: float = 1


class HeldSeat(NamedTuple):
    """A seat that a late client still holds, its price, and what is left of the client's trip."""

    terms: SeatTerms
    price: int
    trip: Trip


class SettledSeat(NamedTuple):
    """How a client's seat ended. ``work`` is what its server observed, if it looked."""

    client: int
    pay: int
    is_delivered: bool
    work: float | None


@dataclass(frozen=True, kw_only=True)
class State:
    """A run's state between two rounds. Tuples have an entry for each client, unless noted.

    Checkpoints store the fields from ``scores`` on under these names.

    Attributes:
        selector_memory: packed. The bidding shares it.
        strategy_memory: the clients' own memories and histories, packed.
        payment_memory: the payment rule's, packed.
        pending: by client, the updates that have not yet arrived.
        seats: how often each was selected so far.
        earnings: each one's pay so far.
        last_seated: the latest round in which it had a seat, or 0.
        validation: the validation score of each finished round.
        clock: the simulated seconds so far.
        joules: the clients' energy so far.
        kept: by client, the seats of those whose updates are pending.
        left: the clients that have chosen to leave.
        settled: the seats that the last round settled.
        measured_seconds: how long each took when it was last selected.
        unpaid_rounds: for how many rounds in a row the total pay has not risen.
    """

    model: GlobalModel
    selector_memory: bytes = b""
    strategy_memory: bytes = b""
    payment_memory: bytes = b""
    pending: Mapping[int, PendingUpdate] = field(default_factory=dict)
    scores: Scores
    seats: tuple[int, ...]
    earnings: tuple[int, ...]
    last_seated: tuple[int, ...]
    losses: Latest
    rms_losses: Latest
    contributions: Latest
    validation: tuple[float, ...] = ()
    clock: float = 0.0
    joules: float = 0.0
    kept: Mapping[int, HeldSeat] = field(default_factory=dict)
    left: tuple[int, ...] = ()
    settled: Sequence[SettledSeat] = ()
    measured_seconds: Latest
    unpaid_rounds: int = 0

    @classmethod
    def initial(cls, weights: Weights, clients: int) -> Self:
        """Return the state before the first round."""
        unknown, zeros = (None,) * clients, (0,) * clients
        return cls(
            model=GlobalModel(weights),
            scores=unknown,
            seats=zeros,
            earnings=zeros,
            last_seated=zeros,
            losses=unknown,
            rms_losses=unknown,
            contributions=unknown,
            measured_seconds=unknown,
        )

    @property
    def rounds_finished(self) -> int:
        """The number of rounds so far."""
        return len(self.validation)

    @property
    def round(self) -> int:
        """The number of the round that comes next, from 1."""
        return self.rounds_finished + 1

    @property
    def trips(self) -> dict[int, Trip]:
        """What is left of the late clients' trips."""
        return {client: seat.trip for client, seat in self.kept.items()}


def as_fractions(scores: Scores) -> list[float]:
    """Convert scores from millionths to numbers from 0 to 1."""
    return [score / money.ONE for score in score_values(scores)]
