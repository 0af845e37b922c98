"""Top trading cycles (Abdulkadiroglu and Sonmez, 2003), the matching of SCOPE-FL.

Each client points to its best server with a free seat, and each server to its best client. The
clients on a cycle get the servers that they point to and leave, and the rest point again.
"""

from scopefl import matching
from scopefl.matching import Market, Matching
from scopefl.methods.traits import Traits


@Traits(contract="ttc")
def ttc(market: Market) -> Matching:
    """Return the matching of top trading cycles."""
    return matching.ttc(market)
