"""Estimates of the Shapley values of large groups, from a sample of the orders of arrival."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from scopefl.contribution.shapley import MAX_PLAYERS, Player, distinct, shapley_values
from scopefl.errors import InputError


class Estimate(NamedTuple):
    """An estimated contribution.

    Attributes:
        value: the estimate.
        standard_error: its error from sampling. It does not cover any bias from truncation.
    """

    value: float
    standard_error: float


def smallest_budget(players: int) -> int:
    """Return the fewest coalitions that give every player a value and a standard error."""
    return min(4 * players, 1 << players)


def sampled_shapley_values(
    players: Iterable[Player],
    utility: Callable[[frozenset[Player]], float],
    budget: int,
    *,
    tolerance: float = 0.0,
    seed: int = 0,
) -> dict[Player, Estimate]:
    """Estimate Shapley values from a limited number of coalitions.

    The method follows GTG-Shapley (Liu et al., 2022):

    1. Guided sampling: the players take turns to arrive first, and the rest follow in random order.
    2. Truncation: once those present are within ``tolerance`` of the whole group's utility, the
       later arrivals are taken to add nothing.

    It departs from that paper in three ways. What a player adds on arriving first is known
    exactly, so it gets its exact weight of 1/n. The values are shifted to sum to the group's gain.
    And a group whose gain is near 0 is still valued, as it may hold good and bad players who
    cancel out.

    Args:
        players: the group, with each player listed once.
        utility: returns a coalition's value.
        budget: the most calls of ``utility``. A budget of all 2^n coalitions gives exact values.
        tolerance: the threshold for truncation. 0 turns it off.
        seed: fixes the sampled orders.

    Returns:
        Each player's estimated value and its standard error.
    """
    listed = distinct(players)
    n = len(listed)
    if n <= MAX_PLAYERS and budget >= 2**n:
        return {p: Estimate(value, 0.0) for p, value in shapley_values(listed, utility).items()}
    if budget < smallest_budget(n):
        raise InputError(
            f"a budget of {budget} coalitions is too small for {n} players; "
            f"give at least {smallest_budget(n)}"
        )

    @cache
    def worth(members: frozenset[int]) -> float:
        return utility(frozenset(listed[i] for i in members))

    nobody, everyone = worth(frozenset()), worth(frozenset(range(n)))
    first_gains = np.array([worth(frozenset([i])) - nobody for i in range(n)])
    later_gains: list[list[float]] = [[] for _ in listed]
    # A truncated order may need no new coalition, so the number of orders is bounded too.
    for _, order in zip(range(budget), _guided_orders(n, seed), strict=False):
        if worth.cache_info().currsize + n - 2 > budget:
            break
        before = worth(frozenset(order[:1]))
        for position in range(1, n):
            settled = abs(everyone - before) < tolerance
            after = before if settled else worth(frozenset(order[: position + 1]))
            later_gains[order[position]].append(after - before)
            before = after

    later = (n - 1) / n
    values = first_gains / n + later * np.array([np.mean(gains) for gains in later_gains])
    values += (everyone - nobody - values.sum()) / n
    return {
        player: Estimate(float(value), later * float(np.std(gains, ddof=1)) / math.sqrt(len(gains)))
        for player, value, gains in zip(listed, values, later_gains, strict=True)
    }


def _guided_orders(n: int, seed: int) -> Iterator[list[int]]:
    """Yield random orders of the players, who take turns to come first."""
    rng = np.random.default_rng(seed)
    while True:
        for leader in rng.permutation(n).tolist():
            yield [leader, *(i for i in rng.permutation(n).tolist() if i != leader)]
