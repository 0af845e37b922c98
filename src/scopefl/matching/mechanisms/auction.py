"""An auction of seats, with Vickrey-Clarke-Groves (VCG) payments.

1. Assign the clients so that the total of value minus ask is highest.
2. Find the lowest prices for the servers' seats at which no client wants another option.
3. Among the assignments with that total, let each client in turn have the one that it ranks best.
4. Pay each client its value less its seat's price. That is its ask plus all that it adds to the
   total (Leonard, 1983), so its own ask decides whether it is matched, and never its pay.

Below, staying unmatched is one more server: the last, with a seat for everyone and a gain of 0.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Counts, Flags, Floats, frozen
from scopefl.matching.arrays.conversion import score_matrix
from scopefl.matching.market import Market
from scopefl.matching.mechanisms.max_score import max_score
from scopefl.matching.outcome import Matching

if TYPE_CHECKING:
    import pandas as pd

# Floats add whole numbers of this many digits exactly, so that a tie is seen as one.
_DIGITS = 14


class Sale(Matching):
    """A matching with what is paid for it. Like any matching, it equals one with the same seats.

    Attributes:
        seats: the matching that is paid for. The sale has its market and its assignment.
        payments: what each client gets from its server, or 0. By index, and read-only.
        prices: what each server keeps of its value for a client: 0 unless clients compete for its
            seats. By index, and read-only.
        surplus: the total of value minus ask over the seats.
    """

    def __init__(
        self, seats: Matching, payments: ArrayLike, prices: ArrayLike, surplus: float
    ) -> None:
        super().__init__(seats.market, seats.assignment)
        self.payments: Floats = frozen(np.array(payments, float))
        self.prices: Floats = frozen(np.array(prices, float))
        self.surplus = surplus

    def to_frame(self) -> pd.DataFrame:
        """Return the matching's table, with each client's ``payment``."""
        return super().to_frame().assign(payment=self.payments)

    def __reduce__(self) -> tuple[Any, ...]:
        seats = Matching(self.market, self.assignment)
        return Sale, (seats, self.payments, self.prices, self.surplus)


def auction(market: Market, values: ArrayLike, asks: ArrayLike) -> Sale:
    """Assign clients for the highest total of ``values - asks``, and pay them VCG prices.

    A pair can match only if each lists the other, and neither amount is NaN. No client raises its
    payment minus its true ask by any false ask or list.

    Ties have one answer: the first client gets the best server on its list that the highest total
    allows, then the second, and so on. Whole numbers are exact, and others count to 14 digits of
    the largest.

    Args:
        market: The clients, the servers, their lists and the seats.
        values: Clients x servers: the most that the server would pay the client.
        asks: Clients x servers: the least that the client would take.

    Returns:
        The matching with its payments.
    """
    values, asks = _amounts(market, values, "values"), _amounts(market, asks, "asks")
    allowed = _listed(market) & (values >= asks)
    largest = np.maximum(np.abs(values), np.abs(asks)).max(where=allowed, initial=1e-100)
    scale = 10.0 ** (_DIGITS - math.ceil(math.log10(largest)))
    worth, cost = (np.rint(np.where(allowed, each, np.nan) * scale) for each in (values, asks))

    places = max_score(market, worth - cost).assignment.astype(np.int64)
    places[places == NOBODY] = len(market.servers)
    gains = np.pad(np.where(allowed, worth - cost, -np.inf), [(0, 0), (0, 1)])
    prices = _lowest_prices(gains, places)
    profits = gains - prices
    _break_ties(market, places, profits == profits.max(axis=1, keepdims=True), prices == 0)

    matched = places < len(market.servers)
    pairs = np.flatnonzero(matched), places[matched]
    payments = np.zeros(len(places))
    # The clip keeps a rounded payment from leaving its bounds in the last digit.
    payments[matched] = np.clip((worth - prices[:-1])[pairs] / scale, asks[pairs], values[pairs])
    seats = Matching(market, np.where(matched, places, NOBODY))
    return Sale(seats, payments, prices[:-1] / scale, math.fsum(gains[pairs] / scale))


def _amounts(market: Market, amounts: ArrayLike, what: str) -> Floats:
    matrix = score_matrix(amounts, what, market._clients, market._servers)
    if (np.abs(matrix) > 10**_DIGITS).any():
        raise InputError(
            f"{what} must be finite, and at most 1e{_DIGITS} in size: "
            "count in a larger unit, and use NaN to rule a pair out"
        )
    return matrix


def _listed(market: Market) -> Flags:
    """Return which pairs list each other, at the servers that have seats."""
    by_client, by_server = np.zeros((2, len(market.clients), len(market.servers)), bool)
    for client in range(len(market.clients)):
        by_client[client, market.preference_row(client)] = True
    for server in np.flatnonzero(market.capacities).tolist():
        by_server[market.priority_row(server), server] = True
    listed: Flags = by_client & by_server
    return listed


def _lowest_prices(gains: Floats, places: Counts) -> Floats:
    """Raise each price from 0 just until no client would move there (Bellman-Ford)."""
    envy = gains - gains[np.arange(len(places)), places, None]
    prices = np.zeros(gains.shape[1])
    while True:
        needed = (envy + prices[places, None]).max(axis=0, initial=0)
        if not (needed > prices).any():
            return prices
        prices = needed


def _break_ties(market: Market, places: Counts, best: Flags, unpriced: Flags) -> None:
    """Move each client in turn as far up its list as the later ones can make room for.

    The total stays the highest as long as every client holds one of its ``best`` options, and
    only ``unpriced`` servers have a free seat.
    """
    free = np.append(market.capacities, len(places) + 1) - np.bincount(
        places, minlength=len(best.T)
    )
    # For each two servers, how many clients are at the first and would as gladly be at the second.
    movers = np.zeros((len(free), len(free)), np.int64)
    np.add.at(movers, places, best)
    for client in range(len(places)):
        start = places[client]
        movers[start] -= best[client]
        ranking = market.preference_row(client)
        liked = ranking[best[client, ranking]]
        if not len(liked) or liked[0] == start:
            continue
        # A chain of moves that ends on a free seat may go on by leaving an unpriced one empty.
        via_free_seat = np.outer(free > 0, unpriced)
        onward = _steps_to(start, (movers > 0) | via_free_seat)
        here = places[client] = next((j for j in liked if onward[j] != NOBODY), start)
        while here != start:
            there = onward[here]
            if via_free_seat[here, there]:
                free[here] -= 1
                free[there] += 1
            else:
                mover = np.flatnonzero((places == here) & best[:, there])[-1]
                places[mover] = there
                movers[here] -= best[mover]
                movers[there] += best[mover]
            here = there


def _steps_to(goal: int, edges: Flags) -> Counts:
    """Return each server's next step on a shortest path to ``goal``, or NOBODY without one."""
    onward = np.full(len(edges), NOBODY)
    onward[goal] = goal
    reached = [goal]
    for server in reached:
        new = np.flatnonzero(edges[:, server] & (onward == NOBODY))
        onward[new] = server
        reached += new.tolist()
    return onward
