"""A round's bids: the quotes, and the values by which each side ranks the other."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.economy import money
from scopefl.economy.exchange import Quotes, Scores
from scopefl.economy.rankings import Economy, scaled
from scopefl.errors import InputError

Floats = NDArray[np.float64]

TABLES = ("offers", "asks", "client_values", "server_values")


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
        table, most = np.broadcast_to(table, shape), self._economy.quote_range[1]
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
