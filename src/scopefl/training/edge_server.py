"""An edge server's part of a round."""

import math
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import torch

from scopefl.methods.aggregators.interface import UpdateBuffer
from scopefl.methods.measures.interface import UNMEASURED
from scopefl.methods.memory import pack, unpack
from scopefl.models.weights import Mean, Update, Weights, added, is_finite, moved, size_in_bytes
from scopefl.system.seeding import stream
from scopefl.training.client import client_loss, client_update
from scopefl.training.jobs import (
    ClientOutcomes,
    ClientUpdate,
    Drop,
    RoundStart,
    ServerJob,
    ServerResult,
    Setup,
)
from scopefl.training.valuation import LossSource, value_at_edge
from scopefl.training.worker import Worker

UpdateSource = Callable[[Worker, int, RoundStart, int], ClientUpdate]

_MOST_ROWS, _MOST_COLUMNS = 64, 1024
_POWER = 2.4  # Fitted so that twice the examples give twice the work, for a perceptron under SGD.


def server_round(
    worker: Worker,
    job: ServerJob,
    update_of: UpdateSource = client_update,
    loss_of: LossSource = client_loss,
) -> ServerResult:
    """Collect, check, clip, value and average the updates of one server's clients.

    With several edge rounds (HierFAVG; Liu et al., 2020) the server moves its own model after
    each. A client is valued once, by the sum of its updates, and one that fails in an edge round is
    out for the whole round. Under FedAvg the mean of those sums is exactly the server's progress.

    Args:
        worker: where the server computes.
        job: its clients, and the model that they start from.
        update_of: how it gets a client's update. A deployment asks the client's node instead.
        loss_of: how it gets a model's loss on a client's data, likewise.

    Returns:
        What the server sends the global server.
    """
    setup, last_edge_round = worker.setup, worker.setup.recipe.edge_rounds
    outcomes, mean = ClientOutcomes(), _MeanBySize(setup)
    start, memory = job.start, job.memory
    # The proximal term pulls towards one model in all edge rounds, while the server's own moves.
    anchor = (start.anchor or start.weights) if setup.recipe.proximal else {}
    totals = dict.fromkeys(job.scores, Update({}, {}))  # Each client's, over the edge rounds.
    progress: Weights = {}  # How far the server has moved its own model.
    reference_passes: list[float] = []  # Of each training that its aggregator asked for.

    for edge_round in range(1, last_edge_round + 1):
        updates = {}
        for client in totals:
            # 1. Collect.
            if edge_round == 1 and client in job.arrivals:
                sent = job.arrivals[client]
            else:
                sent = update_of(worker, client, start, edge_round)
            # 2. Check.
            update = _check(client, sent, outcomes)
            if update is None:
                continue
            if setup.observes_work and not setup.is_alone:
                work = observed_work(update.change, setup.parameters)
                outcomes.observed_work[client] = outcomes.observed_work.get(client, 0) + work
            # 3. Clip.
            update = _clip_and_discount(setup, update, sent.discount)
            if setup.averages_on_arrival:  # Memory then does not grow with the clients.
                mean.add(client, update)
                outcomes.contributions[client] = UNMEASURED
            else:
                updates[client] = update
        totals = {client: _sum(totals[client], update) for client, update in updates.items()}
        if edge_round < last_edge_round:
            change, memory = _aggregate(
                worker, job, start, edge_round, updates, memory, reference_passes
            )
            progress = added(progress, change)
            start = replace(
                start,
                weights=moved(job.start.weights, progress),
                anchor=anchor,
                memories={**start.memories, **outcomes.memories},
            )

    # 4. Value.
    changes = {client: total.change for client, total in totals.items()}
    valuation = value_at_edge(worker, job, changes, outcomes, loss_of)
    counted = [client for client in totals if client not in outcomes.dropped]

    # 5. Average, unless the global server needs each update.
    if not setup.sends_mean:
        each: dict[tuple[int, ...], Update] = {(client,): totals[client] for client in counted}
        return ServerResult(
            outcomes=outcomes,
            updates=each,
            valuation=valuation,
            passes=valuation.passes,
            memory=memory,
        )
    for client in counted:
        mean.add(client, totals[client])
    average = mean.value()
    if not setup.edge_aggregator.traits.is_fedavg:
        updates = {client: updates[client] for client in counted}
        change, memory = _aggregate(
            worker, job, start, last_edge_round, updates, memory, reference_passes
        )
        average = Update(added(progress, change), average.extras)
    means = {tuple(mean.clients): average} if mean.clients else {}
    passes = valuation.passes + sum(reference_passes)
    return ServerResult(
        outcomes=outcomes, updates=means, valuation=valuation, passes=passes, memory=memory
    )


