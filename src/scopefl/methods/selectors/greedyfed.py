"""GreedyFed (Singhal, Pandey and Popovski, 2024), which selects clients by Shapley value.

1. Select every client once, in a random order.
2. From then on, select the clients whose Shapley values have been highest on average. As in the
   authors' code, a value is a share of the fall in validation loss: ``contribution.utility=loss``.

The authors value all of a round's clients together, by sampling. Here each server values its own,
and exactly, unless ``contribution=gtg_shapley``. A round without an update leaves the
client's average as it is, and a client that has never delivered comes last.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context


def greedyfed(
    market: Market, context: Context, smoothing: Annotated[float, Field(ge=0, lt=1)] | None
) -> Matching:
    """Select new clients first, and then those with the highest average contribution.

    Args:
        market: the round's.
        context: the selector's.
        smoothing: the weight of the past in a moving average of contributions. Unset, all rounds
            count equally.
    """
    means = context.memory.setdefault("means", np.zeros(len(context.sizes)))
    counts = context.memory.setdefault("counts", np.zeros(len(context.sizes)))
    valued = (context.last_seated == context.round - 1) & ~np.isnan(context.contributions)
    # A client that delivered nothing keeps both. The loss tells it from one who earned the same.
    latest = np.nan_to_num([context.contributions, context.losses], nan=np.inf)
    valued &= (latest != context.memory.get("latest", np.inf)).any(axis=0)
    context.memory["latest"] = latest
    counts[valued] += 1
    step = 1 / counts[valued] if smoothing is None else 1 - smoothing
    means[valued] += step * (context.contributions[valued] - means[valued])

    merit = np.where(context.last_seated == 0, np.inf, np.where(counts > 0, means, -np.inf))
    shuffled = context.draw(1)
    return context.seat(market, shuffled[np.argsort(-merit[shuffled], stable=True)])
