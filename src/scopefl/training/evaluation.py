"""Running whole models on the validation and test sets."""

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from scopefl.methods.behaviours.interface import goal_of
from scopefl.methods.traits import Method
from scopefl.models.metrics import MetricContext, accuracy, apply_metric, loss, r2, rmse
from scopefl.models.task import task_of
from scopefl.models.weights import Weights
from scopefl.training.executors import Executor
from scopefl.training.jobs import InputsJob, PredictionJob, Setup
from scopefl.training.worker import Worker

# A multiple of every batch size, so that an example's batch is the same however the jobs are cut.
_EXAMPLES_PER_JOB = 1280
_LEAST_SCORE = -sys.float_info.max


@dataclass(frozen=True)
class Evaluation:
    """How good a round's model is. What needs the test set is NaN if it was not tested.

    Attributes:
        score: on the validation set: the accuracy, or in regression, which has none, R squared.
        spread: the best server's score minus the worst's, without a top.
        is_finite: whether the loss is a number on each set that was run.
        attack_success: the highest share of any behaviour's goal that the model fulfils.
    """

    accuracy: float
    loss: float
    metrics: dict[str, float]
    validation_accuracy: float
    spread: float | None
    is_finite: bool
    score: float
    is_tested: bool
    attack_success: float | None = None


class Evaluator:
    def __init__(self, setup: Setup, executor: Executor, metrics: Sequence[Method] = ()) -> None:
        self._data, self._executor, self._metrics = setup.data, executor, metrics
        self._context = MetricContext(lambda: setup.label_counts)
        self._validated: list[tuple[Weights, Tensor]] = []
        aiming = {id(each): each for each in setup.behaviours if each.traits.goal}
        self._goals = [goal_of(behaviour, setup.data) for behaviour in aiming.values()]

    def evaluate(self, weights: Weights, servers: Sequence[Weights], tests: bool) -> Evaluation:
        data = self._data
        logits = self._predict(weights, with_test=tests)
        validation, test = logits[: len(data.validation)], logits[len(data.validation) :]
        self._validated = [(weights, validation.clone())]
        labels, held_out = torch.tensor(data.test.labels), torch.tensor(data.validation.labels)
        score = task_of(labels).score
        each = [score(self.validation_logits(model), held_out) for model in servers]
        test_loss = loss(test, labels) if tests else math.nan
        is_finite = math.isfinite(loss(validation, held_out) + (test_loss if tests else 0))
        metrics = {
            m.name: apply_metric(m, test, labels, self._context)
            if tests and is_finite
            else math.nan
            for m in self._metrics
        }
        validated = score(validation, held_out)
        if data.target:
            tested = {m.__name__: m(test, labels) if tests else math.nan for m in (r2, rmse)}
            metrics = tested | {"validation_r2": validated} | metrics
        return Evaluation(
            accuracy(test, labels) if tests and not data.target else math.nan,
            test_loss,
            metrics,
            math.nan if data.target else validated,
            max(each) - min(each) if each else None,
            is_finite,
            validated if math.isfinite(validated) else _LEAST_SCORE,
            tests,
            max((self._success(weights, *goal) for goal in self._goals if tests), default=None),
        )

    def validation_logits(self, weights: Weights) -> Tensor:
        """A round starts from the models that the last one evaluated, so those are kept."""
        for model, logits in self._validated:
            if model is weights:
                return logits
        self._validated.append((weights, self._predict(weights, with_test=False)))
        return self._validated[-1][1]

    def _success(self, weights: Weights, inputs: Tensor, wanted: Tensor) -> float:
        jobs = (InputsJob(weights, some.clone()) for some in inputs.split(_EXAMPLES_PER_JOB))
        return accuracy(torch.cat(list(self._executor.map(Worker.predict_on, jobs))), wanted)

    def _predict(self, weights: Weights, with_test: bool) -> Tensor:
        sizes = {False: len(self._data.validation), True: len(self._data.test) * with_test}
        jobs = (
            PredictionJob(weights, test, slice(first, first + _EXAMPLES_PER_JOB))
            for test, size in sizes.items()
            for first in range(0, size, _EXAMPLES_PER_JOB)
        )
        return torch.cat(list(self._executor.map(Worker.predict, jobs)))
