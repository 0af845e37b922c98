"""An auction of the seats, with VCG payments (Vickrey, 1961; Clarke, 1971; Groves, 1973).

1. The clients are assigned for the highest total of offer minus ask.
2. Each is paid its ask and all that it adds to that total, so no false ask or ranking pays.

VCG payments cannot keep to a budget and stay truthful. So under ``economy.budget`` a client's
highest offer is its value in the proportional share rule (Singer, 2010), which does both. Only the
ratios of the offers count there, and the budget sets the price.

``mechanism=auction`` is this with ``bidding=appraised``.
"""

from typing import Any

from scopefl import matching
from scopefl.economy.budget import unit_price_auction
from scopefl.matching import Market, Sale
from scopefl.methods.selectors.interface import Context, candidates
from scopefl.methods.traits import Traits


def _check(config: Any) -> None:
    """Refuse a market too large for the auction, which holds every pair in memory."""
    config.check_pairs(config.servers, "; the auction holds them all, whatever the reach")


@Traits(contract="auction", check=_check)
def vcg(market: Market, context: Context) -> Sale:
    """Return the assignment with the highest surplus, and each selected client's payment."""
    if context.budget is None:
        return matching.auction(market, context.offers, context.asks)
    prices = unit_price_auction(
        candidates(market, context),
        context.client_asks,
        context.offers.max(axis=1).astype(float),
        budget=context.budget,
        seats=context.seats(market),
    )
    return context.hire(market, prices)
