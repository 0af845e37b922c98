"""From the aggregated update to the global model's step, and a trial of what clients will send."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from scopefl.methods.algorithms.interface import Extras, apply_algorithm_server
from scopefl.methods.compressors.interface import CompressionContext
from scopefl.methods.logs import collecting
from scopefl.methods.memory import pack, unpack
from scopefl.methods.optimizers.interface import OptimizerContext, apply_optimizer
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import (
    Mean,
    Update,
    Weights,
    copied,
    is_finite,
    size_in_bytes,
    weights_of,
)
from scopefl.network.traffic import Payload
from scopefl.system.seeding import stream
from scopefl.training.client import compress
from scopefl.training.jobs import RoundStart, Setup
from scopefl.training.state import GlobalModel
from scopefl.training.worker import Worker

_TRIAL_EXAMPLES = 32


def algorithm_step(
    setup: Setup, round_number: int, model: GlobalModel, change: Weights, extras: Mean
) -> tuple[Weights, Weights, bytes]:
    """Run the algorithm's part at the global server, such as SCAFFOLD's or FedNova's.

    Args:
        setup: the run's methods.
        round_number: from 1.
        model: the global model before the round.
        change: the aggregated update.
        extras: the mean of the tensors that the clients sent with their updates.

    Returns:
        The update as the algorithm leaves it, the tensors that the next round's clients receive,
        and the packed memory.
    """
    given = Extras(
        round=round_number,
        received=extras.value(),
        share=extras.weight / sum(setup.sizes),
        update=setup.trained(change),
        send=copied(model.broadcast),
        memory=unpack(model.memories.algorithm_server),
        weights=copied(setup.trained(model.sent)),
        rng=stream(setup.method_seed, "algorithm", round_number),
    )
    update, broadcast = apply_algorithm_server(setup.algorithm, given)
    memory = pack(given.memory, f"the server of the algorithm {setup.algorithm.name}")
    return change | update, broadcast, memory


def optimizer_step(
    setup: Setup, round_number: int, model: GlobalModel, change: Weights
) -> tuple[Weights, Weights, bytes]:
    """Run the server optimiser on the aggregated update.

    Returns:
        The model's step, how far beyond it the next round's clients start, and the packed memory.
    """
    context = OptimizerContext(
        round=round_number,
        rng=stream(setup.method_seed, "server optimizer", round_number),
        memory=unpack(model.memories.server_optimizer),
        _weights=setup.trained(model.sent),
    )
    step, ahead = apply_optimizer(setup.server_optimizer, change, context)
    memory = pack(context.memory, f"the server optimiser {setup.server_optimizer.name}")
    return step, ahead, memory


def trial_update(setup: Setup) -> Update:
    """Train the initial model on a few examples on the CPU, to see what an update consists of."""
    worker = Worker(replace(setup, device="cpu", fast=False))
    start = RoundStart(round=1, weights=weights_of(setup.model))
    examples = setup.data.train[np.arange(min(_TRIAL_EXAMPLES, len(setup.data.train)))]
    with isolated(worker.device):
        update = worker.stand_in_update(start, examples, seed=0)
    return Update(update.change or {}, update.extras)


def planned_passes(setup: Setup) -> NDArray[np.float64]:
    """Return each client's work in an edge round, if it trains for ``training.epochs``."""
    sizes, of_clients = np.unique(setup.sizes, return_inverse=True)
    return np.array([setup.recipe.passes(size) for size in sizes.tolist()], float)[of_clients]


def trial_passes(setup: Setup) -> NDArray[np.float64]:
    """Return the work that a user's algorithm is expected to do for each client.

    It is tried for the smallest, the median and the largest client, as in their first round. The
    work of the others is interpolated by their sizes.
    """
    worker, train = Worker(replace(setup, device="cpu")), setup.data.train
    start = RoundStart(round=1, weights=weights_of(setup.model))
    sizes = np.unique(np.quantile(setup.sizes, [0, 0.5, 1], method="lower")).tolist()

    def passes(worker: Worker, size: int) -> float:
        # Any examples will do, and the members of a deployment have only their own.
        examples = train[np.arange(size) % len(train)]
        inputs, labels = setup.data.standardise(examples), torch.tensor(examples.labels)
        client = setup.sizes.index(size)
        return worker.trainer.train(start, inputs, labels, seed=0, client=client).passes or 0

    with collecting([]):  # What a trial logs belongs in no table.
        return np.interp(setup.sizes, sizes, [worker.run(passes, size)[0] for size in sizes])


def trial_bytes(setup: Setup) -> Payload:
    """Return by how many bytes the algorithm and the compressor change a client's transfers.

    The clock needs that before the first round, so both are tried on a few examples.
    """
    has_server, compresses = setup.algorithm.traits.server, not setup.compressor.traits.idle
    if not (has_server or compresses):
        return Payload()
    change, extras = trial_update(setup)
    broadcast: Weights = {}
    saved = 0
    if is_finite(change) and is_finite(extras):  # If not, the rounds will say so.
        with isolated(torch.device("cpu")), collecting([]):
            seed_torch(0)
            if compresses:
                context = CompressionContext(1, np.random.default_rng(0), {})
                _, saved = compress(setup, change, context)
            if has_server:
                model = GlobalModel(weights_of(setup.model))
                mean = Mean([(extras, min(_TRIAL_EXAMPLES, len(setup.data.train)))])
                _, broadcast, _ = algorithm_step(setup, 1, model, change, mean)
    return Payload(down=size_in_bytes(broadcast), up=size_in_bytes(extras), saved=saved)
