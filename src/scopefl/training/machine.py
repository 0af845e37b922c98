"""The computing that clients and servers share: one network on one device."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np
import torch
from torch import Tensor

from scopefl.data.examples import Examples
from scopefl.errors import InputError
from scopefl.models.fast.network import Network, prepare
from scopefl.models.hardware import choose_device, isolated, keep_freed_memory
from scopefl.models.metrics import loss
from scopefl.models.weights import Weights, added, are_equal, moved
from scopefl.system.seeding import derive, stream
from scopefl.training.jobs import GradientJob, ReferenceJob, Setup, Start
from scopefl.training.trainer import Assignment, Trained, Trainer

_Result = TypeVar("_Result")


class Machine:
    """Trains and predicts for whichever client or server is being played."""

    def __init__(self, setup: Setup) -> None:
        keep_freed_memory()
        self.setup = setup
        self.device = choose_device(setup.device)
        self._kept: dict[str, tuple[object, Sequence[Weights], Any]] = {}
        data = setup.data
        with isolated(self.device):
            probe = data.standardise(data.train[np.arange(16) % len(data.train)])
            self._network = prepare(setup.model, self.device, probe, fast=setup.fast)
            self._validation = self._inputs(data.validation)
        network = self._network
        if network.fast and not setup.algorithm.traits.fast:
            network = Network(setup.model, self.device, fast=False)
        self._trainer = Trainer(network, setup.recipe, setup.algorithm, data.classes, setup.sizes)

    def train(self, given: Assignment, inputs: Tensor, labels: Tensor) -> Trained:
        return self._trainer.train(given, inputs, labels)

    def train_anew(self, start: Start, seed: int, examples: Examples) -> Weights:
        """Return the update of a stand-in for a client, who remembers and has received nothing."""
        inputs, labels = self.setup.data.standardise(examples), torch.tensor(examples.labels)
        given = Assignment(start.weights, start.number, seed, start.anchor)
        return self.train(given, inputs, labels).update.change

    def reference(self, job: ReferenceJob) -> Weights:
        """Return the update from training on validation examples."""
        setup, start, held_out = self.setup, job.start, self.setup.data.validation
        size = round(sum(map(len, setup.shares)) / len(setup.shares))
        if job.size is not None and not 0 < (size := job.size) <= len(held_out):
            raise InputError(
                f"the aggregator asks to train on {size} of the {len(held_out)} validation "
                "examples; lower its root_size, or raise dataset.validation_size"
            )
        root = held_out[stream(setup.seed, "root").permutation(len(held_out))[:size]]
        total = Weights()
        for edge_round in job.edge_rounds:
            seed = derive(setup.seed, "reference", start.number, edge_round)
            now = replace(start, weights=moved(start.weights, total))
            total = added(total, self.train_anew(now, seed, root))
        return total

    def gradients(self, job: GradientJob) -> Tensor:
        """Return the sampled direction of steepest descent on each label's examples."""
        network, setup, rows = self._network, self.setup, []
        for label in job.labels.unique():
            inputs = network.arrange(job.inputs[job.labels == label])
            labels = label.repeat(len(inputs)).to(self.device)
            rows.append(setup.sample(network.descent(job.weights, inputs, labels)))
        return torch.stack(rows)

    def once(
        self, name: str, key: object, models: Sequence[Weights], compute: Callable[[], _Result]
    ) -> _Result:
        """Keep the latest result of this name, for the other servers that have the same models."""
        old_key, old_models, result = self._kept.get(name, (None, (), None))
        if not (old_models and old_key == key and all(map(are_equal, old_models, models))):
            self._kept[name] = key, models, (result := compute())
        return cast(_Result, result)

    def validate(self, weights: Weights, rows: slice = slice(None)) -> Tensor:
        inputs = self._network.arrange(self._validation[rows])
        return self._network.predict(weights, inputs, self.setup.recipe.bfloat16)

    def test(self, weights: Weights, rows: slice) -> Tensor:
        """The test set is always run in float32."""
        return self._network.predict(weights, self._inputs(self.setup.data.test[rows]))

    def predict(self, weights: Weights, inputs: Tensor) -> Tensor:
        return self._network.predict(weights, self._network.arrange(inputs))

    def loss(self, weights: Weights, inputs: Tensor, labels: Tensor) -> float:
        network = self._network
        logits = network.predict(weights, network.arrange(inputs), self.setup.recipe.bfloat16)
        return loss(logits, labels)

    def _inputs(self, examples: Examples) -> Tensor:
        return self._network.arrange(self.setup.data.standardise(examples))
