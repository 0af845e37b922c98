"""Deferred acceptance (Gale and Shapley, 1962), and immediate acceptance.

The latter is the Boston mechanism, or its variant with skips (Harless, 2014). In all three, each
receiver holds a shortlist of its best proposals.
"""

from typing import Literal, NamedTuple

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Counts, Flags, Indices
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, index_ranks, rank_at
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching
from scopefl.system.compiled import inlined, kernel


class Shortlists(NamedTuple):
    """The proposals that each receiver holds.

    ``held`` marks entries of the receivers' lists, and ``worst`` is each one's lowest held rank.
    """

    offsets: Counts
    held: Flags
    worst: Indices
    seats: Counts

    @classmethod
    def empty(cls, receivers: RankedLists, seats: Counts) -> "Shortlists":
        """Return the shortlists before any proposal."""
        held = np.zeros(len(receivers.items), np.bool_)
        return cls(receivers.offsets, held, np.full(len(seats), NOBODY, np.int32), seats.copy())


@inlined
def _would_hold(shortlists: Shortlists, receiver: int, rank: int) -> bool:
    """Return whether the receiver has a free seat, or holds a proposer that it ranks lower."""
    return bool(shortlists.seats[receiver] > 0 or rank < shortlists.worst[receiver])


@inlined
def _hold(shortlists: Shortlists, receiver: int, rank: int) -> int:
    """Hold the proposer of this rank. Return the rank that is dropped to make room, or NOBODY.

    Once a receiver is full its worst rank only improves, so all the scans add up to one pass.
    """
    start = shortlists.offsets[receiver]
    worst: int = shortlists.worst[receiver]
    shortlists.held[start + rank] = True
    if shortlists.seats[receiver] > 0:
        shortlists.seats[receiver] -= 1
        shortlists.worst[receiver] = max(worst, rank)
        return NOBODY
    shortlists.held[start + worst] = False
    next_worst = worst - 1
    while not shortlists.held[start + next_worst]:
        next_worst -= 1
    shortlists.worst[receiver] = next_worst
    return worst


def da(market: Market, proposing: Literal["clients", "servers"] = "clients") -> Matching:
    """Find the stable matching that is best for one side, by deferred acceptance.

    1. A proposer with a vacancy proposes to the next agent on its list.
    2. The receiver holds its best proposers, as many as it has seats, and rejects the rest.
    3. When nobody can propose, the held proposals become final.

    It is strategy-proof for clients when they propose. It need not be Pareto efficient for them.

    Args:
        market: The clients, the servers, their lists and the seats.
        proposing: That side: "clients" or "servers".

    Returns:
        The matching.
    """
    preferences, priorities = market._preferences, market._priorities
    one_each = np.ones(len(market.clients), np.int64)
    if proposing == "clients":
        shortlists = Shortlists.empty(priorities, market.capacities)
        _propose(preferences, priorities, market._ranks, one_each, shortlists)
        servers, clients = priorities.pairs_at(np.flatnonzero(shortlists.held))
    elif proposing == "servers":
        shortlists = Shortlists.empty(preferences, one_each)
        ranks = index_ranks(priorities, preferences)
        _propose(priorities, preferences, ranks, market.capacities.copy(), shortlists)
        clients, servers = preferences.pairs_at(np.flatnonzero(shortlists.held))
    else:
        raise InputError(f"proposing must be 'clients' or 'servers', not {proposing!r}")
    assignment = np.full(len(market.clients), NOBODY, np.int32)
    assignment[clients] = servers
    return Matching(market, assignment)


@kernel
def _propose(
    proposers: RankedLists,
    receivers: RankedLists,
    ranks: Ranks,
    vacancies: Counts,
    shortlists: Shortlists,
) -> None:
    """Fill one vacancy at a time; whoever is dropped for it proposes next."""
    next_entry = proposers.offsets[:-1].copy()
    for first in range(len(vacancies)):
        for _ in range(min(vacancies[first], proposers.offsets[first + 1] - next_entry[first])):
            proposer = first
            entry, end = next_entry[proposer], proposers.offsets[proposer + 1]
            while entry < end:
                receiver = proposers.items[entry]
                rank = rank_at(ranks, proposer, receiver, entry)
                entry += 1
                if rank == UNLISTED or not _would_hold(shortlists, receiver, rank):
                    continue
                dropped = _hold(shortlists, receiver, rank)
                if dropped == NOBODY:
                    break
                next_entry[proposer] = entry
                proposer = receivers.items[receivers.offsets[receiver] + dropped]
                entry, end = next_entry[proposer], proposers.offsets[proposer + 1]
            next_entry[proposer] = entry


def ias(market: Market) -> Matching:
    """Match by immediate acceptance with skips: Pareto efficient, but open to manipulation.

    1. All unmatched clients apply at once, each to its best server that lists it and has a seat.
    2. Each server accepts its best applicants, as many as it has seats left, for good. Repeat.

    Args:
        market: The clients, the servers, their lists and the seats.

    Returns:
        The matching.
    """
    return _immediate_acceptance(market, skip_full=True)


def boston(market: Market) -> Matching:
    """Match by the Boston mechanism: as ``ias``, but applying to a full server costs a step.

    In step k, each unmatched client applies to its k-th choice among the servers that list it.

    Args:
        market: The clients, the servers, their lists and the seats.

    Returns:
        The matching.
    """
    return _immediate_acceptance(market, skip_full=False)


def _immediate_acceptance(market: Market, skip_full: bool) -> Matching:
    shortlists = Shortlists.empty(market._priorities, market.capacities)
    return Matching(market, _apply(market._preferences, market._ranks, shortlists, skip_full))


@kernel
def _apply(
    preferences: RankedLists, ranks: Ranks, shortlists: Shortlists, skip_full: bool
) -> Indices:
    """Run the steps of immediate acceptance, in time linear in the length of the lists."""
    n_waiting = len(preferences.offsets) - 1
    next_entry = preferences.offsets[:-1].copy()
    assignment = np.full(n_waiting, NOBODY, np.int32)
    waiting = np.arange(n_waiting)
    applications = np.empty((n_waiting, 3), np.int32)

    while n_waiting:
        # All choose before any is answered: a seat that goes in this step still looks free.
        n_applications = 0
        for client in waiting[:n_waiting]:
            for entry in range(next_entry[client], preferences.offsets[client + 1]):
                server = preferences.items[entry]
                if skip_full and shortlists.seats[server] == 0:
                    continue
                rank = rank_at(ranks, client, server, entry)
                if rank != UNLISTED:
                    next_entry[client] = entry + 1
                    applications[n_applications, 0] = client
                    applications[n_applications, 1] = server
                    applications[n_applications, 2] = rank
                    n_applications += 1
                    break

        for k in range(n_applications):
            server, rank = applications[k, 1], applications[k, 2]
            if _would_hold(shortlists, server, rank):
                _hold(shortlists, server, rank)

        n_waiting = 0
        for k in range(n_applications):
            client, server, rank = applications[k, 0], applications[k, 1], applications[k, 2]
            if shortlists.held[shortlists.offsets[server] + rank]:
                # Off the shortlist, so that no later applicant can take this seat.
                shortlists.held[shortlists.offsets[server] + rank] = False
                shortlists.worst[server] = NOBODY
                assignment[client] = server
            else:
                waiting[n_waiting] = client
                n_waiting += 1
    return assignment
