"""Shapley values of any game: exact, sampled, or estimated by shapiq."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cache
from itertools import compress
from typing import Any, Literal, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError

Player = TypeVar("Player", bound=Hashable)
Estimator = Literal[
    "SVARM", "KernelSHAP", "UnbiasedKernelSHAP", "PermutationSamplingSV", "StratifiedSamplingSV"
]

MAX_PLAYERS = 20


def distinct(players: Iterable[Player]) -> list[Player]:
    """Return the players as a list, refusing one that appears twice."""
    listed = list(players)
    for player, count in Counter(listed).items():
        if count > 1:
            raise InputError(f"player {player!r} is listed {count} times; list each player once")
    return listed


def shapley_values(
    players: Iterable[Player], utility: Callable[[frozenset[Player]], float]
) -> dict[Player, float]:
    """Return each player's exact Shapley value (Shapley, 1953).

    That is the utility that the player adds to those before it, averaged over all orders of
    arrival.

    Args:
        players: at most 20 players, each listed once.
        utility: returns a coalition's value. It is called once for each coalition, the empty one
            included.

    Returns:
        Each player's value. The values sum to ``utility(everyone) - utility(nobody)``.

    Examples:
        >>> shapley_values("ab", lambda coalition: len(coalition) ** 2)
        {'a': 2.0, 'b': 2.0}
    """
    listed = distinct(players)
    n = len(listed)
    if n > MAX_PLAYERS:
        raise InputError(
            f"exact Shapley values of {n} players need 2^{n} coalitions, and the limit is "
            f"{MAX_PLAYERS} players; use sampled_shapley_values"
        )
    # Bit i of a coalition's number says whether player i is in it.
    coalitions = np.arange(2**n)
    worth = np.array(
        [
            utility(frozenset(player for i, player in enumerate(listed) if coalition >> i & 1))
            for coalition in range(2**n)
        ],
        dtype=float,
    )
    weight_by_size = np.array([1 / (n * math.comb(n - 1, size)) for size in range(n)])
    values = {}
    for i, player in enumerate(listed):
        before = coalitions[coalitions >> i & 1 == 0]
        gains = worth[before | 1 << i] - worth[before]
        values[player] = math.fsum(weight_by_size[np.bitwise_count(before)] * gains)
    return values


def or_shapley_values(
    initial: Mapping[str, Any],
    updates: Iterable[Mapping[Player, Mapping[str, Any]]],
    sizes: Mapping[Player, float],
    utility: Callable[[dict[str, Any]], float],
) -> dict[Player, float]:
    """Return Shapley values for a whole training, by one-round reconstruction (OR).

    This is the paper's first algorithm, after Song, Tong and Wei (2019). Each coalition's model
    starts from ``initial``, moves in each round by the size-weighted mean of its members' updates,
    and is valued after the last round. The group must be the same in every round.

    Args:
        initial: the starting model, which maps names to arrays or tensors.
        updates: one ``{player: update}`` for each round. An update has the model's names.
        sizes: each player's amount of data.
        utility: returns a model's value, such as its accuracy.

    Returns:
        Each player's Shapley value.
    """
    for player, size in sizes.items():
        if not size > 0:
            raise InputError(f"player {player!r} has size {size}; sizes must be above 0")
    # The weights are the same in each round, so one running sum for each player is enough. The
    # paper keeps one model for each coalition.
    totals: dict[Player, dict[str, Any]] = {player: dict.fromkeys(initial, 0) for player in sizes}
    for number, round_updates in enumerate(updates, start=1):
        if round_updates.keys() != sizes.keys():
            raise InputError(
                f"round {number} has updates from {list(round_updates)}, but the group is "
                f"{list(sizes)}; reconstruction across rounds needs the same group in each"
            )
        for player, update in round_updates.items():
            totals[player] = {name: total + update[name] for name, total in totals[player].items()}

    def coalition_utility(coalition: frozenset[Player]) -> float:
        members = [player for player in sizes if player in coalition]
        size = sum(sizes[player] for player in members)
        return utility(
            {
                name: start + sum(sizes[player] / size * totals[player][name] for player in members)
                for name, start in initial.items()
            }
        )

    return shapley_values(sizes, coalition_utility)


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


def shapiq_values(
    players: Iterable[Player],
    utility: Callable[[frozenset[Player]], float],
    budget: int,
    *,
    estimator: Estimator = "SVARM",
    seed: int = 0,
) -> dict[Player, float]:
    """Estimate Shapley values with the shapiq library (Muschalik et al., 2024).

    The extra ``[valuation]`` installs it.

    Args:
        players: the group, with each player listed once.
        utility: returns a coalition's value.
        budget: the most coalitions that are evaluated. If that covers all, the values are exact.
        estimator: the name of one of shapiq's approximators.
        seed: fixes the sampled coalitions.

    Returns:
        Each player's estimated value. All are NaN if a coalition's utility is not finite.
    """
    listed = distinct(players)
    if budget >= 2 ** len(listed):
        return shapley_values(listed, utility)
    from shapiq import approximator

    nobody = utility(frozenset())

    def gains(is_member: NDArray[np.bool_]) -> NDArray[np.float64]:
        coalitions = (frozenset(compress(listed, row)) for row in np.atleast_2d(is_member))
        found = np.array([utility(members) - nobody if members else 0.0 for members in coalitions])
        if not np.isfinite(found).all():
            raise FloatingPointError
        return found

    # KernelSHAP is far better if each coalition is drawn together with its complement.
    options = {"pairing_trick": True} if "Kernel" in estimator else {}
    sampler = getattr(approximator, estimator)(len(listed), random_state=seed, **options)
    try:
        values = sampler.approximate(budget, gains)
    except FloatingPointError:
        return dict.fromkeys(listed, math.nan)
    return {player: float(values[(place,)]) for place, player in enumerate(listed)}
