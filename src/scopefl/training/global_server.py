"""Handing out a round's jobs, and averaging what the servers send back."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product, repeat

import torch
from torch import Tensor

from scopefl.methods.aggregators.interface import (
    ReferenceTrainer,
    TopKnowledge,
    UpdateBuffer,
)
from scopefl.methods.memory import Memory, pack, unpack
from scopefl.methods.traits import Method
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import Mean, Weights, added, centre, difference, moved, size_in_bytes
from scopefl.network.traffic import Traffic
from scopefl.system.seeding import derive, stream
from scopefl.training.evaluation import Evaluation, Evaluator
from scopefl.training.executors import Executor
from scopefl.training.jobs import (
    PARTS,
    ClientOutcomes,
    GradientJob,
    GroupJob,
    ProbeJob,
    ReferenceJob,
    Setup,
    Start,
)
from scopefl.training.pending import Arrival, ArrivalsJob, Flight
from scopefl.training.review import Reviewer, findings_in
from scopefl.training.step import Step, decide
from scopefl.training.worker import Worker

_PROBES_PER_JOB, _GRADIENT_JOBS = 8, 4


@dataclass(frozen=True)
class Model:
    """What learning hands from one round to the next.

    Attributes:
        weights: the global model. Without a top server it is the mean of ``servers``.
        history: the latest global updates, newest first, as many as any method asks for.
        memories: what the methods have packed, by owner.
        ahead: how far beyond ``weights`` the server optimiser has the clients start.
        broadcast: the tensors that the algorithm's server sends with the model.
    """

    weights: Weights
    servers: tuple[Weights, ...] = ()
    history: tuple[Weights, ...] = ()
    memories: Mapping[str, bytes] = field(default_factory=dict)

    ahead: Weights = field(default_factory=dict)
    broadcast: Weights = field(default_factory=dict)

    @cached_property
    def start(self) -> Weights:
        """The global model as it is sent to the clients."""
        return moved(self.weights, self.ahead) if self.ahead else self.weights

    @property
    def findings(self) -> Memory:
        return findings_in(self.memories)

    def of(self, server: int) -> Weights:
        return self.servers[server] if self.servers else self.start


@dataclass(frozen=True)
class Work:
    """A round's training. Its updates wait in the top's buffer, or in one for each server."""

    number: int
    outcomes: ClientOutcomes
    buffers: list[UpdateBuffer]
    extras: Mean
    traffic: Traffic


class Federation:
    """Trains, values and averages, without knowing where the work is done.

    ``neighbours`` lists each server's, if there is no top server. A server then does with its
    own and its neighbours' results what the top would do with everyone's.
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
        self._history = max(each.traits.history for each in (setup.measure, *setup.behaviours))

    def probe(self, number: int, model: Model, clients: list[int]) -> list[float]:
        """Return the global model's loss on each client's own data."""
        batches = (
            clients[i : i + _PROBES_PER_JOB] for i in range(0, len(clients), _PROBES_PER_JOB)
        )
        jobs = (ProbeJob(self._start(number, model, None, batch), batch) for batch in batches)
        return [loss for losses in self._executor.map(Worker.probe, jobs) for loss in losses]

    def set_out(
        self, number: int, model: Model, groups: Mapping[int, list[int]]
    ) -> dict[int, Flight]:
        """Have each server's clients take their turns, and leave the rest to a later ``train``."""
        jobs = [ProbeJob(self._start(number, model, *pair), pair[1]) for pair in groups.items()]
        return {
            client: Flight.of(number, delivery, job.start.weights, self._setup.parameters)
            for job, turns in zip(jobs, self._executor.map(Worker.take_turns, jobs), strict=True)
            for client, delivery in zip(job.clients, turns, strict=True)
        }

    def train(
        self,
        number: int,
        model: Model,
        groups: Mapping[int, list[int]],
        scores: Sequence[float],
        arrivals: Mapping[int, Arrival] | None = None,
    ) -> Work:
        """Have each server train and value its clients, or only value their ``arrivals``.

        ``scores`` are those before the round.
        """
        setup, is_idle = self._setup, self._setup.measure.traits.idle
        # The longest jobs go first, so that the workers finish together.
        order = sorted(groups, key=lambda server: -sum(map(setup.size, groups[server])))
        jobs = [
            GroupJob(
                self._start(number, model, server, groups[server]),
                server,
                {client: scores[client] for client in groups[server]},
                None if is_idle else self._evaluator.validation_logits(model.of(server)),
            )
            for server in order
        ]
        if arrivals:
            jobs = [
                ArrivalsJob(**vars(job), arrivals={c: arrivals[c] for c in job.scores})
                for job in jobs
            ]
        count = len(self._neighbours) if self._neighbours else 1
        hold = not setup.sends_mean
        buffers = [
            UpdateBuffer(setup.top, model.weights, setup.weight, hold=hold) for _ in range(count)
        ]
        outcomes, reviewer = ClientOutcomes(), self._reviewer(number, model)
        extras, unreviewed = Mean(), dict[int, Weights]()
        for server, result in zip(order, self._executor.map(Worker.serve, jobs), strict=True):
            outcomes.include(result.outcomes)
            for clients, update in result.updates.items():
                for listener, gap in self._listeners(model, server):
                    buffers[listener].add(clients, added(update.change, gap))
                if reviewer:
                    unreviewed[clients[0]] = update.extras
                else:
                    extras.add(update.extras, sum(map(setup.size, clients)))
            if reviewer:
                reviewer.add(result)
        if reviewer:
            reviewer.conclude(outcomes, model.memories)
            for buffer in buffers:
                buffer.discard(outcomes.dropped)
            extras = Mean((unreviewed[c], setup.size(c)) for c in outcomes.contributions)
        # Or a client would remember a round that the top never heard of.
        for client, part in product(outcomes.dropped, PARTS):
            outcomes.memories.pop(f"{part} {client}", None)
        down = size_in_bytes(model.broadcast)
        traffic = Traffic(down, outcomes.extra_bytes, outcomes.saved_bytes)
        return Work(number, outcomes, buffers, extras, traffic)

    def aggregate(self, model: Model, work: Work, scores: Sequence[float]) -> Model:
        """Return the next round's model. ``scores`` are those after the round."""
        memories = {**model.memories, **work.outcomes.memories}
        with isolated(torch.device("cpu")):
            places = range(len(work.buffers))
            changes = [self._combine(model, work, place, scores, memories) for place in places]
            if self._neighbours:
                servers = tuple(map(moved, model.servers or repeat(model.weights), changes))
                after = Model(centre(servers), servers)
            elif changes[0]:
                seed_torch(derive(self._setup.seed, "step", work.number))
                step = Step(changes[0], {}, model.broadcast)
                step = decide(self._setup, work.number, model.start, step, work.extras, memories)
                weights = moved(model.start, step.change)
                after = Model(weights, ahead=step.ahead, broadcast=step.broadcast)
            else:
                after = model
        latest = [difference(after.weights, model.weights)] if self._history else []
        return replace(
            after,
            history=(*latest, *model.history)[: self._history],
            memories={owner: packed for owner, packed in memories.items() if packed},
        )

    def evaluate(self, model: Model, tests: bool = True) -> Evaluation:
        return self._evaluator.evaluate(model.weights, model.servers, tests)

    def class_losses(self, model: Model) -> list[float]:
        """Return the mean validation loss of each class, or NaN for one that the set lacks."""
        data, logits = self._setup.data, self._evaluator.validation_logits(model.weights)
        labels = torch.tensor(data.validation.labels)
        each = torch.nn.functional.cross_entropy(logits.double(), labels, reduction="none")
        return (labels.bincount(each, data.classes) / labels.bincount(None, data.classes)).tolist()

    def _combine(
        self,
        model: Model,
        work: Work,
        place: int,
        scores: Sequence[float],
        memories: dict[str, bytes],
    ) -> Weights:
        """Return what the aggregator makes of one buffer, with any noise. It may be empty."""
        setup, memory = self._setup, unpack(memories.get(owner := f"top {place}", b""))
        rng = stream(setup.seed, "top", work.number)
        trainer = self._reference_trainer(self._start(work.number, model, place, []))
        top = TopKnowledge(lambda: findings_in(memories), lambda: self.class_losses(model))
        change = work.buffers[place].combine(work.number, rng, memory, scores, trainer, top)
        memories[owner] = pack(memory, f"the aggregator {setup.top.name}")
        found = work.outcomes
        if not (setup.privacy and (found.contributions or found.dropped)):
            return change
        counted, lost = (
            sum(map(setup.weight, each)) for each in (found.contributions, found.dropped)
        )
        weights, rng = (counted, counted + lost), stream(setup.seed, "privacy", work.number)
        return setup.tied(setup.privacy.noised(change, weights, model.start, setup.parameters, rng))

    def _start(self, number: int, model: Model, server: int | None, clients: list[int]) -> Start:
        owners = [f"server {server}"]
        owners += (f"{part} {client}" for client in clients for part in ("client", *PARTS))
        memories = {owner: model.memories[owner] for owner in owners if owner in model.memories}
        start = Start(number, model.start, model.start, model.history, memories, model.broadcast)
        if server is None or not self._neighbours:
            return start
        anchor = own = model.of(server)
        if self._setup.recipe.proximal and self._neighbours[server]:
            # A pull towards each neighbour is a pull towards their mean (FedRelax).
            anchor = centre([model.of(other) for other in self._neighbours[server]])
        return replace(start, weights=own, anchor=anchor)

    def _reviewer(self, number: int, model: Model) -> Reviewer | None:
        def gradients(inputs: Tensor, labels: Tensor) -> Tensor:
            shares = (torch.isin(labels, some) for some in labels.unique().chunk(_GRADIENT_JOBS))
            jobs = (GradientJob(model.start, inputs[rows], labels[rows]) for rows in shares)
            return torch.cat(list(self._executor.map(Worker.gradients, jobs)))

        if not self._setup.measure.traits.review:
            return None
        return Reviewer(self._setup, number, model.start, gradients)

    def _reference_trainer(self, start: Start) -> ReferenceTrainer:
        def train(size: int | None) -> Weights:
            job = ReferenceJob(start, size, range(1, self._setup.edge_rounds + 1))
            (update,) = self._executor.map(Worker.reference, [job])
            return update

        return ReferenceTrainer(self._setup.parameters, train)

    def _listeners(self, model: Model, server: int) -> Iterable[tuple[int, Weights]]:
        """Who averages a server's results, and how far the server's model is from theirs."""
        if not self._neighbours:
            return [(0, {})]
        others = self._neighbours[server]
        return [(server, {}), *((o, difference(model.of(server), model.of(o))) for o in others)]
