"""Random selection, the usual baseline."""

from scopefl.matching import Market, Matching, random_assignment
from scopefl.methods.selectors.interface import Context


def random(market: Market, context: Context) -> Matching:
    """Assign clients to the servers' seats at random, anew in each round."""
    return random_assignment(market, context.seed)
