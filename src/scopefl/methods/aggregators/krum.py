"""Krum (Blanchard et al., 2017), which picks one update.

1. Of n updates, f = ``bad_share`` may be bad.
2. Sum each update's squared distances to the n - f - 2 others nearest to it, and at least one.
3. Take the update with the lowest sum, and the first of equals. Sizes do not count.

The paper takes gradients, and needs n > 2f + 2. We take a round's whole updates, and go on with any
n, without its guarantee. Among four updates at the default share, each has one neighbour, so the
first of the closest two wins. Batch-norm statistics count in the distances. The paper's Multi-Krum
is not here.
"""

from torch import Tensor

from scopefl.methods.aggregators import _robust
from scopefl.methods.aggregators._robust import BadShare


def krum(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    """Return the update that lies closest to its nearest neighbours.

    Args:
        updates: a row for each client.
        weights: not used.
        bad_share: the share of the updates that may be bad.
        mixing: whether to apply nearest-neighbour mixing first (Allouah et al., 2023).
    """
    mix = _robust.mixture(updates, bad_share, mixing)
    distances = _robust.squared_distances(mix @ _robust.products(updates) @ mix.T)
    neighbours = max(1, len(updates) - _robust.bad_count(updates, bad_share) - 2)
    # The first in each sorted row is the update itself.
    sums = distances.sort().values[:, 1 : neighbours + 1].sum(dim=1)
    return _robust.blend(mix[sums.argmin()], updates)
