"""The mean of each coordinate without its f lowest and f highest values (Yin et al., 2018).

f is ``bad_share`` of the updates, to the nearest count that leaves one. Sizes do not count.
The paper takes gradients, and we a round's whole updates. ``mixing`` is from Allouah et al. (2023).
"""

from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, bad_count, middle_mean, mixture


def trimmed_mean(
    updates: Tensor, weights: Tensor, bad_share: BadShare = 0.3, mixing: bool = False
) -> Tensor:
    return middle_mean(updates, mixture(updates, bad_share, mixing), bad_count(updates, bad_share))
