"""A measure of the work behind an update, which a server can compute from the update alone."""

import math
from collections.abc import Collection

import torch

from scopefl.models.weights import Weights

_MOST_ROWS, _MOST_COLUMNS = 64, 1024
_POWER = 2.4  # Fitted so that twice the examples give twice the work, for a perceptron under SGD.


def observed_work(change: Weights, parameters: Collection[str]) -> float:
    """Return a number that grows about in proportion to the examples that an update has seen.

    Each example adds a direction of its own to a layer's change. So this takes the largest trained
    tensor as a matrix, and adds up the roots of its singular values. That counts many small
    directions far above a few large ones, which mostly show how skewed the client's classes are.
    Only the ratios within one round mean anything. It is no proof of work: an update that is scaled
    up, or has noise added, looks like more.
    """
    largest = max((change[name] for name in parameters), key=torch.Tensor.numel)
    matrix = torch.atleast_2d(largest).flatten(1)
    rows, columns = matrix.shape
    sample = matrix[:: math.ceil(rows / _MOST_ROWS), :: math.ceil(columns / _MOST_COLUMNS)].double()
    squares = torch.linalg.eigvalsh(sample @ sample.T).clamp(min=0)
    return float(squares.pow(0.25).sum() ** _POWER)
