"""Averaging by contribution score.

The SCOPE-FL paper's main algorithm hands the contributions to the global server. This is our
reading of what it does with them.
"""

from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from scopefl.methods.aggregators.interface import AggregationContext
from scopefl.methods.traits import Traits
from scopefl.models.weights import Mean


@Traits(linear=True)
def contribution(
    updates: Tensor,
    weights: Tensor,
    context: AggregationContext,
    power: Annotated[float, Field(ge=0, le=16)] = 0,
) -> Tensor:
    """Return the mean of the updates, each weighted by ``size * score ** power``.

    Args:
        updates: a row for each client.
        weights: not used.
        context: gives the sizes and the scores.
        power: the exponent of the score. 0 is FedAvg.
    """
    # Row by row, so that the updates of many clients can stay on disk.
    rows = zip(updates, context.sizes.tolist(), context.scores.tolist(), strict=True)
    mean = Mean(({"": row}, size * score**power) for row, size, score in rows)
    return mean.value().get("", torch.zeros_like(updates[0]))
