"""Check whether a matching is feasible, stable and efficient, and explain a client's result."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from scopefl.matching.arrays import NOBODY, Counts, Indices
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, rank_at
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching, MatchingLike, matching_in
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.compiled import kernel
from scopefl.system.messages import counted

Reason = Literal["not_listed", "no_seats", "outranked", "passed_over", "free_seat"]


class Move(NamedTuple):
    """One step of an improving trade: ``client`` leaves ``old``, or None, for server ``new``."""

    client: Name
    old: Name | None
    new: Name


def audit(market: Market, matching: MatchingLike) -> "Audit":
    """Check whether a matching is feasible, stable and Pareto efficient.

    Args:
        market: The market whose lists count.
        matching: A ``Matching``, or ``{client: server}``.

    Returns:
        The findings, with a witness for each that fails.
    """
    return Audit(matching_in(market, matching))


class Audit(Viewable):
    """The findings of ``audit`` on a ``matching``. Each is computed when it is first read."""

    def __init__(self, matching: Matching) -> None:
        self.matching = matching
        self._market = market = matching.market
        self._assignment = assignment = matching.assignment
        self._matched = assignment != NOBODY
        self._load = np.bincount(assignment[self._matched], minlength=len(market.servers))
        self._preference_ranks = matching._preference_ranks
        self._priority_ranks = matching._priority_ranks

    @cached_property
    def violations(self) -> list[str]:
        """Each capacity that is exceeded and each list that is ignored, in words."""
        clients, servers = self._market._clients, self._market._servers
        found = [
            f"{servers.label(server)} has capacity {self._market.capacities[server]} "
            f"but is given {self._load[server]}"
            for server in np.flatnonzero(self._load > self._market.capacities)
        ]
        for ranks, fault in (
            (self._preference_ranks, "which it does not list"),
            (self._priority_ranks, "which does not list it"),
        ):
            found += [
                f"{clients.label(client)} is at {servers.label(self._assignment[client])}, {fault}"
                for client in np.flatnonzero(self._matched & (ranks == UNLISTED))
            ]
        return found

    @property
    def feasible(self) -> bool:
        """Whether every matched pair list each other, and no server is over its capacity."""
        return not self.violations

    @cached_property
    def blocking_pairs(self) -> list[tuple[Name, Name]]:
        """Each (client, server) that would rather have each other than what they have.

        They list each other, the client prefers the server to its own, and the server has a free
        seat or a client that it ranks lower.
        """
        clients, servers = self._blocking
        names = self._market._clients.named(clients), self._market._servers.named(servers)
        return list(zip(*names, strict=True))

    @property
    def blocking_count(self) -> int:
        """The number of blocking pairs, without the cost of naming them."""
        return len(self._blocking[0])

    @property
    def stable(self) -> bool:
        """Whether the matching is feasible and has no blocking pair."""
        return self.feasible and not self.blocking_count

    @cached_property
    def improving_trade(self) -> list[Move]:
        """Moves that make each mover better off and leave all other clients where they are.

        It is one move to a free seat, or a cycle of swaps; any improvement contains one of the
        two. It is empty if the matching is efficient, or is not feasible.
        """
        if not self.feasible:
            return []
        market, envy = self._market, self._envy
        to_free_seat = np.flatnonzero((self._load < market.capacities)[envy.servers])
        moves = [(envy.clients[k], envy.servers[k]) for k in to_free_seat[:1]]
        servers = [*market.servers, None]
        return [
            Move(market.clients[client], servers[self._assignment[client]], servers[server])
            for client, server in moves or _trading_cycle(envy, self._assignment, len(self._load))
        ]

    @property
    def pareto_efficient(self) -> bool:
        """Whether it is feasible, and no feasible matching helps a client and harms no client."""
        return self.feasible and not self.improving_trade

    @property
    def matched(self) -> int:
        """The number of clients that have a server."""
        return int(self._matched.sum())

    @property
    def rank_distribution(self) -> dict[int, int]:
        """``{k: the number of clients that get their k-th choice}``, from 1, without zeros."""
        listed = self._preference_ranks[self._preference_ranks != UNLISTED]
        ranks, counts = np.unique(listed + 1, return_counts=True)
        return dict(zip(ranks.tolist(), counts.tolist(), strict=True))

    @property
    def mean_rank(self) -> float:
        """The mean rank, from 1, that matched clients give to their servers. NaN if none."""
        return _mean_rank(self._preference_ranks)

    @property
    def mean_priority(self) -> float:
        """The mean rank, from 1, that servers give to their clients. NaN if none."""
        return _mean_rank(self._priority_ranks)

    def _view(self) -> tuple[str, list[Table]]:
        def verdict(holds: bool, witness: str) -> str:
            return "yes" if holds else f"no: {witness if self.feasible else 'it is not feasible'}"

        market, ranks = self._market, self.rank_distribution
        pairs = (
            f"({shown(market.clients[client])}, {shown(market.servers[server])})"
            for client, server in zip(*self._blocking, strict=True)
        )
        count = self.blocking_count
        blocked = f"{counted(count, 'blocking pair')}: {listed(pairs, count)}"
        findings = [
            ["feasible", "yes" if self.feasible else "no"],
            ["stable", verdict(self.stable, blocked)],
            ["Pareto efficient", verdict(self.pareto_efficient, "see the improving trade")],
        ]
        if ranks:
            findings += [
                ["mean rank", f"{self.mean_rank:.2f}"],
                ["mean priority", f"{self.mean_priority:.2f}"],
            ]
        moves = ([shown(name) for name in move] for move in self.improving_trade)
        return f"Audit: {self.matched:,} of {counted(len(market.clients), 'client')} matched", [
            Table([], findings),
            Table(["violation"], ([text] for text in self.violations), len(self.violations)),
            Table(["improving trade", "from", "to"], moves, len(self.improving_trade)),
            Table(["rank", "clients"], ([str(k), f"{n:,}"] for k, n in ranks.items()), len(ranks)),
        ]

    @cached_property
    def _envy(self) -> "Envy":
        preferences = self._market._preferences
        n_better = np.minimum(self._preference_ranks, preferences.lengths())
        return _find_envy(preferences, self._market._ranks, n_better)

    @cached_property
    def _blocking(self) -> tuple[Indices, Indices]:
        """The clients and the servers of the blocking pairs, by index."""
        # A server wants any client that it ranks above this bar.
        bar = np.where(self._load < self._market.capacities, UNLISTED, NOBODY).astype(np.int32)
        np.maximum.at(bar, self._assignment[self._matched], self._priority_ranks[self._matched])
        blocks = self._envy.ranks < bar[self._envy.servers]
        return self._envy.clients[blocks], self._envy.servers[blocks]


def _mean_rank(ranks: Indices) -> float:
    listed = ranks[ranks != UNLISTED]
    return float(listed.mean()) + 1 if len(listed) else float("nan")


class Envy(NamedTuple):
    """Each pair of a client and a server that it prefers to its own and that lists it.

    Pairs come by client, then best first. ``ranks`` has the client's rank at that server.
    """

    clients: Indices
    servers: Indices
    ranks: Indices


@kernel
def _find_envy(preferences: RankedLists, ranks: Ranks, n_better: Counts) -> Envy:
    """Find the envy among the first ``n_better[client]`` servers of each client's list."""
    clients, servers, standings = np.empty((3, n_better.sum()), np.int32)
    count = 0
    for client, start in enumerate(preferences.offsets[:-1]):
        for entry in range(start, start + n_better[client]):
            server = preferences.items[entry]
            rank = rank_at(ranks, client, server, entry)
            if rank != UNLISTED:
                clients[count], servers[count], standings[count] = client, server, rank
                count += 1
    return Envy(clients[:count], servers[:count], standings[:count])


