"""FLTrust (Cao et al., 2021): trust an update as far as it agrees with the server's own.

1. The server trains on ``root_size`` validation examples. By default they are as many as a client
   has on average, so that it takes as many steps.
2. An update's trust is its cosine with that reference, or 0 if the cosine is negative.
3. Scale each update to the reference's norm, and average by trust. Sizes do not count.

The paper has a root set of its own, of 100 examples, and the server and all clients take the same
number of steps. Ours is part of the validation set, and all train by epochs. So a smaller
``root_size`` makes the reference shorter, and with it the model's step. The paper also has a global
learning rate, which here is a server optimiser's. If nobody is trusted, the model stays.

Batch-norm statistics are averaged by trust but not scaled, which could make a variance negative.
"""

import torch
from pydantic import PositiveInt
from torch import Tensor

from scopefl.methods.aggregators._robust import BadShare, blend, mixture, products
from scopefl.methods.aggregators.interface import AggregationContext


def fltrust(
    updates: Tensor,
    weights: Tensor,
    context: AggregationContext,
    root_size: PositiveInt | None = None,
    bad_share: BadShare = 0.3,
    mixing: bool = False,
) -> Tensor:
    """Return the mean of the updates, weighted by their cosines with the server's own update.

    Args:
        updates: a row for each client.
        weights: not used.
        context: trains the server's update.
        root_size: the number of validation examples that the server trains on.
        bad_share: the share of the updates that ``mixing`` takes to be bad.
        mixing: whether to apply nearest-neighbour mixing first (Allouah et al., 2023).
    """
    mix, trained = mixture(updates, bad_share, mixing), context.is_parameter
    reference = context.reference(root_size).double() * trained
    lengths = (mix @ products(updates, trained) @ mix.T).diag().clamp(min=0).sqrt()
    scales = torch.where(lengths > 0, reference.norm() / lengths, 0)
    # In proportion to the cosines.
    trust = (mix @ torch.stack([row.double() @ reference for row in updates]) * scales).relu()
    if not trust.any():
        return torch.zeros_like(updates[0])
    trust /= trust.sum()
    return torch.where(trained, blend(trust * scales @ mix, updates), blend(trust @ mix, updates))
