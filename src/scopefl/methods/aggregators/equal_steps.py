"""The mean by ``size * score``, of updates that are first brought to one length. It is ours.

A large client takes more steps, so its update is longer as well as heavier, and the plain mean
leans towards its classes. FedNova (Wang et al., 2020) divides by the number of steps for that
reason. A length cannot be misreported, so here it takes that place.

1. Scale each update to the median of their lengths by size, but to within a factor of the plain
   median, as one large client can hold half the examples.
2. Average them. Batch-norm statistics have no length to go by, and take their median.
"""

import numpy as np
import torch
from torch import Tensor

from scopefl.methods.aggregators._robust import blend, lengths
from scopefl.methods.aggregators.interface import AggregationContext

_FACTOR = 2


def equal_steps(updates: Tensor, weights: Tensor, context: AggregationContext) -> Tensor:
    return equalised(updates, torch.tensor(context.sizes * context.scores), context)


def equalised(updates: Tensor, shares: Tensor, context: AggregationContext) -> Tensor:
    """Return the mean by these shares, of the updates at one length. Empty ones are left out."""
    trained = context.is_parameter
    each = lengths(updates, trained)
    if not (counts := (each > 0) & (shares > 0)).any():
        return torch.zeros_like(updates[0])
    known, sizes = each[counts].numpy(), context.sizes[counts.numpy()]
    plain = float(np.median(known))
    by_size = np.quantile(known, 0.5, weights=sizes, method="inverted_cdf")
    length = float(np.clip(by_size, plain / _FACTOR, plain * _FACTOR))
    mean = blend(torch.where(counts, shares / shares[counts].sum() * length / each, 0), updates)
    mean[~trained] = updates[:, ~trained][counts].median(dim=0).values
    return mean
