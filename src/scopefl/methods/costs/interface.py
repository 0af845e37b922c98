"""What a model of costs is given, and the check on what it returns."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.methods.traits import Method

Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True, repr=False)
class CostContext:
    """What a function for ``costs=`` is given, once in a run. Each array has an entry per client.

    Attributes:
        sizes: their numbers of examples.
        seconds: how long a round at full effort takes each, at its nearest server.
        joules: the energy of that round.
        usual_joules: the clients' mean energy for one epoch, with whole models sent both ways.
        listed: the column ``cost`` of the table of devices, with NaN where it gives none.
        max_quote: the highest ask that can be made.
        rng: a generator for this run.
    """

    sizes: NDArray[np.int64]
    seconds: Floats
    joules: Floats
    usual_joules: float
    listed: Floats
    max_quote: int
    rng: np.random.Generator

    def __len__(self) -> int:
        return len(self.sizes)


def apply_costs(costs: Method, clients: CostContext) -> Floats:
    """Run a model of costs, and return each client's cost once it has passed the checks."""
    result = costs(clients)
    demand = (
        f"costs={costs.name} must return a cost of 0 or more for each of {len(clients)} clients"
    )
    try:
        if isinstance(result, Mapping):
            result = [result[client] for client in range(len(clients))]
        found = np.array(result, float)
    except (KeyError, TypeError, ValueError):
        raise InputError(f"{demand}, but it returned {result!r:.60}") from None
    if found.shape != clients.sizes.shape:
        raise InputError(f"{demand}, but it returned the shape {found.shape}")
    wrong = np.flatnonzero(~np.isfinite(found) | (found < 0))
    if len(wrong):
        raise InputError(f"{demand}, but that of client {wrong[0]} is {found[wrong[0]]:g}")
    if found.max() > clients.max_quote:
        raise InputError(
            f"a round costs client {found.argmax()} {found.max():g}, and it cannot ask for more "
            f"than economy.max_quote={clients.max_quote}. Raise that to {np.ceil(found.max()):.0f} "
            "or more, or count the costs in a larger unit"
        )
    return found
