"""Top trading cycles (Abdulkadiroglu and Sonmez, 2003)."""

import numpy as np

from scopefl.matching.arrays import NOBODY, Counts, Indices
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, rank_at
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching
from scopefl.system.compiled import kernel

_WAITING, _ON_PATH, _GONE = range(3)


def ttc(market: Market) -> Matching:
    """Match by top trading cycles: Pareto efficient and strategy-proof for clients, not stable.

    1. Each client points to its best server that lists it and has a seat. A client with no such
       server leaves unmatched.
    2. Each server points to its best remaining client, whether or not that client lists it.
    3. Each client on a cycle takes a seat at the server that it points to, and leaves. Repeat.

    A cycle stays a cycle until it is cleared, so the order of clearing does not matter.

    Args:
        market: The clients, the servers, their lists and the seats.

    Returns:
        The matching.
    """
    seats = market.capacities.copy()
    return Matching(market, _trade(market._preferences, market._priorities, market._ranks, seats))


@kernel
def _trade(
    preferences: RankedLists, priorities: RankedLists, ranks: Ranks, seats: Counts
) -> Indices:
    """Follow the pointers until the path meets itself, clear that cycle, and go on from the rest.

    Pointers only move down their lists, so the time is linear in the length of the lists.
    """
    n_clients = len(preferences.offsets) - 1
    client_entry = preferences.offsets[:-1].copy()
    server_entry = priorities.offsets[:-1].copy()
    state = np.full(n_clients, _WAITING, np.int8)
    assignment = np.full(n_clients, NOBODY, np.int32)
    path = np.empty(n_clients, np.int32)

    for start in range(n_clients):
        if state[start] == _GONE:
            continue
        path[0], length = start, 1
        state[start] = _ON_PATH
        while length:
            client = path[length - 1]
            entry, end = client_entry[client], preferences.offsets[client + 1]
            while entry < end:
                server = preferences.items[entry]
                if seats[server] and rank_at(ranks, client, server, entry) != UNLISTED:
                    break
                entry += 1
            client_entry[client] = entry
            if entry == end:
                state[client] = _GONE
                length -= 1
                continue

            # The server lists this client, so it cannot run off the end of its list.
            entry = server_entry[server]
            while state[priorities.items[entry]] == _GONE:
                entry += 1
            server_entry[server] = entry
            favourite = priorities.items[entry]

            if state[favourite] == _WAITING:
                state[favourite] = _ON_PATH
                path[length] = favourite
                length += 1
                continue
            while state[favourite] != _GONE:
                length -= 1
                trader = path[length]
                assignment[trader] = preferences.items[client_entry[trader]]
                seats[assignment[trader]] -= 1
                state[trader] = _GONE
    return assignment
