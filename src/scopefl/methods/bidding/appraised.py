"""Bids for an auction, in which a server offers what a client is worth to it.

With the server's weights ``s``, ``l`` and ``a`` for score, latency and ask, and the latency scaled
to 0..1::

    value = drawn offer * (1 - (s * (1 - score) + l * latency) / (s + l + a))

So the ask's weight is the share of the offer that even the worst client is worth. A value never
depends on an ask, or a client could steer its own pay.

A low score lasts until the client is selected again, so it gains by asking too little once.
``recovery`` lessens that.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context


def appraised(
    bids: Bids, context: Context, recovery: Annotated[float, Field(ge=0, le=1)] = 0
) -> Bids:
    """Replace each offer by the client's value to the server, and rank by value minus ask.

    Args:
        bids: the paper's.
        context: gives the scores.
        recovery: the share of ``1 - score`` that is forgiven in each round without a seat.
    """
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
