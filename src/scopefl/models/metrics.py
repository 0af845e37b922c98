"""Numbers that say how good a model's outputs are: ``metric(outputs, labels) -> a number``."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional

from scopefl.data.corpus import Kind
from scopefl.errors import InputError
from scopefl.methods.traits import Method, Traits


@dataclass(frozen=True, repr=False)
class MetricContext:
    """What a metric with a parameter named ``context`` is told of the run."""

    _label_counts: Callable[[], NDArray[np.int64]]

    @property
    def label_counts(self) -> NDArray[np.int64]:
        """Clients x classes: how many examples of each a client holds."""
        return self._label_counts().copy()


def accuracy(outputs: Tensor, labels: Tensor) -> float:
    if labels.is_floating_point():
        raise InputError("a method asks for accuracy, and task=regression has none; use the score")
    return int((outputs.argmax(dim=1) == labels).sum()) / len(labels)


def loss(outputs: Tensor, labels: Tensor) -> float:
    """Cross-entropy on classes, and the mean squared error on measurements."""
    if labels.is_floating_point():
        return float((outputs.double() - labels).square().mean())
    return float(functional.cross_entropy(outputs.double(), labels))


def rmse(outputs: Tensor, labels: Tensor) -> float:
    return math.sqrt(loss(outputs, labels))


def variance(labels: Tensor) -> float:
    """That of equal labels counts as 1, so that a loss can be divided by it."""
    return float(labels.double().var(correction=0)) or 1.0


def r2(outputs: Tensor, labels: Tensor) -> float:
    """The share of the labels' variance that is explained. Their own mean explains none."""
    return 1 - loss(outputs, labels) / variance(labels)


def macro_f1(outputs: Tensor, labels: Tensor) -> float:
    from sklearn.metrics import f1_score

    return float(f1_score(labels, outputs.argmax(dim=1), average="macro", zero_division=0))


def auc(outputs: Tensor, labels: Tensor) -> float:
    """The mean area under the ROC curve, of each class in the test set against the rest."""
    from sklearn.metrics import roc_auc_score

    classes, odds = labels.unique(), outputs.double().log_softmax(dim=1)
    if len(classes) < 2 or not odds.isfinite().all():
        return math.nan
    return float(np.mean([roc_auc_score(labels == each, odds[:, each]) for each in classes]))


def worst_class(outputs: Tensor, labels: Tensor) -> float:
    """The lowest recall of any class in the test set."""
    return float(np.nanmin(_recalls(outputs, labels)))


@Traits(pools=get_args(Kind))
def worst_clients(outputs: Tensor, labels: Tensor, context: MetricContext) -> float:
    """The mean accuracy of the worst tenth of clients, each on its own mix of the test classes."""
    recalls = _recalls(outputs, labels)
    counts = context.label_counts[:, tested := ~np.isnan(recalls)]
    counts = counts[counts.any(axis=1)]
    each = np.sort(counts @ recalls[tested] / counts.sum(axis=1))
    return float(each[: math.ceil(len(each) / 10)].mean()) if len(each) else math.nan


METRICS = {
    each.__name__: Traits(needs_classes=True)(each)
    for each in (macro_f1, auc, worst_class, worst_clients)
}


def apply_metric(metric: Method, outputs: Tensor, labels: Tensor, context: MetricContext) -> float:
    value: Any = metric(outputs.clone(), labels.clone(), context=context)
    try:
        if not isinstance(value, str):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the metric {metric.name} must return one number, not {value!r:.60}")


def _recalls(outputs: Tensor, labels: Tensor) -> NDArray[np.float64]:
    """NaN for a class that the test set lacks."""
    classes, is_right = outputs.shape[1], outputs.argmax(dim=1) == labels
    found = labels[is_right].bincount(minlength=classes).double()
    return (found / labels.bincount(minlength=classes)).numpy()
