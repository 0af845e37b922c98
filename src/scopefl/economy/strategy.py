"""Strategic behaviour: what a client can gain by misreporting its ranking."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from scopefl.matching import Market, Matching


class Lie(NamedTuple):
    """A false ranking, and how many places it gains the client in its true ranking."""

    ranking: list[int]
    places_gained: int


def place(market: Market, client: int, matching: Matching) -> int:
    """Return the rank of a client's server in its own ranking, from 0. Unmatched ranks last."""
    ranking = market.preference_row(client).tolist()
    server = int(matching.assignment[client])
    return ranking.index(server) if server in ranking else len(ranking)


def best_lie(market: Market, mechanism: Callable[[Market], Matching], client: int) -> Lie | None:
    """Find a client's most profitable false ranking, if all others tell the truth.

    Each better server is tried at the head of the list. For TTC, DA, IAS and Boston that search
    is complete: a seat that any report wins is also won by asking for it first.

    Args:
        market: the true rankings.
        mechanism: matches a market.
        client: the client that may lie.

    Returns:
        The best lie, or None if no lie gains anything.
    """
    truth = market.preference_row(client).tolist()
    honest = place(market, client, mechanism(market))
    best = None
    for target in truth[1:honest]:
        ranking = [target, *(server for server in truth if server != target)]
        gained = honest - place(market, client, mechanism(market.with_preferences(client, ranking)))
        if gained > (best.places_gained if best else 0):
            best = Lie(ranking, gained)
    return best


def as_reported(market: Market, lies: Mapping[int, Lie | None]) -> Market:
    """Return the market that the mechanism sees, with each lie in place of the true ranking."""
    for client, lie in lies.items():
        if lie:
            market = market.with_preferences(client, lie.ranking)
    return market
