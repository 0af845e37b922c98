"""Bids for an auction: a server offers what a client is worth to it.

That is its drawn offer, less a share for a low score and a slow link. The ask's weight is the share
of the offer that even the worst client is worth. A value never depends on an ask, or a client could
steer its own pay.

A low score lasts until the next seat, so its client gains by asking too little for one. With
``recovery``, the score that counts regains that share of its loss in each round without a seat.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context


def appraised(
    bids: Bids, context: Context, recovery: Annotated[float, Field(ge=0, le=1)] = 0
) -> Bids:
    weights, lacking = bids.server_weights, 1 - context.scores
    if recovery:
        lacking *= (1 - recovery) ** (context.round - 1 - context.last_seated)
    lost = weights["score"] * lacking[:, None] + weights["latency"] * bids.latency
    total = weights["score"] + weights["latency"] + weights["ask"]
    values = np.rint(bids.offers * (1 - lost / np.where(total > 0, total, 1)))
    valued = bids.replace(offers=values).revalued()
    # No pay suits both sides of the other pairs, so the audit must not count them as blocking.
    surplus = np.where(values >= bids.asks, values - bids.asks, np.nan)
    by_clients = np.where(np.isnan(surplus), np.nan, valued.client_values)
    return valued.replace(client_values=by_clients, server_values=surplus)
