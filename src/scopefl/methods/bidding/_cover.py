"""Filling the seats greedily, under each of several time limits at once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.methods.selectors.interface import Floats

# With more seats than this, several clients are taken between two looks at what is still needed.
_STEPS = 32


class Plans(NamedTuple):
    """For each limit, whether each client is seated, and the seated mass in each class."""

    seated: NDArray[np.bool_]
    held: Floats


def gains(mass: Floats, held: Floats, needs: Floats) -> Floats:
    """Return how much each row of mass raises the sum of ``need * log(1 + held)``."""
    return np.log1p(mass / (1 + held)) @ needs


def fill(
    mass: Floats,
    needs: Floats,
    allowed: NDArray[np.bool_],
    reach: NDArray[np.int32],
    capacities: NDArray[np.int64],
) -> Plans:
    """Seat the client with the highest gain, again and again, at its least wanted server.

    ``allowed`` is limits x clients x the servers in their ``reach``.
    """
    plans = np.arange(len(allowed))
    seated, held = np.zeros(allowed.shape[:2], bool), np.zeros((len(plans), len(needs)))
    free = np.tile(capacities, (len(plans), 1))
    wanted = np.array([np.bincount(reach[each], minlength=len(capacities)) for each in allowed])
    at_once = math.ceil(min(len(mass), sum(capacities.tolist())) / _STEPS)
    while (able := ~seated & (allowed & (free > 0)[:, reach]).any(axis=2)).any():
        found = np.where(able, [gains(mass, each, needs) for each in held], -1)
        for clients in np.argsort(-found, axis=1, kind="stable")[:, :at_once].T:
            cells = plans[:, None], reach[clients]
            room = allowed[plans, clients] * free[cells] / wanted[cells].clip(min=1)
            taken = able[plans, clients] & room.any(axis=1)
            free[plans, reach[clients, room.argmax(axis=1)]] -= taken
            seated[plans, clients] |= taken
            held += taken[:, None] * mass[clients]
    return Plans(seated, held)
