"""An edge server's round: its clients train and are averaged, and then they are valued."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Protocol

import torch

from scopefl.methods.aggregators.interface import ReferenceTrainer, UpdateBuffer
from scopefl.methods.measures.interface import UNMEASURED, Group, apply_measure, take_notes
from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Mean, Update, Weights, added, is_finite, moved, size_in_bytes
from scopefl.system.seeding import derive, stream
from scopefl.training.client import Delivery
from scopefl.training.jobs import (
    ClientOutcomes,
    Drop,
    GroupJob,
    GroupResult,
    ReferenceJob,
    Start,
)
from scopefl.training.machine import Machine
from scopefl.training.pending import ArrivalsJob


class Clients(Protocol):
    """How a server reaches its clients."""

    def take_turn(self, client: int, start: Start, edge_round: int) -> Delivery: ...

    def own_loss(self, client: int, start: Start, weights: Weights) -> float: ...


class Server:
    """One edge server in one round.

    With several edge rounds (HierFAVG; Liu et al., 2020) a client is valued once, by the sum of its
    updates. Under FedAvg, the mean of those sums is exactly the server's own progress.
    """

    def __init__(self, machine: Machine, clients: Clients, job: GroupJob) -> None:
        self._machine, self._clients, self._job = machine, clients, job
        self._setup = machine.setup
        self._outcomes = ClientOutcomes(memories=dict(job.start.memories))
        self._notes: dict[int, Weights] = {}

    def serve(self) -> GroupResult:
        setup, start = self._setup, self._job.start
        if setup.averages_on_arrival:
            arriving = self._gather(list(self._job.scores), start.weights, 1)
            clients, mean = self._mean(arriving)
            self._outcomes.contributions = dict.fromkeys(clients, UNMEASURED)
            return GroupResult(self._outcomes, {clients: mean} if clients else {})
        totals = dict.fromkeys(self._job.scores, Update({}, {}))
        progress: Weights = {}
        for edge_round in range(1, setup.edge_rounds + 1):
            weights = moved(start.weights, progress)
            updates = dict(self._gather(list(totals), weights, edge_round))
            totals = {c: Update(*map(added, totals[c], updates[c])) for c in updates}
            if edge_round < setup.edge_rounds:
                progress = added(progress, self._combine(updates, weights, edge_round))
        valued = self._value({client: total.change for client, total in totals.items()})

        if not setup.sends_mean:
            each: dict[tuple[int, ...], Update] = {(client,): totals[client] for client in valued}
            return GroupResult(self._outcomes, each, self._notes)
        clients, mean = self._mean((client, totals[client]) for client in valued)
        if not setup.edge.traits.is_fedavg:
            last = self._combine({c: updates[c] for c in valued}, weights, setup.edge_rounds)
            mean = Update(added(progress, last), mean.extras)
        return GroupResult(self._outcomes, {clients: mean} if clients else {})

    def _mean(self, updates: Iterable[tuple[int, Update]]) -> tuple[tuple[int, ...], Update]:
        """Average by size, and hold no update longer than that takes."""
        clients, changes, extras = [], Mean(), Mean()
        for client, update in updates:
            clients.append(client)
            changes.add(update.change, self._setup.weight(client))
            extras.add(update.extras, self._setup.size(client))
        return tuple(clients), Update(changes.value(), extras.value())

    def _gather(
        self, clients: list[int], weights: Weights, edge_round: int
    ) -> Iterator[tuple[int, Update]]:
        """Yield the usable updates. A client that fails once is out for the rest of the round."""
        found = self._outcomes
        start = replace(self._job.start, weights=weights, memories=dict(found.memories))
        for client in clients:
            delivery, discount = self._receive(client, start, edge_round)
            update, loss, memories, remarks, saved = delivery
            found.memories |= memories
            found.remarks |= dict.fromkeys(remarks)
            if update is None:
                found.dropped[client] = Drop("absent", "it sent nothing")
                continue
            if extra := size_in_bytes(update.extras):
                found.extra_bytes[client] = found.extra_bytes.get(client, 0) + extra
            if saved:
                found.saved_bytes[client] = found.saved_bytes.get(client, 0) + saved
            if not all(map(is_finite, update)):
                found.dropped[client] = Drop("non_finite", "its update holds NaN or infinity")
                continue
            found.losses |= {client: loss} if loss else {}
            if privacy := self._setup.privacy:
                update = Update(privacy.clipped(update.change, self._setup.parameters), {})
            if discount < 1:
                change = {name: discount * tensor for name, tensor in update.change.items()}
                update = Update(change, update.extras)
            yield client, update

    def _receive(self, client: int, start: Start, edge_round: int) -> tuple[Delivery, float]:
        if isinstance(self._job, ArrivalsJob):
            return self._job.arrivals[client]
        return self._clients.take_turn(client, start, edge_round), 1

    def _combine(self, updates: Mapping[int, Update], weights: Weights, edge_round: int) -> Weights:
        setup, job, memories = self._setup, self._job, self._outcomes.memories
        buffer = UpdateBuffer(setup.edge, job.start.weights, setup.size)
        for client, update in updates.items():
            buffer.add((client,), update.change)
        memory = unpack(memories.get(owner := f"server {job.server}", b""))
        rng = stream(setup.seed, "edge", job.start.number, edge_round, job.server)
        start, now = replace(job.start, weights=weights), range(edge_round, edge_round + 1)
        trainer = ReferenceTrainer(
            setup.parameters, lambda size: self._machine.reference(ReferenceJob(start, size, now))
        )
        combined = buffer.combine(job.start.number, rng, memory, job.scores, trainer)
        memories[owner] = pack(memory, f"the aggregator {setup.edge.name}")
        return combined

    def _value(self, updates: dict[int, Weights]) -> list[int]:
        """Measure the contributions, and return the clients whose work counts."""
        setup, job, found = self._setup, self._job, self._outcomes
        if not updates or setup.measure.traits.idle:
            found.contributions = dict.fromkeys(updates, UNMEASURED)
            return list(updates)
        group = Group(
            updates,
            {client: setup.size(client) for client in updates},
            derive(setup.seed, "measure", job.start.number, job.server),
            job.start.weights,
            torch.tensor(setup.data.validation.labels),
            self._machine.validate,
            lambda client, weights: self._clients.own_loss(client, job.start, weights),
            {} if job.baseline is None else {frozenset(): job.baseline},
            job.start.history[: setup.measure.traits.history],
            setup.parameters,
        )
        if setup.measure.traits.review:
            self._notes = take_notes(setup.measure, group)
            valued = list(self._notes)
        else:
            found.contributions = apply_measure(setup.measure, group)
            valued = list(found.contributions)
        # An update can be finite and yet so large that the model overflows.
        for client in updates.keys() - set(valued):
            found.dropped[client] = Drop("non_finite", "its contribution is NaN or infinite")
        return valued
