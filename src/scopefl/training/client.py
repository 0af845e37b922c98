"""A client's part of a round: its update, and a model's loss on its data."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import NoReturn

import torch
from torch import Tensor

from scopefl.errors import not_private
from scopefl.methods.behaviours.honest import honest
from scopefl.methods.behaviours.interface import Turn, apply_behaviour
from scopefl.methods.compressors.interface import CompressionContext, apply_compressor
from scopefl.methods.local_training import WorkCounter
from scopefl.methods.logs import collecting
from scopefl.methods.memory import pack, unpack
from scopefl.models.hardware import seed_torch
from scopefl.models.weights import Weights, is_finite, size_in_bytes
from scopefl.system.seeding import derive, stream
from scopefl.training.jobs import NO_MEMORY, ClientUpdate, RoundStart, Setup
from scopefl.training.worker import Worker


def client_update(worker: Worker, client: int, start: RoundStart, edge_round: int) -> ClientUpdate:
    """Run a client's behaviour, which trains through ``turn.train``, and compress its update.

    Args:
        worker: where the client trains.
        client: its number.
        start: the model that it is sent, and what it remembers.
        edge_round: from 1.

    Returns:
        The update as it arrives at the edge server. The change is what the behaviour returned.
        The loss and the extra tensors are those of its last call of ``turn.train``.
    """
    setup, behaviour = worker.setup, worker.setup.behaviours[client]
    update = ClientUpdate(change=None, memory=start.memory_of(client))
    own_passes = pooled_passes = 0.0

    effort = start.efforts.get(client, 1)
    if not effort:
        return replace(update, passes=0)

    # 1. Training, for the behaviour to call.
    def train(inputs: Tensor, labels: Tensor) -> Weights:
        nonlocal update, own_passes
        if effort < 1:
            order = stream(setup.seed, "effort", start.round, edge_round, client)
            rows = order.permutation(len(labels))[: math.ceil(effort * len(labels))].tolist()
            inputs, labels = inputs[rows], labels[rows]
        seed = worker.training_seed(client, start.round, edge_round)
        update = worker.trainer.train(
            start, inputs, labels, seed=seed, client=client, edge_round=edge_round
        )
        own_passes += update.passes or 0
        return update.change or {}

    def accomplices() -> dict[int, Weights]:
        nonlocal pooled_passes
        # Each trains on its own data.
        pooled_passes = float(setup.recipe.passes(setup.size(client)))
        alike = tuple(other for other, each in enumerate(setup.behaviours) if each == behaviour)
        return worker.honest_updates(alike, start, edge_round)

    if setup.is_alone:  # With nobody to deceive, a behaviour decides only what is trained on.
        train(*_training_data(setup, client, start, edge_round))
        return update

    # 2. The behaviour. An honest client's just returns turn.train().
    turn = _begin_turn(setup, client, start, edge_round, train=train, accomplices=accomplices)
    by_hand = WorkCounter()  # What it does with turn.model.
    with ExitStack() as hooks:
        turn = replace(turn, _watch=lambda model: hooks.enter_context(by_hand.watching(model)))
        change = apply_behaviour(behaviour, turn)
    passes = max(own_passes, pooled_passes) + by_hand.passes
    remembered = pack(turn.memory, f"the behaviour {behaviour.name}")
    if change is None:
        memory = start.memory_of(client)._replace(behaviour=remembered)
        return _disclosed(setup, ClientUpdate(change=None, memory=memory, passes=passes))
    memory = update.memory._replace(behaviour=remembered)

    if setup.data.is_private and not is_finite(change):  # Its status would give that away.
        change = {name: torch.zeros_like(tensor) for name, tensor in change.items()}

    # 3. Compression.
    saved_bytes = 0
    if not setup.compressor.traits.idle and is_finite(change):
        rng = stream(setup.method_seed, "compression", start.round, edge_round, client)
        context = CompressionContext(start.round, rng, unpack(memory.compressor), client)
        change, saved_bytes = compress(setup, change, context)
        owner = f"the compressor {setup.compressor.name}"
        memory = memory._replace(compressor=pack(context.memory, owner))
    update = replace(update, change=change, memory=memory, saved_bytes=saved_bytes, passes=passes)
    return _disclosed(setup, update)


def _disclosed(setup: Setup, update: ClientUpdate) -> ClientUpdate:
    """Return what may leave a client. In a private run that is only the change, for the noise."""
    if not setup.data.is_private:
        return update
    if update.memory != NO_MEMORY:
        raise not_private("a method that keeps a memory at a client", "puts that in the checkpoint")
    # A user's algorithm may stop when its loss is low, so it is charged for the usual work.
    passes = None if setup.has_own_algorithm else update.passes
    return replace(update, loss=None, extras={}, passes=passes)


def client_updates(worker: Worker, clients: list[int], start: RoundStart) -> list[ClientUpdate]:
    """Return several clients' updates, for a round that values them only once they arrive."""
    return [client_update(worker, client, start, edge_round=1) for client in clients]


