"""Exact Shapley values, of any game and of models reconstructed from a training's updates."""

import math
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from scopefl.errors import InputError

Player = TypeVar("Player", bound=Hashable)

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