class _MeanBySize:
    """A running mean of clients' updates, which holds on to none of them."""

    def __init__(self, setup: Setup) -> None:
        self.clients: list[int] = []
        self._setup = setup
        self._change = Mean()
        self._extras = Mean()

    def add(self, client: int, update: Update) -> None:
        self.clients.append(client)
        self._change.add(update.change, self._setup.weight(client))
        self._extras.add(update.extras, self._setup.size(client))

    def value(self) -> Update:
        return Update(self._change.value(), self._extras.value())


def _check(client: int, sent: ClientUpdate, outcomes: ClientOutcomes) -> Update | None:
    """Record a client's turn in ``outcomes``, and return its update if that can be used."""
    outcomes.memories[client] = sent.memory
    if sent.passes is not None:
        outcomes.passes[client] = outcomes.passes.get(client, 0) + sent.passes
    if sent.change is None:
        outcomes.dropped[client] = Drop("absent", "it sent nothing")
        return None
    extra_bytes = size_in_bytes(sent.extras)
    if extra_bytes:
        outcomes.extra_bytes[client] = outcomes.extra_bytes.get(client, 0) + extra_bytes
    if sent.saved_bytes:
        outcomes.saved_bytes[client] = outcomes.saved_bytes.get(client, 0) + sent.saved_bytes
    personal = unpack(sent.memory.personal)
    if not (is_finite(sent.change) and is_finite(sent.extras) and is_finite(personal)):
        outcomes.dropped[client] = Drop("non_finite", "its update holds NaN or infinity")
        return None
    if sent.loss:
        outcomes.losses[client] = sent.loss
    return Update(sent.change, sent.extras)


def _clip_and_discount(setup: Setup, update: Update, discount: float) -> Update:
    """Clip an update if the run is private, and scale it down if it is stale."""
    if setup.privacy:
        update = Update(setup.privacy.clipped(update.change, setup.parameters), {})
    if discount < 1:
        change = {name: discount * tensor for name, tensor in update.change.items()}
        update = Update(change, update.extras)
    return update


def _sum(first: Update, second: Update) -> Update:
    return Update(added(first.change, second.change), added(first.extras, second.extras))


def _aggregate(
    worker: Worker,
    job: ServerJob,
    start: RoundStart,
    edge_round: int,
    updates: Mapping[int, Update],
    packed_memory: bytes,
    reference_passes: list[float],
) -> tuple[Weights, bytes]:
    """Combine one edge round's updates with the edge aggregator.

    If that trains on the validation set, the passes are added to ``reference_passes``.

    Returns:
        The change to the server's model, and the aggregator's packed memory afterwards.
    """
    setup, memory = worker.setup, unpack(packed_memory)
    buffer = UpdateBuffer(setup.edge_aggregator, setup.shared(job.start.weights), setup.size)
    for client, update in updates.items():
        buffer.add((client,), update.change)

    def reference(size: int | None) -> Weights:
        reference_passes.append(setup.reference_passes(size))
        return worker.reference_update(start, size, range(edge_round, edge_round + 1))

    change = buffer.combine(
        round_number=start.round,
        rng=stream(setup.method_seed, "edge", start.round, edge_round, job.server),
        memory=memory,
        scores=job.scores,
        parameters=setup.parameters,
        reference=reference,
    )
    return change, pack(memory, f"the aggregator {setup.edge_aggregator.name}")


def observed_work(change: Weights, parameters: Collection[str]) -> float:
    """Return a number that grows about in proportion to the examples that an update has seen.

    Each example adds a direction of its own to a layer's change. So this takes the largest trained
    tensor as a matrix, and adds up the roots of its singular values. That counts many small
    directions far above a few large ones, which mostly show how skewed the client's classes are.
    Only the ratios within one round mean anything. It is no proof of work: an update that is scaled
    up, or has noise added, looks like more.
    """
    largest = max((change[name] for name in parameters), key=torch.Tensor.numel)
    matrix = torch.atleast_2d(largest).flatten(1)
    rows, columns = matrix.shape
    sample = matrix[:: math.ceil(rows / _MOST_ROWS), :: math.ceil(columns / _MOST_COLUMNS)].double()
    squares = torch.linalg.eigvalsh(sample @ sample.T).clamp(min=0)
    return float(squares.pow(0.25).sum() ** _POWER)
