"""The learning half of a round, cut into jobs for an executor."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import torch
from torch import Tensor

from scopefl.contribution import Estimate
from scopefl.learning.aggregation import Aggregator
from scopefl.learning.executors import Executor
from scopefl.learning.group import accuracy, loss
from scopefl.learning.weights import Weights
from scopefl.learning.worker import GroupJob, PredictionJob, Setup, Worker

# A multiple of every batch size, so that an image's batch is the same however the jobs are cut.
_IMAGES_PER_JOB = 1280


@dataclass(frozen=True)
class Evaluation:
    accuracy: float
    loss: float
    validation_accuracy: float


class Federation:
    """Trains, values and evaluates, without knowing where the work is done."""

    def __init__(self, setup: Setup, executor: Executor) -> None:
        self._setup = setup
        self._executor = executor
        self._evaluated: Weights | None = None
        self._validation_logits: Tensor | None = None

    def train(
        self, number: int, weights: Weights, assignment: Iterable[int], aggregator: Aggregator
    ) -> dict[int, Estimate]:
        """Pass the matched clients' updates to the aggregator, and return their contributions.

        A client that delivered nothing usable has no entry.
        """
        groups = defaultdict(list)
        for client, server in enumerate(assignment):
            if server >= 0:
                groups[server].append(client)
        baseline = self._validation_logits if weights is self._evaluated else None
        # The longest jobs go first, so that the workers finish together.
        order = sorted(groups, key=lambda server: -sum(map(self._setup.size, groups[server])))
        jobs = (
            GroupJob(number, server, groups[server], weights, baseline, aggregator.merge)
            for server in order
        )
        contributions = {}
        for result in self._executor.map(Worker.serve, jobs):
            contributions.update(result.contributions)
            for clients, update in result.updates.items():
                aggregator.add(clients, update)
        return contributions

    def evaluate(self, weights: Weights) -> Evaluation:
        """Measure a global model on the test and validation sets."""
        data = self._setup.data
        jobs = (
            PredictionJob(weights, images is data.test, slice(start, start + _IMAGES_PER_JOB))
            for images in (data.validation, data.test)
            for start in range(0, len(images), _IMAGES_PER_JOB)
        )
        logits = torch.cat(list(self._executor.map(Worker.predict, jobs)))
        validation, test = logits[: len(data.validation)], logits[len(data.validation) :]
        # The next round's empty coalition is this model, so its logits are kept.
        self._evaluated, self._validation_logits = weights, validation.clone()
        labels = torch.tensor(data.test.labels)
        return Evaluation(
            accuracy(test, labels),
            loss(test, labels),
            accuracy(validation, torch.tensor(data.validation.labels)),
        )
