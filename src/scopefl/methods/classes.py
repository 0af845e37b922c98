"""Estimates of which classes the model needs and which a client holds, for ``coverage``."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.errors import InputError

Floats = NDArray[np.float64]

_KEY = "classes"
_SMOOTHING = 0.7


def class_needs(losses: ArrayLike) -> Floats:
    """Return a weight for each class, proportional to the square root of its validation loss.

    The weights sum to 1. A class with no validation examples gets the mean loss.
    """
    losses = np.asarray(losses, float)
    known = np.isfinite(losses)
    fallback = losses[known].mean() if known.any() else 1
    # The losses themselves would swing the model from one neglected class to the next.
    needs = np.sqrt(np.where(known, losses, fallback) + 1e-12)
    return np.asarray(needs / needs.sum())


def update_class_shares(findings: dict[Any, Any], client: int, latest: NDArray[np.float32]) -> None:
    """Blend the class shares inferred from a client's latest update into its moving average."""
    rows = findings.get(_KEY, latest[None][:0])
    if client >= len(rows):
        rows = np.pad(rows, [(0, client + 1 - len(rows)), (0, 0)])
    kept = np.float64(_SMOOTHING if rows[client].any() else 0)
    rows[client] = kept * rows[client] + (1 - kept) * latest
    findings[_KEY] = rows


def class_shares(findings: Mapping[Any, Any], clients: NDArray[np.int64], classes: int) -> Floats:
    """Return each client's inferred share of each class. An unknown client's are equal."""
    rows, shares = findings.get(_KEY, np.zeros((0, classes))), np.zeros((len(clients), classes))
    shares[clients < len(rows)] = rows[clients[clients < len(rows)]]
    return np.where(shares.any(axis=1, keepdims=True), shares, 1 / classes)


def needs_evidence(setting: str) -> Callable[[Any], None]:
    """Return a ``check`` trait that refuses a run whose measure does not infer classes."""

    def check(config: Any) -> None:
        measure = config.contribution.name
        if measure != "evidence":
            raise InputError(
                f"{setting} does not go with contribution={measure}, which tells it nothing of "
                "the clients' classes; use contribution=evidence"
            )

    return check
