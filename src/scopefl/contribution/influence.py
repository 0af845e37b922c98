"""Influence: how far a group's predictions move when one member is left out."""

from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from scopefl.contribution.shapley import Player, distinct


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
