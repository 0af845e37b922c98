"""The paper's bids: a client ranks by offer and latency, a server by score, latency and ask."""

from scopefl.economy.bids import Bids
from scopefl.methods.traits import Traits


@Traits(idle=True)
def paper(bids: Bids) -> Bids:
    """Keep the paper's bids: random quotes, and rankings by price, latency and score."""
    return bids
