"""Random selection among the fastest clients.

It is the simplest rival of any method that saves time. A client's time counts its data, its device
and its best link. If the share cannot fill the seats, the next fastest join it.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context


def fastest(
    market: Market, context: Context, share: Annotated[float, Field(gt=0, le=1)]
) -> Matching:
    """Select at random among the fastest clients who are online.

    Args:
        share: the share of the clients that count as fastest.
    """
    shuffled = context.draw(1)
    by_speed = context.reach_seconds[shuffled].min(axis=1).argsort(stable=True)
    pool = max(context.seats(market), round(share * len(shuffled)))
    return context.seat(market, shuffled[np.r_[np.sort(by_speed[:pool]), by_speed[pool:]]])
