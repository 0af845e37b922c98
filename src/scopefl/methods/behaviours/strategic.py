"""Strategic clients, who send a false ranking where one pays, and may scale their asks."""

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


def _ask(asks: NDArray[np.int64], ask_factor: NonNegativeFloat = 1) -> NDArray[np.float64]:
    """Return the true asks times ``ask_factor``.

    Args:
        asks: the true ones.
        ask_factor: the multiple of its true ask that a strategic client sends.
    """
    return np.asarray(asks * ask_factor, float)


@Traits(lies=True, ask=_ask)
def strategic(turn: Turn) -> Weights:
    """Train honestly, but send a false ranking where one pays, and scale the asks."""
    return turn.train()
