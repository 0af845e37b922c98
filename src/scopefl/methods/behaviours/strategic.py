"""Trains honestly, but bids for itself: a false ranking where one pays, and scaled asks."""

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


def _ask(asks: NDArray[np.int64], ask_factor: NonNegativeFloat = 1) -> NDArray[np.float64]:
    return np.asarray(asks * ask_factor, float)


@Traits(lies=True, ask=_ask)
def strategic(turn: Turn) -> Weights:
    return turn.train()
