"""Bids for an auction, in which a server offers what a client is worth to it.

With the server's weights ``s``, ``l`` and ``a`` for score, latency and ask, and the latency scaled
to 0..1::

    value = drawn offer * (1 - (s * (1 - score) + l * latency) / (s + l + a))

So the ask's weight is the share of the offer that even the worst client is worth. A value never
depends on an ask, or a client could steer its own pay.

A low score lasts until the client is selected again, so it gains by asking too little once.
``recovery`` lessens that.

Under ``economy.budget``, money should buy work, and servers value only what they have observed::

    value = mean observed work * (1 - s * (1 - mean score) / (s + l + a)) * luck

A new client has no value yet, and is offered a trial at a fee that covers any ask. A failed seat
halves the estimate of a client's work. ``luck`` is drawn anew in each round, so that the cheapest
clients' data is not all that the model sees. No claim of size or speed is read, and waiting earns
nothing.
"""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context, Floats
from scopefl.methods.selectors.vcg import TRIAL_EFFORT, TRIAL_FEES

_SEATS_AVERAGED = 8
_MOST_WORK = 4  # In multiples of the median, so that one huge update cannot take the budget.


def appraised(
    bids: Bids,
    context: Context,
    recovery: Annotated[float, Field(ge=0, le=1)] = 0,
    luck: Annotated[float, Field(ge=0, le=2)] = 0.6,
) -> Bids:
    """Replace each offer by the client's value to the server, and rank by value minus ask.

    Args:
        bids: the paper's.
        context: gives the scores.
        recovery: the share of ``1 - score`` that a score regains in each round without a seat.
        luck: under a budget, values get a lognormal random factor with this sigma.
    """
    if context.budget is not None:
        return _by_observed_work(bids, context, luck)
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


def _by_observed_work(bids: Bids, context: Context, luck: float) -> Bids:
    """Offer in proportion to each client's value, with the highest quote for the highest."""
    work, scores = _estimates(context)
    is_new = context.last_seated == 0
    fee = math.ceil(TRIAL_EFFORT * bids.max_quote)
    context.memory[TRIAL_FEES] = fee * is_new
    weights = {name: weight.mean() for name, weight in bids.server_weights.items()}
    quality = 1 - weights["score"] * (1 - scores) / (sum(weights.values()) or 1)
    values = ~is_new * work * quality * context.rng.lognormal(0, luck, len(work))
    offers = np.rint(bids.max_quote * (values / (values.max() or 1)))[:, None]
    return bids.replace(offers=offers, server_values=offers / np.maximum(bids.asks, 0.5))


def _estimates(context: Context) -> tuple[Floats, Floats]:
    """Add the last round to each client's mean work and mean score, and return both."""
    count = len(context.scores)
    initial = np.array([np.ones(count), np.full(count, 0.5), np.zeros(count)])
    work, scores, seats = context.memory.setdefault("appraised", initial)
    seen = context.work > 0
    if seen.any():
        # Updates shrink as the model learns, so the round's unit is set by the clients known best.
        known = seen & (seats > 0)
        gauge = known if known.any() else seen
        observed = context.work[seen] / np.median(context.work[gauge] / work[gauge])
        seats[seen] += 1
        step = 1 / np.minimum(seats[seen], _SEATS_AVERAGED)
        work[seen] += step * (observed - work[seen])
        scores[seen] += (context.scores[seen] - scores[seen]) / _SEATS_AVERAGED
    work[context.failed | (context.work == 0)] /= 2
    np.clip(work, np.finfo(np.float32).tiny, None, out=work)
    return np.minimum(work, _MOST_WORK * np.median(work)), scores
