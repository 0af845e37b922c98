"""A market: who ranks whom, and how many seats there are."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scopefl.errors import InputError
from scopefl.matching.arrays import Counts, Floats, Indices, conversion, frozen
from scopefl.matching.arrays.conversion import Lottery, drawn_priorities
from scopefl.matching.arrays.ranked_lists import (
    RankedLists,
    Ranks,
    index_ranks,
    mutual_lists,
    rank_by_score,
    rank_rows_by_score,
)
from scopefl.matching.arrays.sides import Name, Side
from scopefl.matching.views import Table, Viewable, listed, shown
from scopefl.system.messages import counted

if TYPE_CHECKING:
    import pandas as pd

Lists: TypeAlias = "Mapping[Name, Sequence[Name]] | pd.Series[Any] | pd.DataFrame"
Capacities: TypeAlias = "Mapping[Name, int] | ArrayLike"


class Market(Viewable):
    """A market of clients that rank servers, and servers that rank clients and have seats.

    It is immutable. Names are any hashable values but None. Lists may be short or empty: a client
    and a server can match only if each lists the other. Attributes with a leading underscore are
    shared with the rest of this package only.

    Args:
        preferences: ``{client: [servers, best first]}``, or a DataFrame with a row of choices
            for each client.
        priorities: ``{server: [clients, best first]}``, likewise. Without it, every server
            accepts every client in a random order. The servers are then those that
            ``capacities`` names or, if it is one number, those that the clients list.
        capacities: ``{server: seats}``, or one number for all.
        lottery: Whether that order is "shared" by all servers, or "each" draws its own.
        seed: The seed for that order.
    """

    def __init__(
        self,
        preferences: Lists,
        priorities: Lists | None = None,
        capacities: Capacities = 1,
        *,
        lottery: Lottery = "shared",
        seed: int | Sequence[int] = 0,
    ) -> None:
        by_client = conversion.as_mapping(preferences, "preferences")
        self._clients = Side("client", by_client)
        if priorities is None:
            self._servers = conversion.implied_servers(by_client.values(), capacities)
            self._priorities = drawn_priorities(self._clients, self._servers, lottery, seed)
        else:
            by_server = conversion.as_mapping(priorities, "priorities")
            self._servers = Side("server", by_server)
            self._priorities = conversion.named_lists(
                by_server.values(), self._servers, self._clients
            )
        self._preferences = conversion.named_lists(by_client.values(), self._clients, self._servers)
        self._capacities = conversion.capacity_array(capacities, self._servers)

    @classmethod
    def from_arrays(
        cls,
        preferences: ArrayLike,
        priorities: ArrayLike,
        capacities: Capacities,
        *,
        clients: Iterable[Name] | None = None,
        servers: Iterable[Name] | None = None,
    ) -> Market:
        """Build a market from rows of indices, best first and padded at the end with -1.

        Args:
            preferences: A row of servers for each client.
            priorities: A row of clients for each server.
            capacities: One number of seats, or one for each server.
            clients: The clients' names. By default, their indices.
            servers: The servers' names, likewise.

        Returns:
            The market, which holds copies of the arrays.
        """
        by_client = conversion.as_integers(preferences, "preferences", ndim=2)
        by_server = conversion.as_integers(priorities, "priorities", ndim=2)
        client_side = _side("client", clients, len(by_client))
        server_side = _side("server", servers, len(by_server))
        return assemble(
            client_side,
            server_side,
            conversion.padded_lists(by_client, client_side, server_side),
            conversion.padded_lists(by_server, server_side, client_side),
            conversion.capacity_array(capacities, server_side),
        )

    @classmethod
    def from_scores(
        cls,
        client_scores: ArrayLike,
        server_scores: ArrayLike,
        capacities: Capacities,
        seed: int | Sequence[int] = 0,
        *,
        clients: Iterable[Name] | None = None,
        servers: Iterable[Name] | None = None,
    ) -> Market:
        """Build a market from two clients x servers matrices. Higher is better; NaN is unlisted.

        Args:
            client_scores: Each client ranks by its row.
            server_scores: Each server ranks by its column.
            capacities: One number of seats, or one for each server.
            seed: Each agent breaks its ties by a lottery of its own, whose draws depend only on
                this and the shape.
            clients: The clients' names. By default, the labels of ``client_scores`` if it is a
                DataFrame, and otherwise their indices.
            servers: The servers' names, likewise.

        Returns:
            The market.
        """
        n_clients, n_servers = conversion.as_floats(client_scores, "client_scores").shape
        if conversion.is_pandas(client_scores, "DataFrame"):
            frame: Any = client_scores
            clients = frame.index if clients is None else clients
            servers = frame.columns if servers is None else servers
        sides = _side("client", clients, n_clients), _side("server", servers, n_servers)
        rng = conversion.generator(seed)
        return assemble(
            *sides,
            rank_by_score(conversion.score_matrix(client_scores, "client_scores", *sides), rng),
            rank_by_score(conversion.score_matrix(server_scores, "server_scores", *sides).T, rng),
            conversion.capacity_array(capacities, sides[1]),
        )

    @property
    def clients(self) -> Sequence[Name]:
        """The clients' names. A client's index is its position here."""
        return self._clients.names

    @property
    def servers(self) -> Sequence[Name]:
        """The servers' names. A server's index is its position here."""
        return self._servers.names

    @property
    def capacities(self) -> Counts:
        """The seats of each server, by index. Read-only."""
        return self._capacities

    def preference_row(self, client: int) -> Indices:
        """Return the indices of the servers that the ``client`` at this index lists, best first."""
        return self._preferences.row(client)

    def priority_row(self, server: int) -> Indices:
        """Return the indices of the clients that the ``server`` at this index lists, best first."""
        return self._priorities.row(server)

    def preferences_of(self, client: Name) -> list[Name]:
        """Return the names of the servers that a ``client`` lists, best first."""
        return self._servers.named(self.preference_row(self._clients.index(client)))

    def priorities_of(self, server: Name) -> list[Name]:
        """Return the names of the clients that a ``server`` lists, best first."""
        return self._clients.named(self.priority_row(self._servers.index(server)))

    def with_preferences(self, client: Name, servers: Sequence[Name]) -> Market:
        """Return a new market, in which ``client`` reports the list ``servers``, best first."""
        index = self._clients.index(client)
        row = conversion.named_lists([servers], Side("client", [client]), self._servers).items
        preferences = self._preferences.with_row(index, row)
        return assemble(
            self._clients, self._servers, preferences, self._priorities, self._capacities
        )

    def to_frames(self) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series[int]]:
        """Return the preferences, priorities and capacities by name, as ``Market`` takes them."""
        import pandas as pd

        def frame(side: Side, choices: Callable[[Name], list[Name]]) -> pd.DataFrame:
            rows = [dict(enumerate(choices(name), start=1)) for name in side.names]
            return pd.DataFrame(rows, side.to_index(), dtype=object)

        return (
            frame(self._clients, self.preferences_of),
            frame(self._servers, self.priorities_of),
            pd.Series(self.capacities, self._servers.to_index(), name="capacity", copy=True),
        )

    def _view(self) -> tuple[str, list[Table]]:
        def choices(row: Indices, names: Sequence[Name]) -> str:
            return listed((names[index] for index in row), len(row))

        clients = (
            [shown(name), choices(self.preference_row(i), self.servers)]
            for i, name in enumerate(self.clients)
        )
        servers = (
            [shown(name), str(self.capacities[j]), choices(self.priority_row(j), self.clients)]
            for j, name in enumerate(self.servers)
        )
        n_clients, n_servers = len(self.clients), len(self.servers)
        sizes = {"client": n_clients, "server": n_servers, "seat": sum(self.capacities.tolist())}
        return f"Market: {', '.join(counted(n, noun) for noun, n in sizes.items())}", [
            Table(["client", "preferences"], clients, n_clients),
            Table(["server", "seats", "priorities"], servers, n_servers),
        ]

    @cached_property
    def _ranks(self) -> Ranks:
        """The rank of each client at each server that it lists."""
        return index_ranks(self._preferences, self._priorities)

    @cached_property
    def _mutual(self) -> RankedLists:
        """For each client, the servers that it lists and that list it."""
        return mutual_lists(self._preferences, self._priorities)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Market):
            return NotImplemented
        return self is other or (
            self._clients.equals(other._clients)
            and self._servers.equals(other._servers)
            and self._preferences.equals(other._preferences)
            and self._priorities.equals(other._priorities)
            and np.array_equal(self._capacities, other._capacities)
        )

    def __hash__(self) -> int:
        return hash((len(self.clients), len(self._preferences.items), self._capacities.tobytes()))

    def __reduce__(self) -> tuple[Any, ...]:
        sides = self._clients, self._servers
        return assemble, (*sides, self._preferences, self._priorities, self._capacities)


def _side(kind: str, names: Iterable[Name] | None, count: int) -> Side:
    side = Side(kind, range(count) if names is None else names)
    if len(side) != count:
        raise InputError(f"there are {len(side)} names for {count} {kind}s")
    return side


def market_within(
    options: Indices, client_scores: Floats, server_scores: Floats, capacities: Counts, seed: int
) -> Market:
    """Build a market from scores for only some servers of each client.

    ``options`` has the server that each cell of the two tables of scores is for.
    """
    rng = conversion.generator(seed)
    by_client = rank_by_score(client_scores, rng)
    owners = np.repeat(np.arange(len(options)), by_client.lengths())
    return assemble(
        _side("client", None, len(options)),
        _side("server", None, len(capacities)),
        RankedLists.of(by_client.lengths(), options[owners, by_client.items]),
        rank_rows_by_score(server_scores, options, len(capacities), rng),
        capacities,
    )


def assemble(
    clients: Side,
    servers: Side,
    preferences: RankedLists,
    priorities: RankedLists,
    capacities: Counts,
) -> Market:
    """Build a market from parts that are already checked."""
    market = Market.__new__(Market)
    market._clients, market._servers = clients, servers
    market._preferences, market._priorities = preferences, priorities
    market._capacities = frozen(capacities)
    return market
