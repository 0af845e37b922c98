"""The global server's part of a round: it hands out the jobs, and aggregates their results."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import repeat

import torch
from torch import Tensor

from scopefl.errors import not_private
from scopefl.methods.aggregators.interface import UpdateBuffer
from scopefl.methods.memory import pack, unpack
from scopefl.methods.traits import Method
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import Mean, Weights, added, centre, difference, moved
from scopefl.system.seeding import derive, stream
from scopefl.training.client import client_losses, client_updates
from scopefl.training.edge_server import server_round
from scopefl.training.evaluation import Evaluation, Evaluator
from scopefl.training.executors import Executor
from scopefl.training.jobs import (
    NO_MEMORY,
    ClientMemory,
    ClientOutcomes,
    ClientUpdate,
    Drop,
    EdgeValuation,
    RoundStart,
    ServerJob,
    ServerWork,
    Setup,
)
from scopefl.training.personal import with_mean_personal
from scopefl.training.state import GlobalModel, Memories, PendingUpdate
from scopefl.training.step import algorithm_step, optimizer_step
from scopefl.training.valuation import Reviewer
from scopefl.training.worker import Worker

_CLIENTS_PER_JOB = 8
_CPU = torch.device("cpu")


@dataclass(frozen=True, kw_only=True)
class CollectedUpdates:
    """A round's valued updates, which wait to be aggregated.

    Attributes:
        buffers: the updates, in one buffer. Without a global server, each edge server has one.
        extras: the mean of the tensors that were sent to the algorithm's server.
        memories: as they are after training and valuation.
        work: what the servers have computed. ``aggregate`` adds its own.
    """

    round: int
    outcomes: ClientOutcomes
    buffers: list[UpdateBuffer]
    extras: Mean
    memories: Memories
    work: ServerWork


class GlobalServer:
    """Runs the learning half of each round, without knowing where its jobs are done.

    A round calls ``collect`` and then ``aggregate``. The clients are paid and scored in between,
    since an aggregator may weigh updates by the new scores.

    Args:
        setup: the run's data, model and methods.
        executor: runs the jobs.
        neighbours: each edge server's, under ``topology=flat``. There is then no real global
            server, and each edge server aggregates its own and its neighbours' results.
        metrics: those to compute on the test set, besides the usual ones.
    """

    def __init__(
        self,
        setup: Setup,
        executor: Executor,
        neighbours: Sequence[Sequence[int]] | None = None,
        metrics: Sequence[Method] = (),
    ) -> None:
        self._setup = setup
        self._executor = executor
        self._neighbours = neighbours
        self._evaluator = Evaluator(setup, executor, metrics)
        methods = (setup.measure, *setup.further_measures, *setup.behaviours)
        self._history_length = max(method.traits.history for method in methods)

    def collect(
        self,
        round_number: int,
        model: GlobalModel,
        groups: Mapping[int, list[int]],
        scores: Sequence[float],
        arrivals: Mapping[int, ClientUpdate] | None = None,
        efforts: Mapping[int, float] | None = None,
        agreed: Mapping[int, float] | None = None,
    ) -> CollectedUpdates:
        """Run each edge server's round, buffer the updates, and review them if the measure does.

        Args:
            round_number: from 1.
            model: the global model before the round.
            groups: each server's clients.
            scores: every client's, before the round.
            arrivals: the updates of those who have trained already.
            efforts: by client, the share of its examples that it trains on, if that is not all.
            agreed: the same as the selector asked for it. A review, and the average after one, go
                by so many examples.
        """
        setup, has_review = self._setup, bool(self._setup.measure.traits.review)

        def agreed_size(client: int) -> int:
            return max(1, math.ceil((agreed or {}).get(client, 1) * setup.size(client)))

        weight = agreed_size if has_review else setup.weight
        # The longest jobs go first, so that the workers finish together.
        servers = sorted(groups, key=lambda server: -sum(map(setup.size, groups[server])))
        jobs = [
            (
                self._job(
                    round_number, model, server, groups[server], scores, arrivals or {}, efforts
                ),
            )
            for server in servers
        ]
        buffers = [
            UpdateBuffer(
                setup.global_aggregator, setup.shared(model.weights), weight, hold=has_review
            )
            for _ in range(len(self._neighbours) if self._neighbours else 1)
        ]
        outcomes, extras, work = ClientOutcomes(), Mean(), ServerWork()
        edge_memories = dict(model.memories.edge_aggregators)
        valuations: dict[int, EdgeValuation] = {}
        samples: dict[int, Tensor] = {}
        unreviewed_extras: dict[int, Weights] = {}

        for server, result in zip(servers, self._executor.starmap(server_round, jobs), strict=True):
            outcomes.include(result.outcomes)
            edge_memories[server] = result.memory
            valuations[server], work.edge_passes[server] = result.valuation, result.passes
            for clients, update in result.updates.items():
                for receiver, gap in self._receivers(model, server):
                    buffers[receiver].add(clients, added(update.change, gap))
                if has_review:  # It gets only a sample, so that no step holds all the updates.
                    (client,) = clients
                    samples[client] = setup.sample(update.change)
                    unreviewed_extras[client] = update.extras
                else:
                    extras.add(update.extras, sum(map(setup.size, clients)))

        memories = replace(model.memories, edge_aggregators=edge_memories)
        reviewer = Reviewer(setup, self._executor, round_number, model.sent, agreed_size)
        memories = _join_valuations(reviewer, valuations, memories, work)
        if samples:
            notes = {c: each for edge in valuations.values() for c, each in edge.notes.items()}
            memories = self._review(reviewer, memories, notes, samples, outcomes, work)
            for buffer in buffers:
                buffer.discard(outcomes.dropped)
            for client in outcomes.contributions:
                extras.add(unreviewed_extras[client], setup.size(client))
        clients_memories = _client_memories(memories.clients, outcomes)
        if setup.is_alone:
            others = self._train_others(round_number, model, outcomes, scores)
            clients_memories = _client_memories(clients_memories, others)
        return CollectedUpdates(
            round=round_number,
            outcomes=outcomes,
            buffers=buffers,
            extras=extras,
            work=work,
            memories=replace(memories, clients=clients_memories),
        )

    def aggregate(
        self, model: GlobalModel, collected: CollectedUpdates, scores: Sequence[float]
    ) -> GlobalModel:
        """Combine the updates, add noise, run the algorithm and the optimiser, and move the model.

        Args:
            model: the global model before the round.
            collected: what ``collect`` returned.
            scores: every client's, after the round.

        Returns:
            The global model for the next round.
        """
        setup, number = self._setup, collected.round
        with isolated(_CPU):
            changes, memories = self._combine(model, collected, scores)
            changes = [self._add_noise(change, model, collected) for change in changes]
            if self._neighbours:
                servers = tuple(map(moved, model.servers or repeat(model.weights), changes))
                after = GlobalModel(centre(servers), servers)
            elif not changes[0]:  # No update counted.
                after = model
            else:
                change, broadcast = changes[0], model.broadcast
                ahead: Weights = {}
                seed_torch(derive(setup.method_seed, "step", number))
                if setup.algorithm.traits.server:
                    extras = collected.extras
                    change, broadcast, memory = algorithm_step(setup, number, model, change, extras)
                    memories = replace(memories, algorithm_server=memory)
                if not setup.server_optimizer.traits.idle:
                    change, ahead, memory = optimizer_step(setup, number, model, change)
                    memories = replace(memories, server_optimizer=memory)
                after = GlobalModel(moved(model.sent, change), ahead=ahead, broadcast=broadcast)
        if setup.server_training:
            jobs = [(setup.server_training, number, after.weights)]
            (own,) = self._executor.starmap(Worker.server_update, jobs)
            collected.work.global_passes += own.passes or 0
            after = replace(after, weights=moved(after.weights, own.change or {}))
        history = model.history
        if self._history_length:
            history = (difference(after.weights, setup.shared(model.weights)), *history)
        after = replace(after, history=history[: self._history_length], memories=memories)
        return with_mean_personal(setup, after) if setup.personal else after

    def start_local_training(
        self,
        round_number: int,
        model: GlobalModel,
        groups: Mapping[int, list[int]],
        efforts: Mapping[int, float] | None = None,
    ) -> dict[int, PendingUpdate]:
        """Train the selected clients now. ``collect`` values their updates once they arrive."""
        jobs = [
            (clients, self._start(round_number, model, clients, server, efforts))
            for server, clients in groups.items()
        ]
        results = self._executor.starmap(client_updates, jobs)
        return {
            client: PendingUpdate.begin(round_number, update, start.weights, self._setup.parameters)
            for (clients, start), updates in zip(jobs, results, strict=True)
            for client, update in zip(clients, updates, strict=True)
        }

    def probe(self, round_number: int, model: GlobalModel, clients: list[int]) -> list[float]:
        """Return the global model's loss on each client's own data."""
        if self._setup.data.is_private:
            raise not_private("context.probe", "reads the clients' losses")
        firsts = range(0, len(clients), _CLIENTS_PER_JOB)
        batches = (clients[first : first + _CLIENTS_PER_JOB] for first in firsts)
        jobs = ((batch, self._start(round_number, model, batch)) for batch in batches)
        return [loss for losses in self._executor.starmap(client_losses, jobs) for loss in losses]

    def evaluate(self, model: GlobalModel, *, test: bool) -> Evaluation:
        """Run the model on the validation set, and with ``test`` on the test set too."""
        return self._evaluator.evaluate(model, test=test)

    def class_losses(self, model: GlobalModel) -> list[float]:
        """Return the mean validation loss of each class, or NaN for one that the set lacks."""
        data, logits = self._setup.data, self._evaluator.validation_logits(model.weights)
        labels = torch.tensor(data.validation.labels)
        losses = torch.nn.functional.cross_entropy(logits.double(), labels, reduction="none")
        totals = labels.bincount(losses, minlength=data.classes)
        return (totals / labels.bincount(minlength=data.classes)).tolist()

    def _start(
        self,
        round_number: int,
        model: GlobalModel,
        clients: list[int],
        server: int | None = None,
        efforts: Mapping[int, float] | None = None,
    ) -> RoundStart:
        """Return what some clients start from: their server's model, or else the global one."""
        weights = model.sent if server is None else model.sent_by(server)
        anchor: Weights = {}
        if server is not None and self._setup.recipe.proximal and self._neighbours:
            # A pull towards each neighbour is a pull towards their mean (FedRelax).
            others = [model.sent_by(other) for other in self._neighbours[server]]
            anchor = centre(others) if others else {}
        memories = model.memories.clients
        return RoundStart(
            round=round_number,
            weights=weights,
            anchor=anchor,
            history=model.history,
            broadcast=model.broadcast,
            efforts={
                client: efforts[client] for client in clients if efforts and client in efforts
            },
            memories={client: memories[client] for client in clients if client in memories},
        )

    def _job(
        self,
        round_number: int,
        model: GlobalModel,
        server: int,
        clients: list[int],
        scores: Sequence[float],
        arrivals: Mapping[int, ClientUpdate],
        efforts: Mapping[int, float] | None,
    ) -> ServerJob:
        baseline = None
        if self._setup.has_measure:
            baseline = self._evaluator.validation_logits(model.sent_by(server))
        return ServerJob(
            server=server,
            start=self._start(round_number, model, clients, server, efforts),
            scores={client: scores[client] for client in clients},
            baseline=baseline,
            memory=model.memories.edge_aggregators.get(server, b""),
            measure_memory=model.memories.measures.get(server, b""),
            arrivals={client: arrivals[client] for client in clients if client in arrivals},
        )

    def _train_others(
        self, round_number: int, model: GlobalModel, served: ClientOutcomes, scores: Sequence[float]
    ) -> ClientOutcomes:
        """Train the clients whose turn has not counted, as one who trains alone needs no seat."""
        clients = [c for c in range(len(self._setup.shares)) if c not in served.contributions]
        firsts = range(0, len(clients), _CLIENTS_PER_JOB)
        batches = (clients[first : first + _CLIENTS_PER_JOB] for first in firsts)
        jobs = ((self._job(round_number, model, 0, some, scores, {}, None),) for some in batches)
        outcomes = ClientOutcomes()
        for result in self._executor.starmap(server_round, jobs):
            outcomes.include(result.outcomes)
        return outcomes

    def _receivers(self, model: GlobalModel, server: int) -> Iterator[tuple[int, Weights]]:
        """Yield each buffer that takes a server's results, and how far its owner's model is off."""
        if not self._neighbours:
            yield 0, {}
            return
        yield server, {}
        for other in self._neighbours[server]:
            yield other, difference(model.sent_by(server), self._setup.shared(model.sent_by(other)))

    def _review(
        self,
        reviewer: Reviewer,
        memories: Memories,
        notes: Mapping[int, Weights],
        samples: Mapping[int, Tensor],
        outcomes: ClientOutcomes,
        work: ServerWork,
    ) -> Memories:
        """Run the measure's review, and record each client's value or rejection in ``outcomes``.

        Returns:
            The memories, with the review's own and its findings brought up to date.
        """
        measure = self._setup.measure
        memory, findings = unpack(memories.review), unpack(memories.findings)
        verdicts, remarks = reviewer.review(measure, notes, samples, (memory, findings), work)
        for client, verdict in verdicts.items():
            if isinstance(verdict, str):
                outcomes.dropped[client] = Drop("rejected", verdict)
            else:
                outcomes.contributions[client] = verdict
        self._executor.note_once(remarks)
        owner = f"the measure {measure.name}"
        return replace(memories, review=pack(memory, owner), findings=pack(findings, owner))

    def _combine(
        self, model: GlobalModel, collected: CollectedUpdates, scores: Sequence[float]
    ) -> tuple[list[Weights], Memories]:
        """Run the global aggregator on each buffer.

        Returns:
            A change for each buffer, which is empty if it holds no update, and the new memories.
        """
        setup, number, memories = self._setup, collected.round, collected.memories
        changes, packed = [], {}
        for owner, buffer in enumerate(collected.buffers):
            memory = unpack(memories.global_aggregators.get(owner, b""))
            start = self._start(number, model, [], owner)
            change = buffer.combine(
                round_number=number,
                rng=stream(setup.method_seed, "top", number),
                memory=memory,
                scores=scores,
                parameters=setup.parameters,
                reference=partial(self._reference_update, start, collected.work, owner),
                findings=partial(unpack, memories.findings),
                class_losses=partial(self.class_losses, model),
            )
            changes.append(change)
            packed[owner] = pack(memory, f"the aggregator {setup.global_aggregator.name}")
        return changes, replace(memories, global_aggregators=packed)

    def _reference_update(
        self, start: RoundStart, work: ServerWork, owner: int, size: int | None
    ) -> Weights:
        edge_rounds = range(1, self._setup.recipe.edge_rounds + 1)
        passes = len(edge_rounds) * self._setup.reference_passes(size)
        if self._neighbours:  # Each edge server then aggregates for itself.
            work.edge_passes[owner] = work.edge_passes.get(owner, 0) + passes
        else:
            work.global_passes += passes
        (update,) = self._executor.starmap(Worker.reference_update, [(start, size, edge_rounds)])
        return update

    def _add_noise(
        self, change: Weights, model: GlobalModel, collected: CollectedUpdates
    ) -> Weights:
        """Add the noise of differential privacy, if the run has that and any client trained."""
        setup, outcomes = self._setup, collected.outcomes
        if not (setup.privacy and (outcomes.contributions or outcomes.dropped)):
            return change
        counted = sum(map(setup.weight, outcomes.contributions))
        return setup.privacy.noised(
            change,
            setup.shared(model.sent),
            setup.parameters,
            counted_weight=counted,
            selected_weight=counted + sum(map(setup.weight, outcomes.dropped)),
            rng=setup.privacy.noise_source(setup.seed, collected.round),
        )


def _join_valuations(
    reviewer: Reviewer,
    valuations: Mapping[int, EdgeValuation],
    memories: Memories,
    work: ServerWork,
) -> Memories:
    """Add the edge servers' counts and further values to ``work``, and return the new memories."""
    edges = list(valuations.values())
    for edge in edges:
        work.coalitions += edge.coalitions
        work.further_coalitions.update(edge.further_coalitions)
    work.further_values, reviews = reviewer.further_values(edges, memories.further_reviews)
    measures = {**memories.measures, **{server: edge.memory for server, edge in valuations.items()}}
    return replace(memories, measures=measures, further_reviews=reviews)


def _client_memories(
    before: Mapping[int, ClientMemory], outcomes: ClientOutcomes
) -> dict[int, ClientMemory]:
    """Return the clients' memories after a round, without the empty ones.

    The algorithm, the compressor and the personal tensors of a dropped client forget the round.
    Otherwise they would build on an update that the global server never took.
    """
    after = dict(before)
    for client, memory in outcomes.memories.items():
        if client in outcomes.dropped:
            memory = before.get(client, NO_MEMORY)._replace(behaviour=memory.behaviour)
        after[client] = memory
    return {client: memory for client, memory in after.items() if memory != NO_MEMORY}
