"""Rules that keep a round's pay within a budget, in whole units of money."""

import math
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_ROUNDING = 1e-9


class Budget(NamedTuple):
    """The most that a round may pay, and a seed for choosing who is turned away."""

    amount: int
    seed: int


def affordable(prices: Mapping[int, int], budget: Budget) -> dict[int, int]:
    """Go through the clients in a random order, and keep each whose price still fits the budget."""
    # A client's place does not depend on who else was selected, so that runs can be paired.
    places = np.random.default_rng(budget.seed).random(max(prices, default=0) + 1)
    kept, left = {}, budget.amount
    for client in sorted(prices, key=lambda client: places[client]):
        if prices[client] <= left:
            kept[client] = prices[client]
            left -= prices[client]
    return kept


def divide(amount: int, weights: Mapping[int, float]) -> dict[int, int]:
    """Divide a whole amount in proportion to some weights, by the largest remainders.

    Args:
        amount: what is divided.
        weights: by client. None is negative, and at least one is positive.

    Returns:
        Each client's part. The parts add up to ``amount``.
    """
    total = sum(map(Fraction, weights.values()))
    exact = {client: amount * Fraction(weight) / total for client, weight in weights.items()}
    parts = {client: math.floor(share) for client, share in exact.items()}
    by_remainder = sorted(exact, key=lambda client: (parts[client] - exact[client], client))
    for client in by_remainder[: amount - sum(parts.values())]:
        parts[client] += 1
    return parts


def unit_price_auction(
    candidates: Iterable[int],
    asks: NDArray[np.int64],
    values: NDArray[np.float64],
    *,
    budget: int,
    seats: int,
    next_ask_only: bool = False,
) -> dict[int, int]:
    """Buy from the clients who ask the least for a unit of value, all at one price for a unit.

    This is the proportional share rule (Singer, 2010). The first k clients win, for the largest k
    at which the budget, divided among them by value, covers each one's ask. The unit price is the
    lower of that share and the ask of the first loser. So it is the most that a winner could have
    asked and still won, and no false ask pays.

    Args:
        candidates: who may be selected. Of two with equal asks for a unit, the earlier one wins.
        asks: every client's ask.
        values: every client's value, which must not depend on the asks. A value of 0 never wins.
        budget: the most that all are paid together.
        seats: the most winners.
        next_ask_only: the price must be the first loser's ask, as in RRAFL. Where the budget does
            not cover that, there is one winner fewer.

    Returns:
        Each winner's pay, rounded down.
    """
    clients = np.array([client for client in candidates if values[client] > 0], int)
    clients = clients[np.argsort(asks[clients] / values[clients], stable=True)]
    unit_asks = np.append(asks[clients] / values[clients], np.inf)
    shares = budget / np.cumsum(values[clients])
    needed = unit_asks[1:] if next_ask_only else unit_asks[:-1]
    count = min(seats, int(np.count_nonzero(needed <= shares * (1 + 1e-12))))
    if not count:
        return {}
    price = min(shares[count - 1], unit_asks[count])
    return {int(c): math.floor(price * values[c] + _ROUNDING) for c in clients[:count]}
