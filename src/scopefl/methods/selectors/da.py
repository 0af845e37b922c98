"""Deferred acceptance (Gale and Shapley, 1962).

Each client proposes to its best server that has not refused it. A server holds its best proposals
and refuses the rest, until nobody is refused. The paper's MAAIM is this with other priorities.
"""

from scopefl import matching
from scopefl.matching import Market, Matching
from scopefl.methods.traits import Traits


@Traits(contract="da")
def da(market: Market) -> Matching:
    """Return the matching of deferred acceptance, the stable one that clients like best."""
    return matching.da(market)
