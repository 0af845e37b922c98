"""Search for clients that get a better server by reporting a false list."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import permutations
from typing import NamedTuple

import numpy as np

from scopefl.matching.arrays import NOBODY
from scopefl.matching.arrays.conversion import as_count, generator
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.outcome import Mechanism, matching_in
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.messages import counted

_MOST_TRIES = 10_000
_MOST_ENTRIES_READ = 10**9


class Misreport(NamedTuple):
    """A profitable lie: by sending ``report``, the ``client`` gets ``new`` in place of ``old``.

    ``gain`` is the number of places that it rises on its true list, where being unmatched (None)
    comes just after the last server.
    """

    client: Name
    report: list[Name]
    old: Name | None
    new: Name | None
    gain: int


@dataclass(frozen=True, repr=False)
class MisreportSearch(Viewable):
    """The result of a search: ``misreports`` has the best lie found for each client that gains.

    If the search is ``exhaustive``, no other client searched can gain. If not, it is a sample,
    and the count is a lower bound. ``tries`` is the number of false lists that were run.
    """

    misreports: list[Misreport]
    exhaustive: bool
    tries: int

    def _view(self) -> tuple[str, list[Table]]:
        gainers = counted(len(self.misreports), "client")
        if self.exhaustive:
            verdict = f"{gainers if self.misreports else 'No client'} can gain by misreporting"
        elif self.misreports:
            verdict = f"At least {gainers} can gain by misreporting"
        else:
            verdict = "No profitable misreport found"
        method = "exhaustive search" if self.exhaustive else "sampled search"
        rows = (
            [shown(client), listed(report, len(report)), shown(new), shown(old), str(gain)]
            for client, report, old, new, gain in self.misreports
        )
        header = ["client", "reports", "gets", "in place of", "places gained"]
        headline = f"{verdict} ({method}, {counted(self.tries, 'list')} tried)"
        return headline, [Table(header, rows, len(self.misreports))]


def search_misreports(
    market: Market,
    mechanism: Mechanism,
    *,
    clients: Iterable[Name] | None = None,
    max_tries: int | None = None,
    seed: int | Sequence[int] = 0,
) -> MisreportSearch:
    """Run a mechanism on false lists of one client at a time, the others telling the truth.

    The search is exhaustive, over every order of every subset of the servers, if that takes at
    most ``max_tries`` runs. Otherwise the clients take turns until the tries are spent: each moves
    a better server to the front, then cuts its list short, then tries random lists.

    Args:
        market: The true lists.
        mechanism: Any function from a market to a matching that gives the same answer each
            time.
        clients: Those to search. By default, all.
        max_tries: By default 10,000, and fewer if the lists hold over 100,000 entries.
        seed: The seed for the random lists.

    Returns:
        The best lie that was found for each client.
    """
    if max_tries is None:
        entries = len(market._preferences.items) + len(market._priorities.items)
        max_tries = max(1, min(_MOST_TRIES, _MOST_ENTRIES_READ // max(entries, 1)))
    max_tries = as_count(max_tries, "max_tries", least=1)
    rng = generator(seed)
    truthful = matching_in(market, mechanism(market)).assignment
    names = market.clients if clients is None else clients
    without_first_choice = [
        client
        for client in sorted({market._clients.index(name) for name in names})
        if _place(market, client, truthful[client]) > 0
    ]
    exhaustive = _every_list_fits(len(without_first_choice), len(market.servers), max_tries)

    def reports_of(client: int) -> Iterator[Sequence[int]]:
        if exhaustive:
            return _every_list(len(market.servers))
        return _likely_lists(market, client, _place(market, client, truthful[client]), rng)

    turns = deque(
        (client, reports_of(client)) for client in rng.permutation(without_first_choice).tolist()
    )
    best: dict[int, Misreport] = {}
    servers = [*market.servers, None]
    tries = 0
    while turns and tries < max_tries:
        client, reports = turns.popleft()
        indices = next(reports, None)
        if indices is None:
            continue
        tries += 1
        name, report = market.clients[client], market._servers.named(indices)
        reported = market.with_preferences(name, report)
        old, new = truthful[client], matching_in(reported, mechanism(reported)).assignment[client]
        place = _place(market, client, new)
        gain = _place(market, client, old) - place
        if gain > (best[client].gain if client in best else 0):
            best[client] = Misreport(name, report, servers[old], servers[new], gain)
        if place > 0:
            turns.append((client, reports))
    return MisreportSearch([best[client] for client in sorted(best)], exhaustive, tries)


def _place(market: Market, client: int, server: int) -> int:
    """Return an outcome's place on the client's true list. An unlisted server is the worst."""
    outcomes = [*market.preference_row(client).tolist(), NOBODY]
    return outcomes.index(server) if server in outcomes else len(outcomes)


def _every_list_fits(n_clients: int, n_servers: int, max_tries: int) -> bool:
    """Return whether trying every list for every client takes at most ``max_tries`` runs."""
    lists_each = 1
    for size in range(1, n_servers + 1):
        lists_each = 1 + size * lists_each
        if lists_each > max_tries:
            break
    return n_clients * lists_each <= max_tries


def _every_list(n_servers: int) -> Iterator[Sequence[int]]:
    """Yield every list, shortest first, so that the misreport found is the simplest."""
    for length in range(n_servers + 1):
        yield from permutations(range(n_servers), length)


def _likely_lists(
    market: Market, client: int, place: int, rng: np.random.Generator
) -> Iterator[Sequence[int]]:
    """Yield false lists, starting with those most likely to pay.

    Promotion pays under immediate acceptance, and truncation when servers propose.
    """
    truth = market.preference_row(client).tolist()
    for better in range(1, min(place, len(truth))):
        yield [truth[better], *truth[:better], *truth[better + 1 :]]
    for length in range(place, 0, -1):
        yield truth[:length]
    while True:
        shuffled = rng.permutation(len(market.servers))
        yield shuffled[: rng.integers(len(shuffled) + 1)].tolist()
