"""Round-trip times between clients and servers, drawn once per run."""

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError


def uniform_latency(
    clients: int, servers: int, low: float, high: float, rng: np.random.Generator
) -> NDArray[np.float64]:
    """Draw each pair's time in milliseconds."""
    return rng.uniform(low, high, (clients, servers))


def measured_latency(
    clients: int, servers: int, times: NDArray[np.float64], rng: np.random.Generator
) -> NDArray[np.float64]:
    """Place servers and clients on the hosts of a measured matrix, by lot.

    Each server has a host to itself. Clients share hosts only when there are too few.
    """
    if len(times) <= servers:
        raise InputError(
            f"latency.path has {len(times)} hosts, too few for {servers} servers and their "
            "clients; use a larger matrix or fewer servers"
        )
    hosts = rng.permutation(len(times))
    return times[np.ix_(np.resize(hosts[servers:], clients), hosts[:servers])]
