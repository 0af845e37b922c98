"""A posted price, to which each client replies with its effort: a Stackelberg game.

The model is that of Sarikaya and Ercetin (2019), in which pay is linear in what a client supplies
and its cost is quadratic. Here it supplies the square root of its effort.

1. The servers post a price P, without looking at the asks. Effort e earns ``P * sqrt(e)``.
2. A client that asks c for a full round replies with the effort that leaves it the most,
   ``(P / 2c) ** 2`` and at most 1. Pay is whole, so it takes the best whole amount.
3. Those with a positive reply are selected in a random order, while seats and budget last.

So a client's best ask is its cost, unless the budget has room only for a smaller reply.

We depart from the paper in these ways:

- Its server knows every cost, and sets a price for each client. Here all get one price, which
  moves after each round towards the one that would have spent the budget on a full set of seats.
- Its clients supply processor speed, and here examples.
"""

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveInt

from scopefl.matching import Market, Sale
from scopefl.methods.selectors.interface import Context, candidates

_LARGEST_MOVE = 1.1


def posted_price(market: Market, context: Context, price: PositiveInt | None = None) -> Sale:
    """Post a price, and select at random among the clients who will work for it.

    Args:
        market: gives the seats.
        context: gives the asks and the budget.
        price: the pay for full effort. Unset, it adapts to the budget, or is the mean offer.
    """
    seats, budget = max(1, context.seats(market)), context.budget
    if price:
        posted = price
    elif budget is None:
        posted = max(1, round(context.offers[context.offers > 0].mean()))
    else:
        posted = max(1, round(context.memory.setdefault("price", max(1, budget / seats))))
    pay = replies(posted, context.client_asks)
    willing = [client for client in candidates(market, context) if pay[client]]
    if "price" in context.memory and budget:
        # A reply grows with the square of the price.
        move = np.sqrt(budget / max(1, pay[willing[:seats]].sum()))
        moved = context.memory["price"] * np.clip(move, 1 / _LARGEST_MOVE, _LARGEST_MOVE)
        context.memory["price"] = float(min(moved, budget))
    return context.hire(
        market,
        {client: pay[client] for client in willing},
        efforts={client: (pay[client] / posted) ** 2 for client in willing},
    )


def replies(price: int, costs: NDArray[np.int64]) -> NDArray[np.int64]:
    """Return the pay k, up to ``price``, at which ``k - cost * (k / price) ** 2`` is highest."""
    with np.errstate(divide="ignore"):
        return np.minimum(np.rint(price**2 / (2 * costs)), price).astype(np.int64)
