"""Running the contribution measures: the run's own, and those of ``also_measure``.

The further measures see the same updates as the run's own, and steer nothing. So each gets copies,
a memory and a random state of its own, and only the models' predictions are shared.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import torch
from torch import Tensor

from scopefl.contribution import Estimate
from scopefl.methods.local_training import PASSES_PER_STEP
from scopefl.methods.measures.interface import (
    UNMEASURED,
    Group,
    Review,
    Tally,
    apply_measure,
    apply_review,
    take_notes,
)
from scopefl.methods.memory import Memory, pack, unpack
from scopefl.methods.traits import Method
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import Weights, copied
from scopefl.system.seeding import derive, stream
from scopefl.training.executors import Executor
from scopefl.training.jobs import (
    ClientOutcomes,
    Drop,
    EdgeValuation,
    RoundStart,
    ServerJob,
    ServerWork,
    Setup,
)
from scopefl.training.worker import Worker

LossSource = Callable[[Worker, int, RoundStart, Weights], float]

_OWN = ""  # The key of the run's own measure among a server's memories.
_GRADIENT_JOBS = 4
_CPU = torch.device("cpu")


def value_at_edge(
    worker: Worker,
    job: ServerJob,
    updates: Mapping[int, Weights],
    outcomes: ClientOutcomes,
    loss_of: LossSource,
) -> EdgeValuation:
    """Run every measure on one server's updates.

    Args:
        worker: where the server computes.
        job: the server's round.
        updates: by client, its change over all edge rounds.
        outcomes: gets each client's value by the run's own measure, or why it is dropped.
        loss_of: gives a model's loss on a client's data.

    Returns:
        All else that the measures found, remember and cost.
    """
    setup, measure, start = worker.setup, worker.setup.measure, job.start
    valuation = EdgeValuation(memory=job.measure_memory)
    if measure.traits.idle:
        outcomes.contributions |= dict.fromkeys(updates, UNMEASURED)
    elif setup.is_alone:  # Nothing is sent, and so nothing is contributed.
        outcomes.contributions |= dict.fromkeys(updates, Estimate(0.0, math.nan))
    if setup.is_alone or not (updates and setup.has_measure):
        return valuation

    def own_loss(client: int, weights: Weights) -> float:
        memory = start.memory_of(client)._replace(personal=outcomes.memories[client].personal)
        return loss_of(worker, client, replace(start, memories={client: memory}), weights)

    memories = unpack(job.measure_memory)
    group = Group(
        updates=dict(updates),
        sizes={client: setup.size(client) for client in updates},
        seed=derive(setup.method_seed, "measure", start.round, job.server),
        history=start.history[: measure.traits.history],
        parameters=setup.parameters,
        round=start.round,
        server=job.server,
        memory=memories.setdefault(_OWN, {}),
        _start=start.weights,
        _labels=torch.tensor(setup.data.validation.labels),
        _predict=worker.validation_logits,
        _own_loss=own_loss,
        _known={} if job.baseline is None else {frozenset(): job.baseline},
        _shortcut=worker.coalition_shortcut(start.weights, updates),
    )

    if not measure.traits.idle:
        if measure.traits.review:
            valuation.notes = take_notes(measure, group)
        else:
            outcomes.contributions = apply_measure(measure, group)
        # An update can be finite and yet so large that the model overflows.
        for client in updates.keys() - valuation.notes.keys() - outcomes.contributions.keys():
            outcomes.dropped[client] = Drop("non_finite", "its contribution is NaN or infinite")
        valuation.coalitions, valuation.passes = len(group._tally.coalitions), group._tally.passes

    for further in setup.further_measures:
        own_group = replace(
            group,
            updates={client: copied(update) for client, update in updates.items()},
            sizes=dict(group.sizes),
            history=tuple(map(copied, start.history[: further.traits.history])),
            memory=memories.setdefault(further.name, {}),
            _tally=Tally(),
        )
        with isolated(worker.device):
            seed_torch(group.seed)
            if further.traits.review:
                valuation.further_notes[further.name] = take_notes(further, own_group)
            else:
                valuation.further_values[further.name] = _values(apply_measure(further, own_group))
        valuation.further_coalitions[further.name] = len(own_group._tally.coalitions)
    if valuation.further_notes:
        valuation.samples = {client: setup.sample(update) for client, update in updates.items()}

    remembered = {name: memory for name, memory in memories.items() if memory}
    valuation.memory = pack(remembered, "a contribution measure")
    return valuation


class Reviewer:
    """Runs the reviews of one round at the global server.

    Args:
        setup: the run's data and methods.
        executor: computes the gradients that a review asks for.
        round_number: from 1.
        weights: the global model that the round started from.
        size_of: gives the number of examples that a client was to train on.
    """

    def __init__(
        self,
        setup: Setup,
        executor: Executor,
        round_number: int,
        weights: Weights,
        size_of: Callable[[int], int],
    ) -> None:
        self._size_of = size_of
        self._setup = setup
        self._executor = executor
        self._round = round_number
        self._weights = weights

    def review(
        self,
        measure: Method,
        notes: Mapping[int, Weights],
        samples: Mapping[int, Tensor],
        memories: tuple[Memory, Memory],
        work: ServerWork,
    ) -> tuple[dict[int, Estimate | str], list[str]]:
        """Run a measure's review on the clients that it has notes on.

        Args:
            measure: has the review.
            notes: by client, what it returned at the edge servers.
            samples: by client, a sample of the update's parameters.
            memories: the review's memory and its findings, which it changes in place.
            work: is charged for the gradients.

        Returns:
            Each client's value or the reason to reject it, and the remarks for the researcher.
        """
        setup, clients = self._setup, sorted(notes)

        def gradients(inputs: Tensor, labels: Tensor) -> Tensor:
            work.global_passes += PASSES_PER_STEP * len(labels)
            masks = (torch.isin(labels, some) for some in labels.unique().chunk(_GRADIENT_JOBS))
            jobs = ((self._weights, inputs[mask], labels[mask]) for mask in masks)
            return torch.cat(list(self._executor.starmap(Worker.class_gradients, jobs)))

        review = Review(
            notes={client: notes[client] for client in clients},
            updates={client: samples[client].clone() for client in clients},
            sizes={client: self._size_of(client) for client in clients},
            model=setup.sample(self._weights),
            inputs=setup.data.standardise(setup.data.validation),
            labels=torch.tensor(setup.data.validation.labels),
            gradients=gradients,
            rng=stream(setup.method_seed, "review", self._round),
            memory=memories[0],
            round=self._round,
            findings=memories[1],
        )
        with isolated(_CPU):
            seed_torch(derive(setup.method_seed, "reviewer", self._round))
            return apply_review(measure, review), list(map(str, review.remarks))

    def further_values(
        self, edges: list[EdgeValuation], packed_memory: bytes
    ) -> tuple[dict[str, dict[int, float]], bytes]:
        """Join the servers' values of each further measure, or run its review on their notes.

        Returns:
            By measure, the value of each client that it did not reject, and the packed memory of
            the reviews afterwards.
        """
        memories = unpack(packed_memory)
        samples = {client: row for edge in edges for client, row in edge.samples.items()}
        values: dict[str, dict[int, float]] = {}
        for measure in self._setup.further_measures:
            name, notes = measure.name, dict[int, Weights]()
            values[name] = {}
            for edge in edges:
                values[name] |= edge.further_values.get(name, {})
                notes |= edge.further_notes.get(name, {})
            if notes:
                own_memories = memories.setdefault(name, ({}, {}))
                verdicts, _ = self.review(measure, notes, samples, own_memories, ServerWork())
                values[name] = _values(verdicts)
        return values, pack(memories, "a review in also_measure")


def _values(verdicts: Mapping[int, Estimate | str]) -> dict[int, float]:
    return {client: each.value for client, each in verdicts.items() if isinstance(each, Estimate)}
