"""Averaging updates that are first scaled to the same norm. It is ours.

A large client takes more steps, so its update is longer as well as heavier, and the plain mean
leans towards its classes. FedNova (Wang et al., 2020) divides by the number of steps for that
reason. A norm cannot be misreported, so here it takes that place::

    result = sum over i of  w[i] * update[i] * L / norm(update[i])

``w[i]`` is proportional to ``size * score``. ``L`` is the size-weighted median of the norms, kept
within a factor of 2 of their plain median, as one large client can hold half the examples.
Batch-norm statistics do not count in a norm, and each takes its median over the clients.
"""

import numpy as np
import torch
from torch import Tensor

from scopefl.methods.aggregators._robust import blend, lengths
from scopefl.methods.aggregators.interface import AggregationContext

_FACTOR = 2


def equal_steps(updates: Tensor, weights: Tensor, context: AggregationContext) -> Tensor:
    """Return the mean of the updates at the median norm, weighted by ``size * score``."""
    return equalised(updates, torch.tensor(context.sizes * context.scores), context)


def equalised(updates: Tensor, shares: Tensor, context: AggregationContext) -> Tensor:
    """Return the mean by ``shares`` of the updates at the median norm, without the empty ones."""
    trained = context.is_parameter
    norms = lengths(updates, trained)
    counted = (norms > 0) & (shares > 0)
    if not counted.any():
        return torch.zeros_like(updates[0])
    counted_norms, sizes = norms[counted].numpy(), context.sizes[counted.numpy()]
    median = float(np.median(counted_norms))
    weighted_median = np.quantile(counted_norms, 0.5, weights=sizes, method="inverted_cdf")
    target = float(np.clip(weighted_median, median / _FACTOR, median * _FACTOR))
    mean = blend(torch.where(counted, shares / shares[counted].sum() * target / norms, 0), updates)
    mean[~trained] = updates[:, ~trained][counted].median(dim=0).values
    return mean
