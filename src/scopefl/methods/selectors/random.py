"""A lottery for the seats, drawn anew in each round."""

from scopefl.matching import Market, Matching, random_assignment
from scopefl.methods.selectors.interface import Context


def random(market: Market, context: Context) -> Matching:
    return random_assignment(market, context.seed)
