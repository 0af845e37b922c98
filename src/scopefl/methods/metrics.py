"""The built-in choices of ``metrics``, and how any metric is called.

A metric is a function ``metric(outputs, labels) -> a number``.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from scopefl.data.corpus import Kind
from scopefl.errors import InputError
from scopefl.methods.traits import Traits
from scopefl.system.blame import blaming

_TRUE_LABELS = ("y_true", "labels_true", "y1")
_CALLING = "a metric or a loss gets (outputs, labels) as tensors, and not (true, predicted)"


@dataclass(frozen=True, repr=False)
class MetricContext:
    """Facts about the run, for a metric that has a parameter named ``context``."""

    _label_counts: Callable[[], NDArray[np.int64]]
    _local_accuracy: Mapping[int, float] = field(default_factory=dict)

    @property
    def local_accuracy(self) -> dict[int, float]:
        """By client, its accuracy on its own test examples. It needs ``dataset.client_test``."""
        return dict(self._local_accuracy)

    @property
    def label_counts(self) -> NDArray[np.int64]:
        """How many examples of each class each client holds, as clients x classes."""
        return self._label_counts().copy()


def macro_f1(outputs: Tensor, labels: Tensor) -> float:
    """Return the mean of the classes' F1 scores."""
    from sklearn.metrics import f1_score

    return float(f1_score(labels, outputs.argmax(dim=1), average="macro", zero_division=0))


def auc(outputs: Tensor, labels: Tensor) -> float:
    """Return the mean area under the ROC curve, of each class in the labels against the rest."""
    from sklearn.metrics import roc_auc_score

    classes, scores = labels.unique(), outputs.double().log_softmax(dim=1)
    if len(classes) < 2 or not scores.isfinite().all():
        return math.nan
    return float(np.mean([roc_auc_score(labels == each, scores[:, each]) for each in classes]))


def worst_class(outputs: Tensor, labels: Tensor) -> float:
    """Return the lowest recall of any class in the labels."""
    return float(np.nanmin(_recalls(outputs, labels)))


@Traits(pools=get_args(Kind))
def worst_clients(outputs: Tensor, labels: Tensor, context: MetricContext) -> float:
    """Return the mean accuracy of the worst tenth of the clients.

    A client's accuracy is its ``local_accuracy``. In a run without those, it is estimated as the
    mean of the classes' recalls, weighted by the client's own label counts.
    """
    if context.local_accuracy:
        return _mean_of_worst_tenth(np.array(list(context.local_accuracy.values())))
    recalls = _recalls(outputs, labels)
    is_tested = ~np.isnan(recalls)
    counts = context.label_counts[:, is_tested]
    counts = counts[counts.any(axis=1)]
    if not len(counts):
        return math.nan
    return _mean_of_worst_tenth(counts @ recalls[is_tested] / counts.sum(axis=1))


def _mean_of_worst_tenth(accuracies: NDArray[np.float64]) -> float:
    return float(np.sort(accuracies)[: math.ceil(len(accuracies) / 10)].mean())


METRICS = {
    each.__name__: Traits(needs_classes=True)(each)
    for each in (macro_f1, auc, worst_class, worst_clients)
}


def check_argument_order(setting: str, function: Callable[..., Any]) -> None:
    """Refuse a metric or loss that takes the true labels first, as scikit-learn's functions do.

    Args:
        setting: the key and value that name the function, for the message.
        function: the metric or loss.
    """
    try:
        first = next(iter(inspect.signature(function).parameters), "")
    except (TypeError, ValueError):  # A compiled function has no signature to read.
        return
    if first in _TRUE_LABELS or str(getattr(function, "__module__", "")).startswith("sklearn."):
        raise InputError(
            f"{setting} takes scikit-learn's arguments, but {_CALLING}. Wrap it in a function of "
            "your own, as in: def score(outputs, labels): return f(labels, outputs.argmax(1))"
        )


def apply_metric(metric: Any, outputs: Tensor, labels: Tensor, context: MetricContext) -> float:
    """Call a metric's ``Method`` on copies of the tensors, and return its result as a number."""
    with blaming(f"the metric {metric.name} fails", f". Note that {_CALLING}"):
        value = metric(outputs.clone(), labels.clone(), context=context)
    try:
        if not isinstance(value, str):
            return float(value)
    except (TypeError, ValueError):
        pass
    raise InputError(f"the metric {metric.name} must return one number, not {value!r:.60}")


def _recalls(outputs: Tensor, labels: Tensor) -> NDArray[np.float64]:
    """Return each class's recall, which is NaN for a class that the labels lack."""
    classes, is_right = outputs.shape[1], outputs.argmax(dim=1) == labels
    hits = labels[is_right].bincount(minlength=classes).double()
    return (hits / labels.bincount(minlength=classes)).numpy()
