"""Which classes the model needs and which a client holds, as far as the top can tell."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.errors import InputError

Floats = NDArray[np.float64]

_KEY, _SMOOTHING = "classes", 0.7


def class_needs(losses: ArrayLike) -> Floats:
    """Return each class's share of the roots of the losses. One without a loss has the mean.

    The losses themselves would swing the model from one neglected class to the next.
    """
    known = np.isfinite(losses := np.asarray(losses, float))
    needs = np.sqrt(np.where(known, losses, losses[known].mean() if known.any() else 1) + 1e-12)
    return np.asarray(needs / needs.sum())


def note_shares(findings: dict[Any, Any], client: int, latest: NDArray[np.float32]) -> None:
    """Blend the classes' shares in a client's latest update into its row, which starts as zeros."""
    rows = findings.get(_KEY, latest[None][:0])
    if client >= len(rows):
        rows = np.pad(rows, [(0, client + 1 - len(rows)), (0, 0)])
    kept = _SMOOTHING * rows[client].any()
    rows[client] = kept * rows[client] + (1 - kept) * latest
    findings[_KEY] = rows


def class_shares(findings: Mapping[Any, Any], clients: NDArray[np.int64], classes: int) -> Floats:
    """Return a row for each of these clients, which is even if nothing is known of it."""
    rows, shares = findings.get(_KEY, np.zeros((0, classes))), np.zeros((len(clients), classes))
    shares[clients < len(rows)] = rows[clients[clients < len(rows)]]
    return np.where(shares.any(axis=1, keepdims=True), shares, 1 / classes)


def needs_evidence(setting: str) -> Callable[[Any], None]:
    """Return a method's check that the run infers the clients' classes."""

    def check(config: Any) -> None:
        if (measure := config.contribution.name) != "evidence":
            raise InputError(
                f"{setting} does not go with contribution={measure}, which tells it nothing of "
                "the clients' classes; use contribution=evidence"
            )

    return check
