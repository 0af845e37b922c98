"""The quotes of clients and servers, and the utilities by which they rank each other."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from scopefl.economy.exchange import Quotes, Scores, rounded_up, score_values
from scopefl.matching import Market
from scopefl.matching.market import market_within
from scopefl.network.reach import Reach, Table
from scopefl.system.seeding import derive, stream

Weight = float | Sequence[float]
"""One weight for a whole side, or one per agent."""


@dataclass(frozen=True)
class ClientWeights:
    """The weights of the terms in a client's utility for a server."""

    offer: Weight = 1 / 2
    latency: Weight = 1 / 2


@dataclass(frozen=True)
class ServerWeights:
    """The weights of the terms in a server's utility for a client."""

    score: Weight = 1 / 3
    latency: Weight = 1 / 3
    ask: Weight = 1 / 3


@dataclass(frozen=True)
class Economy:
    """The fixed parts of a run's market. Every matrix holds only the pairs in its ``reach``."""

    latency: NDArray[np.float64]
    capacities: tuple[int, ...]
    seed: int
    quote_range: tuple[int, int] = (20, 100)
    client_weights: ClientWeights = ClientWeights()
    server_weights: ServerWeights = ServerWeights()
    near: Reach | None = None
    """The reach, if not every client deals with every server."""
    costs: NDArray[np.float64] | None = None
    """Each client's cost of a round, if it lasts. Otherwise its true asks are its costs."""

    @cached_property
    def reach(self) -> Reach:
        """Return the pairs of clients and servers that can deal with each other."""
        return self.near or Reach.whole(*self.latency.shape)

    def quote(self, number: int) -> Quotes:
        """Return the truthful quotes of round ``number``.

        They are drawn uniformly from ``quote_range``, but a lasting cost is asked of every server.
        """
        offers, asks = stream(self.seed, "quotes", number).integers(
            *self.quote_range, size=(2, *self.latency.shape), endpoint=True
        )
        if self.costs is not None:
            asks[:] = rounded_up(self.costs)[:, None]
        return Quotes(offers, asks, self.near)

    def cost_table(self, truthful: Quotes) -> NDArray[np.float64]:
        """Return what a round at full effort costs each client at each server."""
        if self.costs is None:
            return truthful.asks.astype(float)
        return np.broadcast_to(self.costs[:, None], truthful.asks.shape)

    def client_utility(self, quotes: Quotes) -> NDArray[np.float64]:
        """Return each server's utility to each client: high offer, low latency."""

        def term(weight: Weight, values: Table) -> NDArray[np.float64]:
            bounds = self.reach.row_bounds(values)
            return np.asarray(weight, np.float64).reshape(-1, 1) * scaled(values, *bounds)

        weights = self.client_weights
        return term(weights.offer, quotes.offers) - term(weights.latency, self.latency)

    def server_utility(self, quotes: Quotes, scores: Scores) -> NDArray[np.float64]:
        """Return each client's utility to each server: high score, low latency and ask."""

        def term(weight: Weight, values: Table) -> NDArray[np.float64]:
            return self.reach.of_servers(weight) * scaled(values, *self.reach.bounds(values))

        weights = self.server_weights
        return (
            term(weights.score, np.reshape(score_values(scores), (-1, 1)))
            - term(weights.latency, self.latency)
            - term(weights.ask, quotes.asks)
        )

    def pair_utility(self, quotes: Quotes, scores: Scores) -> NDArray[np.float64]:
        """Return the sum of both sides' utilities for each pair."""
        return self.client_utility(quotes) + self.server_utility(quotes, scores)

    def rank(self, number: int, quotes: Quotes, scores: Scores) -> Market:
        """Return the market of round ``number`` in which both sides rank truthfully."""
        return self.market(number, self.client_utility(quotes), self.server_utility(quotes, scores))

    def market(
        self,
        number: int,
        client_utility: NDArray[np.float64],
        server_utility: NDArray[np.float64],
        online: NDArray[np.bool_] | None = None,
    ) -> Market:
        """Return the market in which each side ranks the other by these utilities.

        Args:
            number: the round, which seeds the random breaking of ties.
            client_utility: each server's utility to each client.
            server_utility: each client's utility to each server.
            online: which clients are online. By default all are.

        Returns:
            The market, whose rankings leave out offline clients and pairs that are out of range.
        """
        client_utility = self.reach.masked(client_utility, np.nan)
        server_utility = self.reach.masked(server_utility, np.nan)
        if online is not None and not online.all():
            client_utility = np.where(online[:, None], client_utility, np.nan)
            server_utility = np.where(online[:, None], server_utility, np.nan)
        seed, seats = derive(self.seed, "ties", number), np.array(self.capacities)
        if self.near:
            return market_within(self.near.servers, client_utility, server_utility, seats, seed)
        return Market.from_scores(client_utility, server_utility, seats, seed)


def scaled(values: Table, least: Table, most: Table) -> NDArray[np.float64]:
    """Scale values from the range ``least``..``most`` to 0..1. An empty range gives 0."""
    above: NDArray[np.float64] = (values - least).astype(float, copy=False)
    np.divide(above, most - least, out=above, where=most > least)
    return above.clip(0, 1, out=above)  # A pair that is out of range may lie beyond.
