"""The median of each coordinate (Yin et al., 2018). Sizes do not count.

Of an even number of updates it is the mean of the middle two. Only mixing uses ``bad_share``.
The paper takes gradients, and we a round's whole updates. ``mixing`` is from Allouah et al. (2023).
"""

from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, middle_mean, mixture


def median(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    return middle_mean(updates, mixture(updates, bad_share, mixing), (len(updates) - 1) // 2)
