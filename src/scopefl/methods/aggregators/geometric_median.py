"""The geometric median, as in Robust Federated Aggregation (Pillutla et al., 2022).

Weiszfeld's algorithm finds it: average the updates, each by its weight over its distance to the
last average, and repeat. Every average is a blend of the updates, so the steps need only their
inner products, and can run until nothing moves.

The authors' code starts at the mean, floors distances at 1e-5, and stops after a few steps, as each
is a secure aggregation. Here the server sees every update. It starts at no change, and the floor is
1e-8. Batch-norm statistics count in the distances.
"""

import torch
from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, blend, mixture, products

_MAX_STEPS = 2000
_LEAST_SQUARED_DISTANCE = 1e-16


def geometric_median(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    """Return the point with the least weighted sum of distances to the updates.

    Args:
        updates: a row for each client.
        weights: the clients' shares of the examples.
        bad_share: the share of the updates that ``mixing`` takes to be bad.
        mixing: whether to apply nearest-neighbour mixing first (Allouah et al., 2023).
    """
    mix = mixture(updates, bad_share, mixing)
    inner = mix @ products(updates) @ mix.T
    # From the origin, since one huge update can put the mean anywhere.
    shares = torch.zeros(len(updates), dtype=torch.float64)
    for _ in range(_MAX_STEPS):
        squares = inner.diag() - 2 * inner @ shares + shares @ inner @ shares
        pulls = weights / squares.clamp(min=_LEAST_SQUARED_DISTANCE).sqrt()
        shares, last = pulls / pulls.sum(), shares
        if torch.allclose(shares, last, rtol=1e-9, atol=0):
            break
    return blend(shares @ mix, updates)
