"""What clients decide before a round: their asks, effort, claims, rankings, and leaving."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from scopefl.economy.exchange import Quotes, rounded_up
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Mechanism
from scopefl.matching.arrays import Floats

_LARGEST_CLAIM = 1000
Claim = Annotated[float, Field(ge=1 / _LARGEST_CLAIM, le=_LARGEST_CLAIM)]
_RANGES = {
    "ask": (0, math.inf),
    "effort": (0, 1),
    "claimed_speed": (1 / _LARGEST_CLAIM, _LARGEST_CLAIM),
    "claimed_size": (1 / _LARGEST_CLAIM, _LARGEST_CLAIM),
}


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What a strategy returns for one client and round. The defaults are the truth.

    Attributes:
        ask: the pay that it asks for. It is rounded up, and is at most ``economy.max_quote``.
            Under ``costs=paper`` a client's cost differs by server, and this is its mean ask.
        effort: the share of its examples that it trains on, and of its cost that it bears.
        claimed_speed: with 2, mechanisms expect it to take half its true time.
        claimed_size: with 2, mechanisms believe that it has twice its examples.
        best_ranking: it knows all rankings, and sends the one that gets it the best server.
        leave: it takes no part in this round or any later one.
    """

    ask: float | None = None
    effort: float = 1.0
    claimed_speed: float = 1.0
    claimed_size: float = 1.0
    best_ranking: bool = False
    leave: bool = False

    def __post_init__(self) -> None:
        for name, (least, most) in _RANGES.items():
            value = getattr(self, name)
            if name == "ask" and value is None:
                continue
            if not (isinstance(value, float | Real) and least <= float(value) <= most):
                limit = f" to {most:g}" if most < math.inf else ""
                raise InputError(
                    f"a Decision's {name} is a number from {least:g}{limit}, not {value!r:.60}"
                )


@dataclass(frozen=True)
class Decisions:
    """All the clients' decisions for one round.

    Attributes:
        costs: a table like the asks, of what a round at full effort costs each client.
        by_client: the decisions of those who made one.
        asks_by_server: the rows of asks that a behaviour's trait ``ask`` gave, by client.
    """

    costs: Floats
    by_client: Mapping[int, Decision] = field(default_factory=dict)
    asks_by_server: Mapping[int, NDArray[np.int64]] = field(default_factory=dict)

    @cached_property
    def efforts(self) -> dict[int, float]:
        """The effort of each client that makes less than the full one."""
        return {c: float(each.effort) for c, each in self.by_client.items() if each.effort < 1}

    @cached_property
    def claimed_speeds(self) -> Floats:
        """Each client's claim, as a multiple of its true speed."""
        return self._factors("claimed_speed")

    @cached_property
    def claimed_sizes(self) -> Floats:
        """Each client's claim, as a multiple of its true size."""
        return self._factors("claimed_size")

    @property
    def leavers(self) -> list[int]:
        """The clients that leave before this round."""
        return [client for client, each in self.by_client.items() if each.leave]

    @property
    def misrankers(self) -> list[int]:
        """The clients that look for a false ranking, in rising order."""
        return sorted(client for client, each in self.by_client.items() if each.best_ranking)

    def sent(self, truthful: Quotes, max_quote: int) -> Quotes:
        """Return the quotes with the asks that the clients decided on."""
        wanted = {c: each.ask for c, each in self.by_client.items() if each.ask is not None}
        if not (wanted or self.asks_by_server):
            return truthful
        asks, clients = truthful.asks.copy(), list(wanted)
        for client, row in self.asks_by_server.items():
            asks[client] = row
        costs = self.costs[clients]
        means = costs.mean(axis=1, keepdims=True)
        relative = np.divide(costs, means, out=np.ones(costs.shape), where=means > 0)
        named = np.minimum(list(wanted.values()), np.iinfo(np.int32).max).reshape(-1, 1)
        asks[clients] = np.minimum(rounded_up(named * relative), max_quote)
        return replace(truthful, asks=asks)

    def _factors(self, name: str) -> Floats:
        factors = np.ones(len(self.costs))
        for client, decision in self.by_client.items():
            factors[client] = getattr(decision, name)
        return factors


class Lie(NamedTuple):
    """A false ranking, and how many places it gains the client in its true ranking."""

    ranking: list[int]
    places_gained: int


def place(market: Market, client: int, matching: Matching) -> int:
    """Return the rank of a client's server in its own ranking, from 0. Unmatched ranks last."""
    ranking = market.preference_row(client).tolist()
    server = int(matching.assignment[client])
    return ranking.index(server) if server in ranking else len(ranking)


def best_lie(market: Market, mechanism: Mechanism, client: int) -> Lie | None:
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
