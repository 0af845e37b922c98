"""Equal shares, blind to the labels."""

import numpy as np
from numpy.typing import NDArray

from scopefl.data.partition import Rows, by_number


def iid(labels: NDArray[np.int64], clients: int, rng: np.random.Generator) -> list[Rows]:
    """Give each client an equal share of the examples, drawn at random."""
    return by_number(rng.permutation(len(labels)) % clients, clients)
