"""Each update counts by ``size * score ** power``.

The paper's main algorithm hands the contributions to the top server, and this is our reading of it.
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
    # Row by row, so that the updates of many clients can stay on disk.
    rows = zip(updates, context.sizes.tolist(), context.scores.tolist(), strict=True)
    mean = Mean(({"": row}, size * score**power) for row, size, score in rows)
    return mean.value().get("", torch.zeros_like(updates[0]))
