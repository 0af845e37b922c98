"""Evaluating whole models on the validation and test sets."""

import math
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import torch
from torch import Tensor

from scopefl.methods.behaviours.interface import goal_of
from scopefl.methods.metrics import MetricContext, apply_metric
from scopefl.methods.traits import Method
from scopefl.models.metrics import accuracy, loss, r2, rmse, task_of
from scopefl.models.weights import Weights
from scopefl.training.executors import Executor
from scopefl.training.jobs import Setup
from scopefl.training.personal import LocalResult, local_results
from scopefl.training.state import GlobalModel
from scopefl.training.worker import Worker

# A multiple of every batch size, so that an example's batch is the same however the jobs are cut.
_EXAMPLES_PER_JOB = 1280
_LOWEST_SCORE = -sys.float_info.max


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """How good a round's model is. What needs the test set is NaN if it was not tested.

    Attributes:
        accuracy: on the test set, like ``loss`` and ``metrics``.
        score: on the validation set: the accuracy, or in regression R squared.
        spread: the best edge server's score minus the worst's, if there is no global server.
        is_finite: whether the loss is a number on each set that was run.
        attack_success: the highest share of any behaviour's goal that the model fulfils.
        local: by client, how its own model does on its own test examples, if it was tested.
    """

    accuracy: float
    loss: float
    metrics: dict[str, float]
    validation_accuracy: float
    score: float
    spread: float | None
    is_finite: bool
    is_tested: bool
    attack_success: float | None
    local: Mapping[int, LocalResult] = field(default_factory=dict)


class Evaluator:
    """Runs models on the validation and test sets, in jobs that the workers share."""

    def __init__(self, setup: Setup, executor: Executor, metrics: Sequence[Method]) -> None:
        self._setup = setup
        self._data = setup.data
        self._executor = executor
        self._metrics = metrics
        self._cached_logits: list[tuple[Weights, Tensor]] = []
        attacks = {id(each): each for each in setup.behaviours if each.traits.goal}
        self._goals = [goal_of(behaviour, setup.data) for behaviour in attacks.values()]

    def evaluate(self, model: GlobalModel, *, test: bool) -> Evaluation:
        """Run a model on the validation set, and with ``test`` on the test set too."""
        data, is_regression = self._data, bool(self._data.target)
        logits = self._predict(model.weights, test=test)
        validation_logits, test_logits = logits.tensor_split([len(data.validation)])
        self._cached_logits = [(model.weights, validation_logits.clone())]
        validation_labels = torch.tensor(data.validation.labels)
        test_labels = torch.tensor(data.test.labels)

        score_of = task_of(test_labels).score
        score = score_of(validation_logits, validation_labels)
        server_scores = [
            score_of(self.validation_logits(weights), validation_labels)
            for weights in model.servers
        ]

        def on_test_set(metric: Callable[[Tensor, Tensor], float]) -> float:
            return metric(test_logits, test_labels) if test else math.nan

        test_loss = on_test_set(loss)
        validation_loss = loss(validation_logits, validation_labels)
        is_finite = math.isfinite(validation_loss + test_loss if test else validation_loss)
        metrics = {}
        if is_regression:
            metrics = {"r2": on_test_set(r2), "rmse": on_test_set(rmse), "validation_r2": score}
        local = local_results(self._setup, self._executor, model) if test else {}
        accuracies = {} if is_regression else {c: each.accuracy for c, each in local.items()}
        context = MetricContext(lambda: self._setup.label_counts, accuracies)
        for metric in self._metrics:
            value = math.nan
            if test and is_finite:
                value = apply_metric(metric, test_logits, test_labels, context)
            metrics[metric.name] = value
        return Evaluation(
            accuracy=math.nan if is_regression else on_test_set(accuracy),
            loss=test_loss,
            metrics=metrics,
            validation_accuracy=math.nan if is_regression else score,
            score=score if math.isfinite(score) else _LOWEST_SCORE,
            spread=max(server_scores) - min(server_scores) if server_scores else None,
            is_finite=is_finite,
            is_tested=test,
            attack_success=self._attack_success(model.weights) if test else None,
            local=local,
        )

    def validation_logits(self, weights: Weights) -> Tensor:
        """Return a model's logits on the validation set.

        A round starts from the models that the last one evaluated, so their logits are cached.
        """
        for cached, logits in self._cached_logits:
            if cached is weights:
                return logits
        logits = self._predict(weights, test=False)
        self._cached_logits.append((weights, logits))
        return logits

    def _attack_success(self, weights: Weights) -> float | None:
        """Return the highest share of an attacker's goal that a model fulfils, if any has one."""
        shares = []
        for inputs, wanted in self._goals:
            jobs = ((weights, some.clone()) for some in inputs.split(_EXAMPLES_PER_JOB))
            logits = torch.cat(list(self._executor.starmap(Worker.logits, jobs)))
            shares.append(accuracy(logits, wanted))
        return max(shares, default=None)

    def _predict(self, weights: Weights, *, test: bool) -> Tensor:
        """Return the logits on the validation set, followed by those on the test set if asked."""
        jobs = [(weights, False, rows) for rows in _slices(len(self._data.validation))]
        if test:
            jobs += [(weights, True, rows) for rows in _slices(len(self._data.test))]
        return torch.cat(list(self._executor.starmap(_held_out_logits, jobs)))


def _held_out_logits(worker: Worker, weights: Weights, is_test: bool, rows: slice) -> Tensor:
    if is_test:
        return worker.test_logits(weights, rows)
    return worker.validation_logits(weights, rows)


def _slices(examples: int) -> list[slice]:
    firsts = range(0, examples, _EXAMPLES_PER_JOB)
    return [slice(first, first + _EXAMPLES_PER_JOB) for first in firsts]
