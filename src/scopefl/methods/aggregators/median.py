"""The coordinate-wise median (Yin et al., 2018).

The paper takes gradients, and we take a round's whole updates.
"""

from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, middle_mean, mixture


def median(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    """Return the median of each coordinate.

    Args:
        updates: a row for each client.
        weights: not used.
        bad_share: the share of the updates that ``mixing`` takes to be bad.
        mixing: whether to apply nearest-neighbour mixing first (Allouah et al., 2023).
    """
    return middle_mean(updates, mixture(updates, bad_share, mixing), (len(updates) - 1) // 2)
