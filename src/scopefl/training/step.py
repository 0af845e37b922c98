"""What the top does with the combined update: the algorithm's part, and the server optimiser."""

from collections.abc import MutableMapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import torch

from scopefl.errors import InputError
from scopefl.methods.algorithms.interface import Extras
from scopefl.methods.compressors.interface import CompressionContext
from scopefl.methods.memory import pack, unpack
from scopefl.methods.optimizers.interface import OptimizerContext, apply_optimizer
from scopefl.models.hardware import isolated
from scopefl.models.weights import (
    Mean,
    Weights,
    as_extras,
    checked_like,
    copied,
    is_finite,
    size_in_bytes,
    weights_of,
)
from scopefl.network.traffic import Payload
from scopefl.system.seeding import stream
from scopefl.training.client import compressed
from scopefl.training.jobs import Setup
from scopefl.training.machine import Machine
from scopefl.training.trainer import Assignment

_ALGORITHM, _OPTIMIZER = "algorithm's server", "server optimizer"
_TRIAL_EXAMPLES = 32


class Step(NamedTuple):
    """The top's decision in a round.

    Attributes:
        change: from the model that the clients started from to the next.
        ahead: how far beyond that the next clients start.
        broadcast: the tensors that they get with it.
    """

    change: Weights
    ahead: Weights
    broadcast: Weights


def decide(
    setup: Setup,
    number: int,
    start: Weights,
    step: Step,
    extras: Mean,
    memories: MutableMapping[str, bytes],
) -> Step:
    """Pass the combined update in ``step`` through whichever of the two the run has."""
    if setup.algorithm.traits.server:
        step = _by_algorithm(setup, number, start, step, extras, memories)
    if (optimizer := setup.server_optimizer).traits.idle:
        return step
    context = OptimizerContext(
        number,
        stream(setup.seed, "server optimizer", number),
        unpack(memories.get(_OPTIMIZER, b"")),
        setup.untied(start),
    )
    change, ahead = apply_optimizer(optimizer, step.change, context)
    memories[_OPTIMIZER] = pack(context.memory, f"the server optimiser {optimizer.name}")
    return Step(setup.tied(change), setup.tied(ahead), step.broadcast)


def trial_bytes(setup: Setup) -> Payload:
    """Try the algorithm and the compressor on a few examples, to see how much a client sends."""
    has_server, compresses = setup.algorithm.traits.server, not setup.compressor.traits.idle
    if not (has_server or compresses):
        return Payload()
    examples = setup.data.train[np.arange(min(_TRIAL_EXAMPLES, len(setup.data.train)))]
    inputs, labels = setup.data.standardise(examples), torch.tensor(examples.labels)
    machine = Machine(replace(setup, device="cpu", fast=False))
    with isolated(machine.device):
        start = weights_of(setup.model)
        change, extras = machine.train(Assignment(start, 1, 0), inputs, labels)[0]
        step, saved = Step(change, {}, {}), 0
        if is_finite(change) and is_finite(extras):  # If not, the rounds will say so.
            if compresses:
                context = CompressionContext(1, np.random.default_rng(0), {})
                saved = compressed(setup, change, context)[1]
            if has_server:
                step = _by_algorithm(setup, 1, start, step, Mean([(extras, len(examples))]), {})
    return Payload(size_in_bytes(step.broadcast), size_in_bytes(extras), saved)


def _by_algorithm(
    setup: Setup,
    number: int,
    start: Weights,
    step: Step,
    mean: Mean,
    memories: MutableMapping[str, bytes],
) -> Step:
    about = f"the server of the algorithm {setup.algorithm.name}"
    parameters = setup.untied(step.change)
    extras = Extras(
        number,
        mean.value(),
        mean.weight / sum(setup.sizes),
        dict(parameters),
        copied(step.broadcast),
        unpack(memories.get(_ALGORITHM, b"")),
        copied(setup.untied(start)),
        stream(setup.seed, "algorithm", number),
    )
    if setup.algorithm.call_hook("server", extras) is not None:
        raise InputError(f"what {about} returns would be lost; change extras.send or extras.update")
    update = checked_like(extras.update, parameters, f"{about} must keep the form of extras.update")
    broadcast = as_extras(extras.send, about)
    if not (is_finite(update) and is_finite(broadcast)):
        raise InputError(f"{about} made NaN or infinity in round {number}")
    memories[_ALGORITHM] = pack(extras.memory, about)
    return Step(setup.tied(step.change | update), step.ahead, broadcast)
