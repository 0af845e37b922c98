"""Slow and plain definitions on dicts, which share no code with the package."""

import random
from itertools import permutations, product
from typing import NamedTuple

from scopefl.matching import Market


class Case(NamedTuple):
    preferences: dict
    priorities: dict
    capacities: dict

    def market(self):
        return Market(*self)

    def mutual(self, client, server):
        return server in self.preferences[client] and client in self.priorities[server]

    def options(self, client):
        return [server for server in self.preferences[client] if self.mutual(client, server)]

    def rank(self, client, server):
        choices = [*self.preferences[client], None]
        return choices.index(server) if server in choices else len(choices)


PAPER = Case(
    {
        "Alice": list("BEDCA"),
        "Bob": list("CADEB"),
        "John": list("AEDBC"),
        "Lisa": list("CAEBD"),
        "Suzanne": list("ACBDE"),
    },
    {
        "A": ["Alice", "John", "Bob", "Suzanne", "Lisa"],
        "B": ["Bob", "Lisa", "Suzanne", "Alice", "John"],
        "C": ["John", "Suzanne", "Bob", "Lisa", "Alice"],
        "D": ["Lisa", "Suzanne", "Alice", "John", "Bob"],
        "E": ["Bob", "Suzanne", "Alice", "John", "Lisa"],
    },
    dict.fromkeys("ABCDE", 1),
)


def cases(count, max_clients=5, max_servers=3, capacities=(0, 1, 1, 1, 1, 2, 3)):
    """Seeded markets with full, short, empty and one-sided lists, and uneven capacities."""
    rng = random.Random(0)

    def lists(owners, options, keep):
        return {
            owner: [x for x in rng.sample(options, len(options)) if rng.random() < keep]
            for owner in owners
        }

    for _ in range(count):
        clients = [f"c{i}" for i in range(max(rng.randint(0, max_clients) for _ in range(3)))]
        servers = [f"s{j}" for j in range(max(rng.randint(0, max_servers) for _ in range(3)))]
        keep = rng.choice([1, 1, 0.85, 0.6, 0.35])
        yield Case(
            lists(clients, servers, keep),
            lists(servers, clients, keep),
            {server: rng.choice(capacities) for server in servers},
        )


def all_lists(options):
    return [list(p) for size in range(len(options) + 1) for p in permutations(options, size)]


def feasible_matchings(case):
    for servers in product(*([None, *case.options(client)] for client in case.preferences)):
        if all(servers.count(server) <= seats for server, seats in case.capacities.items()):
            yield dict(zip(case.preferences, servers, strict=True))


def dominates(case, better, worse):
    return better != worse and all(
        case.rank(client, better[client]) <= case.rank(client, worse[client]) for client in worse
    )


def efficient(case, matching):
    return not any(dominates(case, other, matching) for other in feasible_matchings(case))


def blocking_pairs(case, matching):
    def wanted(client, server):
        members = [other for other in matching if matching[other] == server]
        above = case.priorities[server][: case.priorities[server].index(client)]
        return len(members) < case.capacities[server] or any(m not in above for m in members)

    return [
        (client, server)
        for client in matching
        for server in case.options(client)
        if case.rank(client, server) < case.rank(client, matching[client])
        and wanted(client, server)
    ]


def ttc_in_random_order(case, rng):
    """Clear one cycle, or send off one exhausted client, at a time, picked by lot."""
    seats, remaining = dict(case.capacities), list(case.preferences)
    matching = dict.fromkeys(remaining)
    while remaining:
        path, client = {}, rng.choice(remaining)
        while client not in path:
            server = path[client] = next((s for s in case.options(client) if seats[s]), None)
            if server is not None:
                client = next(c for c in case.priorities[server] if c in remaining)
        for trader in list(path)[list(path).index(client) :]:
            remaining.remove(trader)
            matching[trader] = path[trader]
            if path[trader] is not None:
                seats[path[trader]] -= 1
    return matching


def immediate_acceptance(case, skips):
    seats, matching = dict(case.capacities), dict.fromkeys(case.preferences)
    for step in range(len(seats)):
        applications = {}
        for client in (c for c in matching if matching[c] is None):
            options = case.options(client)
            options = [s for s in options if seats[s]] if skips else options[step:]
            applications[client] = options[0] if options else None
        for server, priority in case.priorities.items():
            for client in [c for c in priority if applications.get(c) == server][: seats[server]]:
                matching[client] = server
                seats[server] -= 1
    return matching
