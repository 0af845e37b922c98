"""Trials of a user's methods before the first round, which tell the clock what to expect."""

from dataclasses import replace

import numpy as np
import torch
from numpy.typing import NDArray

from scopefl.methods.compressors.interface import CompressionContext
from scopefl.methods.logs import collecting
from scopefl.models.hardware import isolated, seed_torch
from scopefl.models.weights import (
    Mean,
    Update,
    Weights,
    is_finite,
    size_in_bytes,
    weights_of,
)
from scopefl.network.transfers import Payload
from scopefl.training.client import compress
from scopefl.training.jobs import RoundStart, Setup
from scopefl.training.state import GlobalModel
from scopefl.training.step import algorithm_step
from scopefl.training.worker import Worker

_TRIAL_EXAMPLES = 32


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
