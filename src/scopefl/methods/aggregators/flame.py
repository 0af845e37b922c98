"""FLAME (Nguyen et al., 2022): keep the majority's cluster, clip it, and add noise.

1. Cluster the clients' models by cosine distance with HDBSCAN, and keep the one cluster that holds
   more than half of them. Some implementations ``compare`` the updates instead.
2. Clip those updates to the median norm of all, and average them. Sizes do not count.
3. Add Gaussian noise to each parameter, of ``noise`` times that norm.

The cluster is the first majority that single links join, so nearly half the updates can be left
out even if all are honest. Fewer than three are all kept. ``noise`` is set directly, and not from a
privacy budget, so no privacy is claimed.

Batch-norm statistics count in no distance, shrink with their update, and get no noise.
"""

from typing import Literal

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from scopefl.methods.aggregators._robust import blend, products, shortening
from scopefl.methods.aggregators.interface import AggregationContext


def flame(
    updates: Tensor,
    weights: Tensor,
    context: AggregationContext,
    noise: NonNegativeFloat = 0.001,
    compare: Literal["models", "updates"] = "models",
) -> Tensor:
    """Return the clipped mean of the majority's updates, with noise.

    Args:
        updates: a row for each client.
        weights: not used.
        context: gives the global model, and says which columns are parameters.
        noise: the noise's standard deviation, as a multiple of the median norm.
        compare: whether the clients' models or their updates are clustered.
    """
    trained = context.is_parameter
    inner = products(updates, trained)
    lengths = inner.diag().sqrt()
    if compare == "models":
        model = torch.where(trained, context.model.double(), 0)
        across = torch.stack([row.double() @ model for row in updates])
        inner = inner + across + across[:, None] + model @ model
    kept, bound = _majority(inner), float(lengths.quantile(0.5))
    mean = blend(kept * shortening(lengths, bound) / kept.sum(), updates)
    return mean + noise * bound * trained * torch.randn_like(mean)


def _majority(inner: Tensor) -> Tensor:
    """Return which points lie in the cluster with a majority, given their inner products."""
    from sklearn.cluster import HDBSCAN

    if len(inner) < 3:
        return torch.ones(len(inner), dtype=torch.bool)
    lengths = inner.diag().sqrt().clamp(min=1e-100)
    distances = (1 - (inner + inner.T) / 2 / lengths.outer(lengths)).clamp(min=0).fill_diagonal_(0)
    clustering = HDBSCAN(
        min_cluster_size=len(inner) // 2 + 1,
        min_samples=1,
        metric="precomputed",
        allow_single_cluster=True,
        copy=True,
    )
    return torch.from_numpy(clustering.fit_predict(distances.numpy()) >= 0)
