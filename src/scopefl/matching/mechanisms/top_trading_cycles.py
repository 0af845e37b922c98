"""Top trading cycles (Abdulkadiroglu and Sonmez, 2003): in one go, and step by step."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from scopefl.matching.arrays import NOBODY, Counts, Indices
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, rank_at
from scopefl.matching.arrays.sides import Name
from scopefl.matching.drawing import draw_graph
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.compiled import kernel
from scopefl.system.wording import counted

if TYPE_CHECKING:
    from matplotlib.axes import Axes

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


@dataclass(frozen=True, repr=False)
class Step(Viewable):
    """Who points to whom at the start of a step of TTC, and the cycles that the step clears.

    Attributes:
        number: from 1.
        client_pointers: each remaining client's server. With None it has none left, and leaves.
        server_pointers: each remaining server's client.
        seats: the free seats of each remaining server.
        cycles: each a list of (client, the server it takes). That server points to the next client.
    """

    number: int
    client_pointers: dict[Name, Name | None]
    server_pointers: dict[Name, Name]
    seats: dict[Name, int]
    cycles: list[list[tuple[Name, Name]]]

    def draw(self, ax: Axes | None = None) -> Axes:
        """Draw the pointing graph, with the cycles solid, on ``ax`` or on a new figure."""
        return draw_graph(
            f"Step {self.number}",
            self.client_pointers,
            self.server_pointers,
            self.seats,
            self.cycles,
            ax,
        )

    def _view(self) -> tuple[str, list[Table]]:
        def round_trip(cycle: list[tuple[Name, Name]]) -> str:
            names = [name for pair in cycle for name in pair] + [cycle[0][0]]
            return listed(names, len(names), " -> ")

        events = [["cycle", round_trip(cycle)] for cycle in self.cycles]
        leavers = [client for client, server in self.client_pointers.items() if server is None]
        if leavers:
            events.insert(0, ["unmatched", listed(leavers, len(leavers))])
        clients = ([shown(c), shown(s)] for c, s in self.client_pointers.items())
        servers = (
            [shown(s), str(self.seats[s]), shown(c)] for s, c in self.server_pointers.items()
        )
        return f"Step {self.number}: {counted(len(self.cycles), 'cycle')}", [
            Table([], events, len(events)),
            Table(["client", "points to"], clients, len(self.client_pointers)),
            Table(["server", "seats", "points to"], servers, len(self.server_pointers)),
        ]


def ttc_steps(market: Market) -> list[Step]:
    """Run top trading cycles one step at a time, as a textbook shows it.

    Every step records every pointer, so this is for markets of up to a few thousand clients.

    Args:
        market: The clients, the servers, their lists and the seats.

    Returns:
        The steps, each of which clears all its cycles.
    """
    priorities = {server: market.priorities_of(server) for server in market.servers}
    admitted = {server: set(clients) for server, clients in priorities.items()}
    options = {
        client: [server for server in market.preferences_of(client) if client in admitted[server]]
        for client in market.clients
    }
    seats = {s: n for s, n in zip(market.servers, market.capacities.tolist(), strict=True) if n}
    # Reversed, so that an agent that has left comes off the end.
    for row in (*priorities.values(), *options.values()):
        row.reverse()

    steps: list[Step] = []
    while options:
        client_pointers = {client: _best(row, seats) for client, row in options.items()}
        favourites = {server: _best(priorities[server], options) for server in seats}
        server_pointers = {s: client for s, client in favourites.items() if client is not None}
        cycles = _cycles(client_pointers, server_pointers)
        steps.append(Step(len(steps) + 1, client_pointers, server_pointers, dict(seats), cycles))

        options = {c: row for c, row in options.items() if client_pointers[c] is not None}
        for cycle in cycles:
            for client, server in cycle:
                del options[client]
                seats[server] -= 1
        seats = {server: left for server, left in seats.items() if left}
    return steps


def _best(worst_first: list[Name], remaining: Container[Name]) -> Name | None:
    while worst_first and worst_first[-1] not in remaining:
        worst_first.pop()
    return worst_first[-1] if worst_first else None


def _cycles(
    client_pointers: dict[Name, Name | None], server_pointers: dict[Name, Name]
) -> list[list[tuple[Name, Name]]]:
    cycles = []
    unseen = {client: server for client, server in client_pointers.items() if server is not None}
    for client in client_pointers:
        path = {}
        while client in unseen:
            path[client] = server = unseen.pop(client)
            client = server_pointers[server]
        if client in path:
            cycles.append(list(path.items())[list(path).index(client) :])
    return cycles
