"""Immediate acceptance with skips (Harless, 2014).

Each client applies to its best server that still has a seat, and each server admits its best
applicants for good. Those who are left apply again.
"""

from scopefl import matching
from scopefl.matching import Market, Matching
from scopefl.methods.traits import Traits


@Traits(contract="ias")
def ias(market: Market) -> Matching:
    """Return the matching of immediate acceptance with skips."""
    return matching.ias(market)
