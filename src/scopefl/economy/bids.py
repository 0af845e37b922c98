"""A round's bids: the quotes, and the utilities by which each side ranks the other."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.economy import money
from scopefl.economy.exchange import Quotes, Scores, rounded_up, score_values
from scopefl.errors import InputError
from scopefl.matching import Market
from scopefl.matching.arrays import Floats
from scopefl.matching.market import market_within
from scopefl.network.reach import Reach, Table
from scopefl.system.seeding import derive, stream

TABLES = ("offers", "asks", "client_values", "server_values")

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
    """Draws a run's quotes, and computes the paper's utilities and rankings from them.

    Attributes:
        latency: round trips in ms. Like every table here, it holds only the pairs in ``reach``.
        near: the reach, if not every client may join every server.
        costs: each client's cost of a round, if it lasts. Otherwise its true asks are its costs.
    """

    latency: Floats
    capacities: tuple[int, ...]
    seed: int
    quote_range: tuple[int, int] = (20, 100)
    client_weights: ClientWeights = ClientWeights()
    server_weights: ServerWeights = ServerWeights()
    near: Reach | None = None
    costs: Floats | None = None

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

    def cost_table(self, truthful: Quotes) -> Floats:
        """Return what a round at full effort costs each client at each server."""
        if self.costs is None:
            return truthful.asks.astype(float)
        return np.broadcast_to(self.costs[:, None], truthful.asks.shape)

    def client_utility(self, quotes: Quotes) -> Floats:
        """Return each server's utility to each client: high offer, low latency."""

        def term(weight: Weight, values: Table) -> Floats:
            bounds = self.reach.row_bounds(values)
            return np.asarray(weight, np.float64).reshape(-1, 1) * scaled(values, *bounds)

        weights = self.client_weights
        return term(weights.offer, quotes.offers) - term(weights.latency, self.latency)

    def server_utility(self, quotes: Quotes, scores: Scores) -> Floats:
        """Return each client's utility to each server: high score, low latency and ask."""

        def term(weight: Weight, values: Table) -> Floats:
            return self.reach.of_servers(weight) * scaled(values, *self.reach.bounds(values))

        weights = self.server_weights
        return (
            term(weights.score, np.reshape(score_values(scores), (-1, 1)))
            - term(weights.latency, self.latency)
            - term(weights.ask, quotes.asks)
        )

    def pair_utility(self, quotes: Quotes, scores: Scores) -> Floats:
        """Return the sum of both sides' utilities for each pair."""
        return self.client_utility(quotes) + self.server_utility(quotes, scores)

    def rank(self, number: int, quotes: Quotes, scores: Scores) -> Market:
        """Return the market of round ``number`` in which both sides rank truthfully."""
        return self.market(number, self.client_utility(quotes), self.server_utility(quotes, scores))

    def market(
        self,
        number: int,
        client_utility: Floats,
        server_utility: Floats,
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


def scaled(values: Table, least: Table, most: Table) -> Floats:
    """Scale values from the range ``least``..``most`` to 0..1. An empty range gives 0."""
    above: Floats = (values - least).astype(float, copy=False)
    np.divide(above, most - least, out=above, where=most > least)
    return above.clip(0, 1, out=above)  # A pair that is out of range may lie beyond.


@dataclass(frozen=True, repr=False)
class Bids:
    """A round's quotes and ranking values. A bidding gets the paper's, and returns its own.

    Each table is clients x servers. Under ``reach`` its columns are those of ``context.reach``.

    Attributes:
        offers: what each server offers each client, in whole numbers.
        asks: what each client asks of each server.
        client_values: a client ranks the servers by these, highest first. NaN is not listed.
        server_values: a server ranks the clients by these, in the same way.
    """

    offers: NDArray[np.int64]
    asks: NDArray[np.int64]
    client_values: Floats
    server_values: Floats
    _economy: Economy
    _scores: Scores

    def replace(self, **tables: ArrayLike) -> Self:
        """Return a copy of the bids with some tables replaced.

        New quotes change the pay. They change the rankings only once the bids are ``revalued``.

        Args:
            **tables: the new tables, named as the attributes are. A single column is broadcast.

        Returns:
            The new bids.
        """
        changed = {name: self._checked_table(name, table) for name, table in tables.items()}
        return replace(self, **changed)  # type: ignore[arg-type]

    def revalued(self, scores: ArrayLike | None = None) -> "Bids":
        """Recompute both sides' values from the quotes, by the paper's formulas.

        Args:
            scores: a score for each client, to use in place of the real scores.

        Returns:
            Bids with the same quotes and the new values.
        """
        if scores is None:
            return paper_bids(self._economy, quotes_of(self), self._scores)
        given = np.asarray(scores, float)
        if given.shape != (len(self.asks),) or not np.isfinite(given).all():
            raise InputError("bids.revalued takes a score for each client, and no NaN or infinity")
        fixed = tuple(round(score * money.ONE) for score in given.tolist())
        return paper_bids(self._economy, quotes_of(self), fixed)

    @property
    def capacities(self) -> tuple[int, ...]:
        """Return each server's number of seats."""
        return self._economy.capacities

    @property
    def max_quote(self) -> int:
        """Return the highest offer or ask that may be sent."""
        return self._economy.quote_range[1]

    @property
    def latency(self) -> Floats:
        """Return the table of round-trip times, scaled to 0..1 over each server's clients."""
        economy = self._economy
        return scaled(economy.latency, *economy.reach.bounds(economy.latency))

    @property
    def server_weights(self) -> dict[str, Floats]:
        """Return the servers' weights on ``score``, ``latency`` and ``ask``.

        Each has a shape that a table can be multiplied by.
        """
        weights = vars(self._economy.server_weights)
        return {name: self._economy.reach.of_servers(each) for name, each in weights.items()}

    def _checked_table(self, name: str, given: ArrayLike) -> NDArray[np.int64] | Floats:
        """Return a bidding's new table in its full shape, or say what is wrong with it."""
        if name not in TABLES:
            raise InputError(f"bids have no table {name}, but {', '.join(TABLES)}")
        table, shape = np.asarray(given, float), self._economy.latency.shape
        # A flat array could be meant for either side.
        broadcasts = all(n in (1, m) for n, m in zip(table.shape, shape, strict=False))
        if table.ndim == 1 or not broadcasts:
            raise InputError(
                f"bids.{name} is a table of shape {shape}, and not {table.shape}; "
                "give a value for each client as values[:, None]"
            )
        table, most = np.broadcast_to(table, shape), self.max_quote
        if name.endswith("values"):
            return table.copy()
        if not ((table == np.rint(table)) & (table >= 0) & (table <= most)).all():
            raise InputError(
                f"bids.{name} must be whole numbers from 0 to economy.max_quote={most}"
            )
        return table.astype(np.int64)


def paper_bids(economy: Economy, quotes: Quotes, scores: Scores) -> Bids:
    """Return the bids that the paper's formulas give for these quotes and scores."""
    values = economy.client_utility(quotes), economy.server_utility(quotes, scores)
    return Bids(quotes.offers, quotes.asks, *values, economy, scores)


def quotes_of(bids: Bids) -> Quotes:
    """Return the offers and asks of some bids."""
    return Quotes(bids.offers, bids.asks, bids._economy.near)
