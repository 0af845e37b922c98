"""The coordinate-wise trimmed mean (Yin et al., 2018).

The paper takes gradients, and we take a round's whole updates.
"""

from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, bad_count, middle_mean, mixture


def trimmed_mean(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    """Return the mean of each coordinate without its lowest and highest values.

    Args:
        updates: a row for each client.
        weights: not used.
        bad_share: the share of the values that is dropped at each end. At least one is left.
        mixing: whether to apply nearest-neighbour mixing first (Allouah et al., 2023).
    """
    return middle_mean(updates, mixture(updates, bad_share, mixing), bad_count(updates, bad_share))
