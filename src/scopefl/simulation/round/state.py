"""All that one round hands to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

from scopefl.economy import money
from scopefl.economy.exchange import Scores, score_values
from scopefl.models.weights import Weights
from scopefl.network.radio import Trip
from scopefl.training.global_server import Model

Latest = tuple[float | None, ...]
"""Each client's latest value, or None if it has none yet."""


class Seat(NamedTuple):
    """The terms on which a client got its seat, and the round in which it did."""

    server: int
    started: int
    offer: int
    ask: int
    latency_ms: float


class Kept(NamedTuple):
    """A seat that a late client keeps, its price, and what is left of the client's trip."""

    seat: Seat
    price: int
    trip: Trip


@dataclass(frozen=True)
class State:
    """Tuples have an entry for each client, but ``validation`` has a score for each round.

    Attributes:
        memory: the selector's, packed.
        seats: so far, like ``earnings``.
        last_seated: the latest round in which it had a seat, or 0.
        clock: the simulated seconds so far.
        kept: by client, for those whose updates are in flight.
    """

    model: Model
    memory: bytes
    scores: Scores
    seats: tuple[int, ...]
    earnings: tuple[int, ...]
    last_seated: tuple[int, ...]
    losses: Latest
    rms_losses: Latest
    contributions: Latest
    validation: tuple[float, ...]
    clock: float
    kept: Mapping[int, Kept] = field(default_factory=dict)

    @classmethod
    def initial(cls, weights: Weights, clients: int) -> Self:
        none, zeros = (None,) * clients, (0,) * clients
        return cls(Model(weights), b"", none, zeros, zeros, zeros, none, none, none, (), 0.0)

    @property
    def rounds_finished(self) -> int:
        return len(self.validation)

    @property
    def trips(self) -> dict[int, Trip]:
        return {client: each.trip for client, each in self.kept.items()}

    @property
    def number(self) -> int:
        """The round that comes next, from 1."""
        return self.rounds_finished + 1


def as_fractions(scores: Scores) -> list[float]:
    """Return scores from 0 to 1."""
    return [score / money.ONE for score in score_values(scores)]