def compress(setup: Setup, change: Weights, context: CompressionContext) -> tuple[Weights, int]:
    """Compress the parameters in a change. Batch-norm statistics are sent whole.

    Returns:
        The change as the server decodes it, and the number of bytes saved.
    """
    whole = size_in_bytes(setup.only_parameters(change))
    decoded, size = apply_compressor(setup.compressor, setup.only_parameters(change), context)
    return change | decoded, whole - size


def client_loss(worker: Worker, client: int, start: RoundStart, weights: Weights) -> float:
    """Return a model's loss on the data that a client would train on, poisoned as it may be.

    The client puts its own personal tensors in the model.
    """
    own = worker.setup.own_tensors(start.memory_of(client).personal)
    return worker.loss(weights | own, *_training_data(worker.setup, client, start, edge_round=1))


def _training_data(
    setup: Setup, client: int, start: RoundStart, edge_round: int
) -> tuple[Tensor, Tensor]:
    """Return the inputs and labels that a client would train on, or else its own.

    Only its behaviour knows that data. So the behaviour is run up to its first ``turn.train``, and
    whatever it remembers or logs meanwhile is thrown away.
    """

    def train(inputs: Tensor, labels: Tensor) -> NoReturn:
        raise _AboutToTrain(inputs, labels)

    def accomplices() -> NoReturn:
        train(turn.inputs, turn.labels)

    turn = _begin_turn(setup, client, start, edge_round, train=train, accomplices=accomplices)
    try:
        with collecting([]):
            setup.behaviours[client](turn)
    except _AboutToTrain as stopped:
        inputs, labels = stopped.args
        return inputs, labels
    return turn.inputs, turn.labels


def client_losses(worker: Worker, clients: list[int], start: RoundStart) -> list[float]:
    """Return the loss of the model in ``start`` on each client's data, for a selector's probe."""
    return [client_loss(worker, client, start, start.weights) for client in clients]


class _AboutToTrain(BaseException):
    """Stops a behaviour at ``turn.train``, past any ``except Exception`` that it has."""


def _begin_turn(
    setup: Setup,
    client: int,
    start: RoundStart,
    edge_round: int,
    *,
    train: Callable[[Tensor, Tensor], Weights],
    accomplices: Callable[[], dict[int, Weights]],
) -> Turn:
    """Seed PyTorch for a client's behaviour, and return what the behaviour is given."""
    if setup.behaviours[client].function is not honest:
        # It may draw from PyTorch's generator, and not from turn.rng.
        seed_torch(derive(setup.seed, "behaviour", start.round, edge_round, client))
    return Turn(
        client=client,
        round=start.round,
        edge_round=edge_round,
        seed=setup.seed,
        memory=unpack(start.memory_of(client).behaviour),
        examples=setup.data.train[setup.shares[client]],
        data=setup.data,
        parameters=setup.parameters,
        position=setup.positions[client],
        _weights=setup.shared(start.weights),
        _personal=partial(setup.own_tensors, start.memory_of(client).personal),
        _history=start.history[: setup.behaviours[client].traits.history],
        _train=train,
        _accomplices=accomplices,
        _network=setup.model,
    )
