"""The worker: one process's copy of the data and the network, on which all jobs run."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from scopefl.data.examples import Examples
from scopefl.errors import InputError
from scopefl.methods.algorithms.plain import plain
from scopefl.methods.traits import Method
from scopefl.models.fast.network import Network, prepare
from scopefl.models.fast.perceptron import Coalitions
from scopefl.models.hardware import choose_device, isolated, keep_freed_memory, to_device
from scopefl.models.metrics import loss
from scopefl.models.weights import Weights, added, are_equal, moved
from scopefl.system.messages import redirected
from scopefl.system.seeding import derive, stream
from scopefl.training.jobs import ClientUpdate, RoundStart, ServerTraining, Setup
from scopefl.training.trainer import Trainer

_Result = TypeVar("_Result")

_ALL_ROWS = slice(None)
_PROBE_EXAMPLES = 16


class _PooledUpdates(NamedTuple):
    """The honest updates of the clients with one behaviour, and what they were computed from."""

    start: RoundStart
    edge_round: int
    updates: dict[int, Weights]

    def holds_for(self, start: RoundStart, edge_round: int) -> bool:
        return (
            (self.start.round, self.edge_round) == (start.round, edge_round)
            and are_equal(self.start.weights, start.weights)
            and are_equal(self.start.anchor or self.start.weights, start.anchor or start.weights)
        )


class Worker:
    """Trains and predicts on one device, for any client or server, one job at a time.

    A job is a function whose first argument is the worker. It gives the same result in whichever
    process it runs.
    """

    def __init__(self, setup: Setup) -> None:
        keep_freed_memory()
        self.setup = setup
        self.device = choose_device(setup.device)
        data = setup.data
        with isolated(self.device):
            probe = data.standardise(data.train[np.arange(_PROBE_EXAMPLES) % len(data.train)])
            self._network = prepare(setup.model, self.device, probe, fast=setup.fast)
            self._validation = self._network.arrange(data.standardise(data.validation))
        training_network = self._network
        if self._network.fast and not setup.algorithm.traits.fast:
            training_network = Network(setup.model, self.device, fast=False)
        self.trainer = Trainer(
            training_network,
            setup.recipe,
            setup.algorithm,
            classes=data.classes,
            sizes=setup.sizes,
            personal=setup.personal,
        )
        self._pooled: dict[tuple[int, ...], _PooledUpdates] = {}

    def run(self, job: Callable[..., _Result], *arguments: Any) -> tuple[_Result, list[str]]:
        """Run ``job(self, *arguments)`` on one thread, with a random state of its own.

        Returns:
            The job's result, and its notes and warnings. A worker may be in another process, so
            it is for the caller to show them.
        """
        messages: list[str] = []
        with isolated(self.device), redirected(messages.append):
            return job(self, *arguments), messages

    def validation_logits(self, weights: Weights, rows: slice = _ALL_ROWS) -> Tensor:
        """Return a model's logits on rows of the validation set."""
        inputs = self._network.arrange(self._validation[rows])
        return self._network.predict(weights, inputs, self.setup.recipe.bfloat16)

    def coalition_shortcut(
        self, start: Weights, updates: Mapping[int, Weights]
    ) -> Callable[[Iterable[int]], Tensor] | None:
        """Return a quicker way to the validation logits of some clients' coalitions, if any."""
        perceptron, batch_size = self._network.perceptron, self._network.batch_size
        if not perceptron or self.setup.recipe.bfloat16:
            return None
        if not perceptron.suits_coalitions(start, len(updates)):
            return None
        sizes = {client: self.setup.size(client) for client in updates}
        return Coalitions(
            perceptron, self._validation, batch_size, start=start, updates=updates, sizes=sizes
        ).logits

    def test_logits(self, weights: Weights, rows: slice) -> Tensor:
        """Return a model's logits on rows of the test set, always computed in float32."""
        return self.logits(weights, self.setup.data.standardise(self.setup.data.test[rows]))

    def logits(self, weights: Weights, inputs: Tensor) -> Tensor:
        """Return a model's logits on standardised inputs, always computed in float32."""
        return self._network.predict(weights, self._network.arrange(inputs))

    def loss(self, weights: Weights, inputs: Tensor, labels: Tensor) -> float:
        """Return a model's mean loss on standardised inputs."""
        network = self._network
        logits = network.predict(weights, network.arrange(inputs), self.setup.recipe.bfloat16)
        return loss(logits, labels)

    def class_gradients(self, weights: Weights, inputs: Tensor, labels: Tensor) -> Tensor:
        """Return a row for each label: the sampled negative gradient of the loss on its inputs."""
        rows = []
        for label in labels.unique():
            own_inputs = self._network.arrange(inputs[labels == label])
            own_labels = to_device(label.repeat(len(own_inputs)), self.device)
            rows.append(self.setup.sample(self._network.descent(weights, own_inputs, own_labels)))
        return torch.stack(rows)

    def training_seed(self, client: int, round_number: int, edge_round: int) -> int:
        """Return the seed of a client's training in an edge round."""
        keys = (round_number, client) if edge_round == 1 else (round_number, client, edge_round)
        return derive(self.setup.seed, "training", *keys)

    def stand_in_update(self, start: RoundStart, examples: Examples, seed: int) -> ClientUpdate:
        """Train on some examples as a client would who remembers and has received nothing."""
        inputs, labels = self.setup.data.standardise(examples), torch.tensor(examples.labels)
        return self.trainer.train(start, inputs, labels, seed=seed)

    def server_update(
        self, own: ServerTraining, round_number: int, weights: Weights
    ) -> ClientUpdate:
        """Train the global model on the server's own examples, with the clients' optimiser."""
        setup, data = self.setup, self.setup.data
        recipe = replace(setup.recipe, epochs=own.epochs, proximal=0)
        trainer = Trainer(
            self._network,
            recipe,
            Method("plain", plain, {}),
            classes=data.classes,
            sizes=(),
            personal=setup.personal,
        )
        return trainer.train(
            RoundStart(round=round_number, weights=weights),
            data.standardise(own.examples),
            torch.tensor(own.examples.labels),
            seed=derive(setup.seed, "server training", round_number),
        )

    def honest_updates(
        self, clients: tuple[int, ...], start: RoundStart, edge_round: int
    ) -> dict[int, Weights]:
        """Return the changes that some clients would send if they were honest.

        Colluding attackers all ask for these, so the latest answer is cached.
        """
        cached = self._pooled.get(clients)
        if cached and cached.holds_for(start, edge_round):
            return cached.updates
        updates = {}
        # The caller's own draws must not depend on whether the answer was cached.
        with isolated(self.device):
            for client in clients:
                examples = self.setup.data.train[self.setup.shares[client]]
                seed = self.training_seed(client, start.round, edge_round)
                updates[client] = self.stand_in_update(start, examples, seed).change or {}
        self._pooled[clients] = _PooledUpdates(start, edge_round, updates)
        return updates

    def reference_update(self, start: RoundStart, size: int | None, edge_rounds: range) -> Weights:
        """Return a server's own change from training on validation examples, as FLTrust needs.

        Args:
            start: the model to train.
            size: the number of examples. None is the clients' mean size.
            edge_rounds: it trains once for each, and each training continues the last.
        """
        setup, validation = self.setup, self.setup.data.validation
        if size is None:
            size = round(sum(setup.sizes) / len(setup.sizes))
        elif not 0 < size <= len(validation):
            raise InputError(
                f"the aggregator asks to train on {size} of the {len(validation)} validation "
                "examples; lower its root_size, or raise dataset.validation_size"
            )
        examples = validation[stream(setup.seed, "root").permutation(len(validation))[:size]]
        total: Weights = {}
        for edge_round in edge_rounds:
            seed = derive(setup.seed, "reference", start.round, edge_round)
            current = replace(start, weights=moved(start.weights, total))
            total = added(total, self.stand_in_update(current, examples, seed).change or {})
        return total
