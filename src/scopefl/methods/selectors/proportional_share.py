"""The proportional share mechanism (Singer, 2010), an auction that keeps within a budget.

1. Sort the clients by their ask for a unit of value.
2. Select the first k, for the largest k at which the budget, divided among them by value, covers
   each one's ask.
3. Pay the lower of that share and what the first loser asks for as much value.

No false ask pays, nobody is paid below its ask, and the budget holds. With ``value=equal``, the
paper's symmetric case, it selects at least half as many clients as the budget could buy at their
asks, rounded down.

We depart from the paper in these ways:

- The servers' seats bound k too.
- With unequal values, the paper takes the single most valuable client when that one is worth more
  than most of the rest. That gives its bound on the total value, and is left out here.
"""

from typing import Literal

import numpy as np

from scopefl.economy.budget import unit_price_auction
from scopefl.matching import Market, Sale
from scopefl.methods.selectors.interface import Context, candidates, needs_budget
from scopefl.methods.traits import Traits


@Traits(check=needs_budget)
def proportional_share(
    market: Market, context: Context, value: Literal["equal", "size"] = "size"
) -> Sale:
    """Buy the most value for the budget, and share the budget in proportion to value.

    Args:
        market: the round's.
        context: the selector's.
        value: whether all clients are worth the same, or each the data size that it claims.
    """
    assert context.budget is not None
    values = context.sizes.astype(float) if value == "size" else np.ones(len(context.sizes))
    prices = unit_price_auction(
        candidates(market, context),
        context.client_asks,
        values,
        budget=context.budget,
        seats=context.seats(market),
    )
    return context.hire(market, prices)