def _trading_cycle(envy: Envy, assignment: Indices, n_servers: int) -> list[tuple[int, int]]:
    """Find moves (client, server) round a cycle in which each client gets a better seat.

    In the graph searched, a client points to the servers that it envies, and a server to its
    clients. The list is empty if there is no cycle.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order, connected_components

    n_clients = len(assignment)
    matched = np.flatnonzero(assignment != NOBODY)
    members = matched[np.argsort(assignment[matched], kind="stable")]
    degrees = np.append(
        np.bincount(envy.clients, minlength=n_clients),
        np.bincount(assignment[matched], minlength=n_servers),
    )
    offsets, heads = RankedLists.of(degrees, np.append(envy.servers + n_clients, members))
    graph = csr_array((np.ones(len(heads)), heads.copy(), offsets.copy()), (len(degrees),) * 2)

    _, component = connected_components(graph, connection="strong")
    traders = matched[component[matched] == component[n_clients + assignment[matched]]]
    if not len(traders):
        return []
    # The shortest way from a client to its own server makes a trade that is easy to check.
    first = int(traders[0])
    _, came_from = breadth_first_order(graph, first)
    moves: list[tuple[int, int]] = []
    client = first
    while not moves or client != first:
        server = int(assignment[client])
        client = int(came_from[n_clients + server])
        moves.append((client, server))
    return moves[::-1]


class MissedChoice(NamedTuple):
    """A server that the client prefers to its own, and what stood in the way.

    The ``reason`` is the first of these that holds. "not_listed": the server does not list the
    client. "no_seats": its capacity is 0. "free_seat": it is not full. "passed_over": it took
    clients that it ranks lower, who are ``lower``. "outranked": it ranks all its clients higher.

    ``priority`` is the client's place on the server's list, and ``cutoff`` is the last place on
    it that got a seat. Both count from 1, and are None if there is no such place.
    """

    server: Name
    reason: Reason
    priority: int | None
    cutoff: int | None
    lower: list[Name]


@dataclass(frozen=True, repr=False)
class Explanation(Viewable):
    """The ``server`` of a ``client``, its ``rank`` from 1, and the better ones it ``missed``."""

    client: Name
    server: Name | None
    rank: int | None
    missed: list[MissedChoice]

    def _view(self) -> tuple[str, list[Table]]:
        client = shown(self.client)
        if self.server is None:
            outcome = "is unmatched" if self.missed else "lists no server, and so is unmatched"
        elif self.rank is None:
            outcome = f"has {shown(self.server)}, which is not on the client's list"
        else:
            choice = "the first choice" if self.rank == 1 else f"choice {self.rank}"
            outcome = f"has {shown(self.server)}, {choice}"
        rows = [
            [str(rank), shown(choice.server), _in_words(choice, client)]
            for rank, choice in enumerate(self.missed, start=1)
        ]
        return f"{client} {outcome}", [
            Table(["choice", "server", "why not"], rows, limit=len(rows))
        ]


def explain(market: Market, matching: MatchingLike, client: Name) -> Explanation:
    """Say why a client did not get each server that it prefers to its own.

    The reasons "passed_over" and "free_seat" mark blocking pairs, so a stable matching has neither.

    Args:
        market: The clients, the servers, their lists and the seats.
        matching: Any matching of it, or ``{client: server}``.
        client: The client's name.

    Returns:
        A reason for each such server.
    """
    outcome, index = matching_in(market, matching), market._clients.index(client)
    server, rank = outcome.assignment[index], int(outcome._preference_ranks[index])
    return Explanation(
        market.clients[index],
        None if server == NOBODY else market.servers[server],
        None if rank == UNLISTED else rank + 1,
        [_missed_choice(outcome, index, better) for better in market.preference_row(index)[:rank]],
    )


def _missed_choice(matching: Matching, client: int, server: int) -> MissedChoice:
    market = matching.market
    assigned = np.flatnonzero(matching.assignment == server)
    assigned = assigned[np.argsort(matching._priority_ranks[assigned], kind="stable")]
    ranks = matching._priority_ranks[assigned]
    cutoff = max((rank + 1 for rank in ranks.tolist() if rank != UNLISTED), default=None)
    places = np.flatnonzero(market.priority_row(server) == client)
    if not len(places):
        return MissedChoice(market.servers[server], "not_listed", None, cutoff, [])

    lower = market._clients.named(assigned[ranks > places[0]])
    reason: Reason = "passed_over" if lower else "outranked"
    if not market.capacities[server]:
        reason = "no_seats"
    elif len(assigned) < market.capacities[server]:
        reason = "free_seat"
    return MissedChoice(market.servers[server], reason, int(places[0]) + 1, cutoff, lower)


def _in_words(choice: MissedChoice, client: str) -> str:
    standing = f"{client} is number {choice.priority} on its list"
    lower = f"{counted(len(choice.lower), 'client')} that it ranks lower"
    return {
        "not_listed": f"it does not list {client}",
        "no_seats": "it has no seats",
        "free_seat": "it has a free seat, which this matching leaves unused",
        "outranked": f"it is full: {standing}, and its last seat went to number {choice.cutoff}",
        "passed_over": f"it is full: {standing}, yet it has {lower}: "
        f"{listed(choice.lower, len(choice.lower))}",
    }[choice.reason]
