"""Seeded random markets, from independent tastes to identical ones."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays import Counts, Floats, Indices, conversion
from scopefl.matching.arrays.ranked_lists import RankedLists
from scopefl.matching.arrays.sides import Side
from scopefl.matching.market import Capacities, Market, assemble
from scopefl.system.compiled import kernel


def random_market(
    clients: int,
    servers: int,
    capacities: Capacities = 1,
    *,
    correlation: float = 0.0,
    priority_correlation: float = 0.0,
    list_length: int | None = None,
    seed: int | Sequence[int] = 0,
) -> Market:
    """Draw a market whose clients and servers are named by their indices.

    A client's score for a server is the server's quality plus a private taste, both normal.

    Args:
        clients: The number of clients.
        servers: The number of servers.
        capacities: One number of seats, or one for each server.
        correlation: The correlation of two clients' scores: 0 gives independent lists, and 1
            identical ones.
        priority_correlation: The same for the servers' lists.
        list_length: Each client ranks so many servers, drawn uniformly, and each server ranks
            the clients that list it. By default, all lists are full.
        seed: The seed for all draws.

    Returns:
        The market.
    """
    n_clients = conversion.as_count(clients, "clients")
    n_servers = conversion.as_count(servers, "servers")
    for value in (correlation, priority_correlation):
        if not 0 <= value <= 1:
            raise InputError(f"a correlation must be from 0 to 1, not {value!r}")
    rng = conversion.generator(seed)
    if list_length is None:
        options = np.broadcast_to(np.arange(n_servers, dtype=np.int32), (n_clients, n_servers))
    else:
        length = min(conversion.as_count(list_length, "list_length"), n_servers)
        draws = rng.integers(np.arange(length), n_servers, (n_clients, length))
        options = _distinct_servers(draws, n_servers)

    def scores(quality: Floats, share: float) -> Floats:
        mixed: Floats = share**0.5 * quality + (1 - share) ** 0.5 * rng.normal(size=options.shape)
        return mixed

    client_scores = scores(rng.normal(size=n_servers)[options], correlation)
    server_scores = scores(rng.normal(size=(n_clients, 1)), priority_correlation)

    ranked = np.take_along_axis(options, np.argsort(-client_scores, axis=1), axis=1)
    preferences = RankedLists.of(np.full(n_clients, options.shape[1]), ranked.ravel())
    server_side = Side("server", range(n_servers))
    return assemble(
        Side("client", range(n_clients)),
        server_side,
        preferences,
        _rank_applicants(options, server_scores, n_servers),
        conversion.capacity_array(capacities, server_side),
    )


@kernel
def _distinct_servers(draws: Counts, n_servers: int) -> Indices:
    """Draw distinct servers for each client, by the first steps of a Fisher-Yates shuffle."""
    deck = np.arange(n_servers)
    options = np.empty(draws.shape, np.int32)
    for client in range(len(draws)):
        for place, draw in enumerate(draws[client]):
            deck[place], deck[draw] = deck[draw], deck[place]
            options[client, place] = deck[place]
    return options


def _rank_applicants(options: Indices, scores: Floats, n_servers: int) -> RankedLists:
    """Rank for each server the clients that have it among their options, by their scores."""
    from scipy.sparse import csr_array

    n_clients, length = options.shape
    rows = scores.ravel(), options.ravel(), np.arange(n_clients + 1) * length
    by_server = csr_array(rows, (n_clients, n_servers)).tocsc()
    applicants = by_server.indices.astype(np.int32)
    for start, end in pairwise(by_server.indptr):
        applicants[start:end] = applicants[start:end][np.argsort(-by_server.data[start:end])]
    return RankedLists.of(np.diff(by_server.indptr), applicants)
