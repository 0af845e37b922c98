"""A client's part: it takes its turn, and says how well a model fits its data."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, NoReturn

from torch import Tensor

from scopefl.methods.behaviours.interface import Turn, apply_behaviour
from scopefl.methods.compressors.interface import CompressionContext, apply_compressor
from scopefl.methods.memory import pack, unpack
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import Update, Weights, is_finite, size_in_bytes
from scopefl.system.seeding import derive, stream
from scopefl.training.jobs import Setup, Start
from scopefl.training.machine import Machine
from scopefl.training.trainer import Assignment, Loss, Trained


class Delivery(NamedTuple):
    """What came of a turn: its update if any, its loss if one was recorded, and new memories."""

    update: Update | None
    loss: Loss | None
    memories: Mapping[str, bytes] = {}
    remarks: tuple[str, ...] = ()
    saved_bytes: int = 0


def take_turn(machine: Machine, client: int, start: Start, edge_round: int) -> Delivery:
    """Run a client's behaviour, which calls on the algorithm. Its last training is what counts."""
    setup, last = machine.setup, list[Trained]()
    behaviour, owner = setup.behaviours[client], f"algorithm {client}"
    later = [edge_round] if edge_round > 1 else []

    def seed(trainee: int) -> int:
        return derive(setup.seed, "training", start.number, trainee, *later)

    def train(inputs: Tensor, labels: Tensor) -> Weights:
        memory = start.memories.get(owner, b"")
        given = Assignment(
            start.weights,
            start.number,
            seed(client),
            start.anchor,
            start.broadcast,
            memory,
            client,
            edge_round,
        )
        last[:] = [machine.train(given, inputs, labels)]
        return last[0].update.change

    def honest_update(other: int) -> Weights:
        return machine.train_anew(start, seed(other), setup.data.train[setup.shares[other]])

    def accomplices() -> dict[int, Weights]:
        alike = [other for other, each in enumerate(setup.behaviours) if each == behaviour]
        # The behaviour's own draws must not depend on whether these were computed already.
        with isolated(machine.device):
            return machine.once(
                f"accomplices of {alike[0]}",
                (start.number, edge_round),
                (start.weights, start.anchor),
                lambda: {other: honest_update(other) for other in alike},
            )

    turn = _begin(setup, client, start, edge_round, train, accomplices)
    change = apply_behaviour(behaviour, turn)
    memories = {f"client {client}": pack(turn.memory, f"the behaviour {behaviour.name}")}
    if change is None:
        return Delivery(None, None, memories)
    extras, loss, remarks = Weights(), None, tuple[str, ...]()
    if last:
        (_, extras), loss, memories[owner], remarks = last[0]
    saved = 0
    if not setup.compressor.traits.idle and is_finite(change):
        rng = stream(setup.seed, "compression", start.number, edge_round, client)
        memory = unpack(start.memories.get(owner := f"compression {client}", b""))
        change, saved = compressed(setup, change, CompressionContext(start.number, rng, memory))
        memories[owner] = pack(memory, f"the compressor {setup.compressor.name}")
    return Delivery(Update(change, extras), loss, memories, remarks, saved)


def compressed(setup: Setup, change: Weights, context: CompressionContext) -> tuple[Weights, int]:
    """Return an update as it arrives, and the bytes saved. Only the parameters are compressed."""
    arrived, size = apply_compressor(setup.compressor, setup.untied(change), context)
    whole = size_in_bytes({name: change[name] for name in setup.parameters})
    return change | setup.tied(arrived), whole - size


def own_loss(machine: Machine, client: int, start: Start, weights: Weights) -> float:
    """Return a model's loss on the data that a client would train on, spoilt as it may be.

    Only its behaviour knows that data. So the behaviour is run up to its first ``turn.train``, and
    whatever it remembers meanwhile is thrown away.
    """

    def halt(inputs: Tensor, labels: Tensor) -> NoReturn:
        raise _Halt(inputs, labels)

    turn: Turn = _begin(
        machine.setup, client, start, 1, halt, lambda: halt(turn.inputs, turn.labels)
    )
    try:
        machine.setup.behaviours[client](turn)
    except _Halt as halted:
        return machine.loss(weights, *halted.args)
    return machine.loss(weights, turn.inputs, turn.labels)


class _Halt(BaseException):
    """No ``except Exception`` in a behaviour catches this."""


def _begin(
    setup: Setup,
    client: int,
    start: Start,
    edge_round: int,
    train: Callable[[Tensor, Tensor], Weights],
    accomplices: Callable[[], dict[int, Weights]],
) -> Turn:
    # For a behaviour that draws from torch's generator, and not from turn.rng.
    seed_torch(derive(setup.seed, "behaviour", start.number, edge_round, client))
    return Turn(
        client,
        start.number,
        edge_round,
        setup.seed,
        unpack(start.memories.get(f"client {client}", b"")),
        setup.data.train[setup.shares[client]],
        setup.data,
        start.weights,
        start.history[: setup.behaviours[client].traits.history],
        train,
        setup.parameters,
        accomplices,
        setup.model,
    )
