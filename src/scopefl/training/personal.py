"""Clients' own models: the mean of their personal tensors, and each one's test on its own data."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import torch

from scopefl.methods.memory import unpack
from scopefl.models.metrics import accuracy, loss
from scopefl.models.weights import Mean, Weights, difference, moved
from scopefl.training.executors import Executor
from scopefl.training.jobs import NO_MEMORY, Setup
from scopefl.training.state import GlobalModel
from scopefl.training.worker import Worker

_CLIENTS_PER_JOB = 16


class LocalResult(NamedTuple):
    """How a client's own model does on its own test examples. A regression has no accuracy."""

    accuracy: float
    loss: float


def with_mean_personal(setup: Setup, model: GlobalModel) -> GlobalModel:
    """Return the global model with the mean by size of the clients' personal tensors.

    Only the clients who have trained count. The mean is for measuring: no client receives it.
    """
    mean = Mean(
        (difference(unpack(memory.personal), setup.personal), setup.size(client))
        for client, memory in sorted(model.memories.clients.items())
        if memory.personal
    )
    personal = moved(setup.personal, mean.value())
    servers = tuple(weights | personal for weights in model.servers)
    return replace(model, weights=model.weights | personal, servers=servers)


def local_results(setup: Setup, executor: Executor, model: GlobalModel) -> dict[int, LocalResult]:
    """Test each client that has test examples, with the global model and its personal tensors."""
    if not setup.client_tests:
        return {}
    clients = [client for client, rows in enumerate(setup.client_tests.rows) if len(rows)]
    memories = model.memories.clients

    def jobs() -> Iterator[tuple[Weights, dict[int, bytes]]]:
        for first in range(0, len(clients), _CLIENTS_PER_JOB):
            some = clients[first : first + _CLIENTS_PER_JOB]
            yield (
                setup.shared(model.weights),
                {c: memories.get(c, NO_MEMORY).personal for c in some},
            )

    results: dict[int, LocalResult] = {}
    for found in executor.starmap(_test_clients, jobs()):
        results |= found
    return results


def _test_clients(
    worker: Worker, shared: Weights, personal: Mapping[int, bytes]
) -> dict[int, LocalResult]:
    """Test the clients in ``personal``. Neighbours with the same model are run together."""
    setup, tests, results = worker.setup, worker.setup.client_tests, {}
    assert tests
    for packed, alike in groupby(personal, key=personal.__getitem__):
        clients = list(alike)
        examples = tests.examples(setup.data, clients)
        weights = shared | setup.own_tensors(packed)
        logits = worker.logits(weights, setup.data.standardise(examples))
        counts = [len(tests.rows[client]) for client in clients]
        parts = clients, logits.split(counts), torch.tensor(examples.labels).split(counts)
        for client, outputs, labels in zip(*parts, strict=True):
            share = math.nan if setup.data.target else accuracy(outputs, labels)
            results[client] = LocalResult(share, loss(outputs, labels))
    return results
