"""Lazy clients, who do part of the work and claim all of it."""

import math
from typing import Annotated

from pydantic import Field

from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def lazy(turn: Turn, effort: Annotated[float, Field(gt=0, le=1)] = 0.05) -> Weights:
    """Train on only some of the client's examples, drawn anew each time.

    Args:
        effort: the share of its examples that a client trains on.
    """
    size = len(turn.labels)
    rows = turn.rng.permutation(size)[: math.ceil(effort * size)].tolist()
    return turn.train(turn.inputs[rows], turn.labels[rows])
