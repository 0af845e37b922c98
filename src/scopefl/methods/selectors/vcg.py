"""An auction of the seats, with VCG payments (Vickrey, 1961; Clarke, 1971; Groves, 1973).

1. The clients are assigned for the highest total of offer minus ask.
2. Each is paid its ask and all that it adds to that total, so no false ask or ranking pays.

VCG payments cannot keep to a budget and stay truthful. So under ``economy.budget`` a client's
highest offer is its value in the proportional share rule (Singer, 2010), which does both. Only the
ratios of the offers count there, and the budget sets the price.

A bidding may also offer some clients a trial: a tenth of a round's work for a fixed fee. A server
cannot tell what a new client's full effort looks like, so this bounds what shirking earns there.

``mechanism=auction`` is this with ``bidding=appraised``.
"""

import math
from typing import Any

from scopefl import matching
from scopefl.economy.budget import unit_price_auction
from scopefl.matching import Market, Sale
from scopefl.methods.selectors.interface import Context, candidates
from scopefl.methods.traits import Traits

TRIAL_EFFORT = 0.1
TRIAL_FEES = "trial fees"
"""The key in ``context.memory`` of each client's fee for a trial, or 0 if none is offered."""


def _check(config: Any) -> None:
    """Refuse a market too large for the auction, which holds every pair in memory."""
    config.check_pairs(config.servers, "; the auction holds them all, whatever the reach")


@Traits(contract="auction", check=_check)
def vcg(market: Market, context: Context) -> Sale:
    """Return the assignment with the highest surplus, and each selected client's payment."""
    if context.budget is None:
        return matching.auction(market, context.offers, context.asks)
    clients, seats = candidates(market, context), context.seats(market)
    values = context.offers.max(axis=1).astype(float)
    fees = _trials(clients, context, context.budget, seats, known=int((values[clients] > 0).sum()))
    prices = unit_price_auction(
        clients,
        context.client_asks,
        values,
        budget=context.budget - sum(fees.values()),
        seats=seats - len(fees),
    )
    return context.hire(market, prices | fees, efforts=dict.fromkeys(fees, TRIAL_EFFORT))


def _trials(
    clients: list[int], context: Context, budget: int, seats: int, known: int
) -> dict[int, int]:
    """Return the fee of each client that is hired on trial.

    Trials take at most half of the budget. They take half of the seats, or all that the ``known``
    clients cannot fill.
    """
    offered = context.memory.get(TRIAL_FEES)
    if offered is None:
        return {}
    fees: dict[int, int] = {}
    left = math.ceil(budget / 2)
    for client in clients:
        fee = min(int(offered[client]), math.ceil(budget / 2))
        has_room = len(fees) < max(math.ceil(seats / 2), seats - known) and 0 < fee <= left
        if has_room and context.client_asks[client] <= fee / TRIAL_EFFORT:
            fees[client] = fee
            left -= fee
    return fees
