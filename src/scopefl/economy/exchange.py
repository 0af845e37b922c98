"""The exchange, which matches and pays clients: its interface, and its version in Python."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.economy import money
from scopefl.economy.budget import Budget, affordable
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Mechanism, Sale
from scopefl.network.reach import Reach

Scores = tuple[int | None, ...]
"""Each client's score in millionths. None, for a client never measured, counts as ``money.ONE``."""


def score_values(scores: Scores) -> list[int]:
    """Return the scores as numbers, with the starting score for clients never measured."""
    return [money.ONE if score is None else score for score in scores]


def rounded_up(amounts: NDArray[np.float64]) -> NDArray[np.int64]:
    """Round up to whole units of money. A float's error, as in ``1.1 * 50``, adds no unit."""
    return np.ceil(amounts - 1e-9).astype(np.int64)


@dataclass(frozen=True)
class Quotes:
    """A round's offers and asks.

    Both arrays are clients x servers. With a ``reach``, they hold only the pairs within it.
    """

    offers: NDArray[np.int64]
    asks: NDArray[np.int64]
    reach: Reach | None = None

    def between(self, clients: ArrayLike, servers: ArrayLike) -> tuple[list[int], list[int]]:
        """Return the offers and the asks for the pairs ``zip(clients, servers)``."""
        cells = (self.reach or Reach.whole(*self.asks.shape)).cells(clients, servers)
        return self.offers[cells].tolist(), self.asks[cells].tolist()

    def spread(self) -> "Quotes":
        """Return the quotes as full clients x servers tables, with 0 for pairs out of reach."""
        if not self.reach:
            return self
        return Quotes(self.reach.spread(self.offers, 0), self.reach.spread(self.asks, 0))


@dataclass(frozen=True)
class Settlement:
    """The result of paying for a round.

    Attributes:
        rewards: what each client was paid. A fine is negative.
        scores: every client's score after the round.
        gas: the gas of the round's transactions, or 0 without a contract.
        open_prices: the agreed pay of each late client that keeps its seat for the next round.
            No contract allows that.
    """

    rewards: tuple[int, ...]
    scores: Scores
    gas: int = 0
    open_prices: Mapping[int, int] = field(default_factory=dict)


class Exchange(Protocol):
    """Matches and pays, one round after another. Clients and servers are known by index."""

    def match(self, market: Market, quotes: Quotes) -> Matching:
        """Open the next round: match the market, and fix prices by the current scores.

        Args:
            market: the rankings and capacities.
            quotes: the offers and asks.

        Returns:
            The matching.
        """

    def settle(self, contributions: Mapping[int, int | None]) -> Settlement:
        """Close the round: pay the clients who delivered, then update the scores.

        Args:
            contributions: for every matched client, its contribution from ``money.to_fixed``, or
                None if it delivered nothing.

        Returns:
            The rewards and the new scores.
        """

    def finish(self) -> None:
        """End the run after its last round: pay out all balances, and close the ledger."""


@runtime_checkable
class RecordingExchange(Exchange, Protocol):
    """An exchange that only records what another exchange decides."""

    def record(self, exchange: Exchange) -> None:
        """Let ``exchange`` decide the next round's matching and pay."""


class LocalExchange:
    """The exchange without a chain, and the reference that the contract is tested against.

    Args:
        mechanism: matches a market. If it returns a ``Sale``, that also sets the pay.
        scores: the clients' scores before the round.
        smoothing: the share of a client's old score that is kept, in millionths.
        bounded_scores: score clients by the rank of their contributions.
        prices: the agreed pay of clients that keep a seat from an earlier round.
        budget: bounds the total price of the new seats. Clients who do not fit it are turned away.
        payment: given the agreed prices of the seats that are settled, returns the pay by client.
            By default those who delivered get their prices.
    """

    def __init__(
        self,
        mechanism: Mechanism,
        scores: Scores,
        smoothing: int = 0,
        *,
        bounded_scores: bool = False,
        prices: Mapping[int, int] | None = None,
        budget: Budget | None = None,
        payment: Callable[[dict[int, int]], Mapping[int, int]] | None = None,
    ) -> None:
        self._mechanism = mechanism
        self._scores = scores
        self._smoothing = smoothing
        self._score_round = money.bounded_scores if bounded_scores else money.round_scores
        self._kept = dict(prices or {})
        self._budget = budget
        self._payment = payment
        self._prices: dict[int, int] = {}

    def match(self, market: Market, quotes: Quotes) -> Matching:
        """Match the market, and fix each selected client's price."""
        matching = self._mechanism(market)
        if isinstance(matching, Sale):
            prices = _sale_prices(matching)
        else:
            prices = self._paper_prices(matching, quotes)
        if self._budget and sum(prices.values()) > self._budget.amount:
            prices = affordable(prices, self._budget)
            assignment, payments = np.full(len(self._scores), -1), np.zeros(len(self._scores))
            assignment[list(prices)] = matching.assignment[list(prices)]
            payments[list(prices)] = list(prices.values())
            matching = Sale(Matching(matching.market, assignment), payments, [], math.nan)
        self._prices = prices | self._kept
        return matching

    def _paper_prices(self, matching: Matching, quotes: Quotes) -> dict[int, int]:
        """Return each newly selected client's price by the paper's formula."""
        clients = np.flatnonzero(matching.assignment >= 0).tolist()
        offers, asks = quotes.between(np.array(clients, int), matching.assignment[clients])
        scores = score_values(self._scores)
        # Clients with a kept seat count in the mean score, but keep their earlier prices.
        selected, no_quotes = [*clients, *self._kept], [0] * len(self._kept)
        prices = money.prices(
            [scores[client] for client in selected], offers + no_quotes, asks + no_quotes
        )
        return dict(zip(clients, prices, strict=False))

    def settle(self, contributions: Mapping[int, int | None]) -> Settlement:
        """Pay the clients who delivered, and update the scores."""
        agreed = {client: self._prices[client] for client in contributions}
        if self._payment:
            pay = self._payment(agreed)
        else:
            pay = {c: price for c, price in agreed.items() if contributions[c] is not None}
        rewards = [0] * len(self._scores)
        scores = list(self._scores)
        for client, latest in self._score_round(contributions).items():
            rewards[client] = pay.get(client, 0)
            scores[client] = money.smooth(scores[client], latest, self._smoothing)
        self._scores = tuple(scores)
        still_open = {c: price for c, price in self._prices.items() if c not in contributions}
        return Settlement(tuple(rewards), self._scores, open_prices=still_open)

    def finish(self) -> None:
        """Do nothing, as no money is held back."""


def _sale_prices(sale: Sale) -> dict[int, int]:
    """Return each selected client's pay, and refuse any payment that cannot be made."""
    prices = {}
    for client, payment in enumerate(sale.payments.tolist()):
        if payment < 0 or not payment.is_integer():
            raise InputError(
                f"the mechanism would pay a client {payment}, and a reward is a whole number "
                "from 0: give the auction such values and asks"
            )
        if sale.assignment[client] >= 0:
            prices[client] = int(payment)
        elif payment:
            raise InputError(
                f"the mechanism would pay {payment:g} to client {client} without selecting it, "
                "and only selected clients can be paid: select it, or make its payment 0"
            )
    return prices
