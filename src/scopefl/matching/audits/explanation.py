"""Why a client did not get each server that it prefers to its own."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from scopefl.matching.arrays import NOBODY
from scopefl.matching.arrays.ranked_lists import UNLISTED
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching, MatchingLike, matching_in
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.wording import counted

Reason = Literal["not_listed", "no_seats", "outranked", "passed_over", "free_seat"]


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
        [_missed(outcome, index, better) for better in market.preference_row(index)[:rank]],
    )


def _missed(matching: Matching, client: int, server: int) -> MissedChoice:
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
