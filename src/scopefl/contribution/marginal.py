"""Simpler measures of what a player adds: leave-one-out, Banzhaf values and influence."""

from collections.abc import Callable, Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from scopefl.contribution.shapley import MAX_PLAYERS, Player, distinct
from scopefl.errors import InputError

LEAST_BANZHAF_BUDGET = 2


def leave_one_out_values(
    players: Iterable[Player], utility: Callable[[frozenset[Player]], float]
) -> dict[Player, float]:
    """Return how much the group's utility falls without each player.

    It needs only n + 1 coalitions, but two players who can replace each other both get nothing.

    Args:
        players: the group, with each player listed once.
        utility: returns a coalition's value.

    Returns:
        For each player, the whole group's utility minus that of the group without it.

    Examples:
        >>> leave_one_out_values("ab", lambda coalition: len(coalition) ** 2)
        {'a': 3.0, 'b': 3.0}
    """
    listed = distinct(players)
    everyone = frozenset(listed)
    together = float(utility(everyone))
    return {player: together - float(utility(everyone - {player})) for player in listed}


def banzhaf_values(
    players: Iterable[Player],
    utility: Callable[[frozenset[Player]], float],
    budget: int | None = None,
    *,
    seed: int = 0,
) -> dict[Player, float]:
    """Return each player's Banzhaf value: the mean of what it adds to each coalition of the others.

    Unlike Shapley values, these do not sum to the group's gain. A budget below 2^n gives the
    estimate of Data Banzhaf (Wang and Jia, 2023): the mean utility of the random coalitions with a
    player, minus that of those without. Each is drawn together with its complement, so that a
    player is in exactly half of them.

    Args:
        players: the group, with each player listed once.
        utility: returns a coalition's value.
        budget: the most calls of ``utility``. None gives exact values, for at most 20 players.
        seed: fixes the sampled coalitions.

    Returns:
        Each player's value.

    Examples:
        >>> banzhaf_values("abc", lambda coalition: len(coalition) >= 2)
        {'a': 0.5, 'b': 0.5, 'c': 0.5}
    """
    listed = distinct(players)
    n = len(listed)
    if budget is None or budget >= 2**n:
        if n > MAX_PLAYERS:
            raise InputError(
                f"exact Banzhaf values of {n} players need 2^{n} coalitions, and the limit is "
                f"{MAX_PLAYERS} players; give a smaller budget"
            )
        is_member = (np.arange(2**n)[:, None] >> np.arange(n) & 1).astype(bool)
    elif budget < LEAST_BANZHAF_BUDGET:
        raise InputError(f"a budget of {budget} is too small; give at least {LEAST_BANZHAF_BUDGET}")
    else:
        drawn = np.random.default_rng(seed).random((budget // 2, n)) < 0.5
        is_member = np.concatenate([drawn, ~drawn])

    cached_utility = cache(utility)
    coalitions = (frozenset(listed[i] for i in np.flatnonzero(row)) for row in is_member)
    worth = np.array([cached_utility(coalition) for coalition in coalitions], dtype=float)
    return {
        player: float(worth[has_player].mean() - worth[~has_player].mean())
        for player, has_player in zip(listed, is_member.T, strict=True)
    }


def influence_values(
    players: Iterable[Player], predict: Callable[[frozenset[Player]], ArrayLike]
) -> dict[Player, float]:
    """Return how much the predictions change when each player is left out.

    Influence has no sign: a player who harms the model scores as high as one who helps it.

    Args:
        players: the group, with each player listed once.
        predict: returns the predictions of a coalition's model, as an array.

    Returns:
        For each player, the mean absolute difference between the whole group's predictions and
        those of the group without it.
    """
    listed = distinct(players)
    everyone = frozenset(listed)
    together = np.asarray(predict(everyone), dtype=float)
    return {
        player: float(np.abs(together - np.asarray(predict(everyone - {player}))).mean())
        for player in listed
    }
