"""Power-of-Choice (Cho, Wang and Joshi, 2022), which selects clients by their loss.

1. Draw ``candidates`` clients for each seat, with odds by size.
2. Ask each for the global model's loss on its data.
3. Select those with the highest loss.

With ``probe=false`` it is the paper's variant rpow-d, which asks nobody. It goes by the loss of a
client's latest training, and takes that of a new client as infinite.

The paper averages the chosen clients' models evenly, since it drew them by size. Here the run's
aggregator does, by size unless you choose another. The number of candidates stays fixed, so the
paper's adapow-d is not here, nor its cpow-d, which probes one batch.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context


def power_of_choice(
    market: Market, context: Context, candidates: Annotated[float, Field(ge=1)], probe: bool
) -> Matching:
    """Draw candidates by data size, and select those with the highest loss.

    Args:
        market: the round's.
        context: the selector's.
        candidates: the number of candidates that are drawn for each seat.
        probe: whether candidates compute the global model's loss, which takes simulated time.
    """
    drawn = context.draw(context.sizes)[: round(candidates * context.seats(market))]
    losses = context.probe(drawn) if probe else context.losses[drawn]
    return context.seat(market, drawn[np.argsort(-np.nan_to_num(losses, nan=np.inf), stable=True)])
