"""A mechanism is a function from a Market to a Matching.

scopefl run mechanism=examples/extend/my_mechanism.py:servers_propose
"""

from scopefl.matching import Market, Matching, da


def servers_propose(market: Market) -> Matching:
    """The stable matching that the servers like best."""
    return da(market, proposing="servers")
