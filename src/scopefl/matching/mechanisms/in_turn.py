"""Mechanisms in which the clients take their seats one after another: by choice, or at random."""

from collections.abc import Sequence

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Counts, Floats, Indices
from scopefl.matching.arrays.conversion import generator
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, rank_at
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching
from scopefl.system.compiled import kernel


def serial_dictatorship(
    market: Market, order: Sequence[Name] | None = None, seed: int | Sequence[int] = 0
) -> Matching:
    """Let each client in turn take its best server that lists it and has a seat.

    It is Pareto efficient and strategy-proof for clients. The servers' rankings are ignored.

    Args:
        market: The clients, the servers, their lists and the seats.
        order: Names every client once. By default the order is random.
        seed: The seed for that order.

    Returns:
        The matching.
    """
    n_clients = len(market.clients)
    if order is None:
        turns = generator(seed).permutation(n_clients)
    else:
        turns = np.array([market._clients.index(client) for client in order], np.int64)
        counts = np.bincount(turns, minlength=n_clients)
        for client in np.flatnonzero(counts != 1)[:1]:
            raise InputError(
                f"the order names {market._clients.label(client)} {counts[client]} times: "
                "name every client once"
            )
    seats = market.capacities.copy()
    return Matching(market, _choose(market._preferences, market._ranks, seats, turns))


@kernel
def _choose(preferences: RankedLists, ranks: Ranks, seats: Counts, turns: Counts) -> Indices:
    assignment = np.full(len(turns), NOBODY, np.int32)
    for client in turns:
        for entry in range(preferences.offsets[client], preferences.offsets[client + 1]):
            server = preferences.items[entry]
            if seats[server] and rank_at(ranks, client, server, entry) != UNLISTED:
                assignment[client] = server
                seats[server] -= 1
                break
    return assignment


def random_assignment(market: Market, seed: int | Sequence[int] = 0) -> Matching:
    """Let each client, in a random order, draw one of the free seats that are open to it.

    A seat is open if the client and the server list each other, in whatever place.

    Args:
        market: The clients, the servers, their lists and the seats.
        seed: The seed for the order and the draws.

    Returns:
        The matching.
    """
    rng = generator(seed)
    n_clients = len(market.clients)
    turns, draws = rng.permutation(n_clients), rng.random(n_clients)
    seats = np.minimum(market.capacities, n_clients)
    return Matching(market, _draw_seats(market._mutual, seats, turns, draws))


@kernel
def _draw_seats(options: RankedLists, seats: Counts, turns: Counts, draws: Floats) -> Indices:
    assignment = np.full(len(turns), NOBODY, np.int32)
    for client in turns:
        servers = options.items[options.offsets[client] : options.offsets[client + 1]]
        n_open = 0
        for server in servers:
            n_open += seats[server]
        seat = int(draws[client] * n_open)
        for server in servers:
            seat -= seats[server]
            if seat < 0:
                assignment[client] = server
                seats[server] -= 1
                break
    return assignment
