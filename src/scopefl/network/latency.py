"""Round-trip times between clients and servers, and among servers, drawn once per run."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.network.timeline import Floats

_BLOCK_PAIRS = 2**20

Blocks = Iterator[Floats]
"""Clients x servers in milliseconds, some rows at a time, since few may be in a client's reach."""


def uniform_latency(
    clients: int, servers: int, low: float, high: float, rng: np.random.Generator
) -> Blocks:
    """Draw each pair's time uniformly between ``low`` and ``high``."""
    return (rng.uniform(low, high, (len(rows), servers)) for rows in _row_blocks(clients, servers))


def measured_latency(clients: int, servers: int, times: Floats, rng: np.random.Generator) -> Blocks:
    """Place servers and clients on the hosts of a measured matrix at random, and return the times.

    Each server has a host to itself. Clients share hosts only when there are too few.
    """
    if len(times) <= servers:
        raise InputError(
            f"latency.path has {len(times)} hosts, too few for {servers} servers and their "
            "clients; use a larger matrix or fewer servers"
        )
    hosts = rng.permutation(len(times))
    homes = np.resize(hosts[servers:], clients)
    return (times[np.ix_(homes[rows], hosts[:servers])] for rows in _row_blocks(clients, servers))


def _row_blocks(clients: int, servers: int) -> list[NDArray[np.intp]]:
    return np.array_split(np.arange(clients), 1 + clients * servers // _BLOCK_PAIRS)


def uniform_backbone(
    servers: int, flat: bool, low: float, high: float, rng: np.random.Generator
) -> Floats:
    """Draw each server's time to the global server, or if ``flat`` to every other server."""
    if not flat:
        return rng.uniform(low, high, (servers, 1))
    upper = np.triu(rng.uniform(low, high, (servers, servers)), 1)
    return upper + upper.T


def measured_backbone(servers: int, flat: bool, times: Floats, rng: np.random.Generator) -> Floats:
    """Look up each server's time to the global server, or if ``flat`` to every other server.

    ``rng`` must be in the state that placed the servers. The global server has the last host.
    """
    hosts = rng.permutation(len(times))
    return times[np.ix_(hosts[:servers], hosts[:servers] if flat else hosts[-1:])]


def nearest_neighbours(backbone: Floats, count: int) -> list[list[int]]:
    """Link each server to its nearest others. Links go both ways, so some servers have more."""
    times = backbone.copy()
    np.fill_diagonal(times, np.inf)
    nearest = np.argsort(times, axis=1, kind="stable")[:, : min(count, len(times) - 1)]
    linked = np.zeros(times.shape, bool)
    np.put_along_axis(linked, nearest, True, axis=1)
    return [np.flatnonzero(row).tolist() for row in linked | linked.T]


def count_islands(neighbours: list[list[int]]) -> int:
    """Count the groups of servers between which no chain of links leads."""
    from scipy.sparse import coo_array, csgraph

    pairs = [(s, other) for s, others in enumerate(neighbours) for other in [s, *others]]
    return int(
        csgraph.connected_components(coo_array((np.ones(len(pairs)), np.transpose(pairs))))[0]
    )
