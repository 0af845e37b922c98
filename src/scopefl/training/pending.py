"""Updates on their way to a server, in a run whose rounds do not wait for all of them.

A client trains as soon as it has its seat, since the clock must know what it will send. But nothing
of that turn counts, or is remembered, before the update has arrived. Until then it lies packed
among the model's memories, and so in the checkpoint.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Update, Weights, added, difference, size_in_bytes
from scopefl.network.traffic import Traffic
from scopefl.training.client import Delivery
from scopefl.training.jobs import GroupJob
from scopefl.training.trainer import Loss


class Arrival(NamedTuple):
    """A turn that has reached its server, and the factor by which its update is shortened."""

    delivery: Delivery
    discount: float


@dataclass(frozen=True)
class ArrivalsJob(GroupJob):
    """The round of a server whose clients have taken their turns already."""

    arrivals: Mapping[int, Arrival]


class Flight(NamedTuple):
    """A turn that was taken in round ``started``.

    Attributes:
        statistics: the untrained tensors that the update changes, as they were then.
    """

    started: int
    delivery: Delivery
    statistics: Weights

    @classmethod
    def of(
        cls, number: int, delivery: Delivery, start: Weights, parameters: Collection[str]
    ) -> Self:
        change = delivery.update.change if delivery.update else {}
        others = (n for n in change if n not in parameters and start[n].is_floating_point())
        return cls(number, delivery, {name: start[name] for name in others if change[name].any()})

    def arrive(self, number: int, now: Weights, power: float) -> Arrival:
        """Discount as FedBuff (Nguyen et al., 2022) does, by ``(1 + rounds late) ** -power``."""
        delivery, staleness = self.delivery, number - self.started
        if staleness and (update := delivery.update):
            # Statistics move towards the client's own: an old step could make a variance negative.
            gap = difference(self.statistics, {name: now[name] for name in self.statistics})
            delivery = delivery._replace(update=Update(added(update.change, gap), update.extras))
        return Arrival(delivery, (1 + staleness) ** -power)


def traffic_of(flights: Mapping[int, Flight], down: int) -> Traffic:
    sent = {c: (u, f.delivery.saved_bytes) for c, f in flights.items() if (u := f.delivery.update)}
    return Traffic(
        down,
        {client: size_in_bytes(update.extras) for client, (update, _) in sent.items()},
        {client: saved for client, (_, saved) in sent.items()},
    )


def stowed(
    flights: Mapping[int, Flight], going_on: Collection[int], number: int
) -> dict[str, bytes]:
    """Return the memories that change: those of the flights that begin, and of those that end."""
    return {
        _owner(client): _packed(flight) if client in going_on else b""
        for client, flight in flights.items()
        if client not in going_on or flight.started == number
    }


def under_way(memories: Mapping[str, bytes], client: int) -> Flight:
    kept = unpack(memories[_owner(client)])
    update, loss, *rest = kept["delivery"]
    delivery = Delivery(update and Update(*update), loss and Loss(*loss), *rest)
    return Flight(kept["started"], delivery, kept["statistics"])


def _packed(flight: Flight) -> bytes:
    update, loss, memories, *rest = flight.delivery
    delivery = (update and tuple(update), loss and tuple(loss), dict(memories), *rest)
    return pack(flight._asdict() | {"delivery": delivery}, "a late client")


def _owner(client: int) -> str:
    return f"flight {client}"
