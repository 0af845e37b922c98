"""A matching: the server, if any, that each client of a market gets."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Indices, conversion, frozen
from scopefl.matching.arrays.ranked_lists import UNLISTED, preference_ranks, priority_ranks
from scopefl.matching.arrays.sides import Name
from scopefl.matching.market import Market
from scopefl.matching.views import Table, Viewable, shown
from scopefl.system.messages import counted

if TYPE_CHECKING:
    import pandas as pd


class Matching(Viewable):
    """An assignment of a market's clients to its servers. It is immutable.

    Args:
        market: The market.
        assignment: A server's index for each client, or -1 for an unmatched one. Only its
            shape and range are checked here: ``audit`` says whether it respects lists and
            capacities.
    """

    def __init__(self, market: Market, assignment: ArrayLike) -> None:
        servers = conversion.as_integers(assignment, "an assignment", ndim=1)
        if len(servers) != len(market.clients):
            raise InputError(
                f"the assignment has {len(servers)} entries for {len(market.clients)} clients"
            )
        for client in np.flatnonzero((servers < NOBODY) | (servers >= len(market.servers)))[:1]:
            raise InputError(
                f"{market._clients.label(client)} is assigned index {servers[client]}, but there "
                f"are {len(market.servers)} servers: indices start at 0, and -1 is unmatched"
            )
        self._market = market
        self._assignment = frozen(servers.astype(np.int32))

    @classmethod
    def from_dict(cls, market: Market, mapping: Mapping[Name, Name] | pd.Series[Any]) -> Matching:
        """Build a matching from names.

        Args:
            market: The market.
            mapping: ``{client: server}``. A client that is left out, or has None, is unmatched.

        Returns:
            The matching.
        """
        pairs: Any = mapping
        if conversion.is_pandas(pairs, "Series"):
            pairs = pairs.dropna()
        assignment = np.full(len(market.clients), NOBODY, np.int32)
        for client, server in conversion.as_mapping(pairs, "a matching").items():
            index = market._clients.index(client)
            if server is not None:
                assignment[index] = market._servers.index(server)
        return cls(market, assignment)

    @property
    def market(self) -> Market:
        """The market that this is a matching of."""
        return self._market

    @property
    def assignment(self) -> Indices:
        """The index of each client's server, or -1. Read-only."""
        return self._assignment

    def to_dict(self) -> dict[Name, Name | None]:
        """Return ``{client: server}``, with None for an unmatched client."""
        servers = [*self.market.servers, None]
        pairs = zip(self.market.clients, self.assignment.tolist(), strict=True)
        return {client: servers[server] for client, server in pairs}

    def to_frame(self) -> pd.DataFrame:
        """Return each client's ``server``, its ``rank`` of it, and its ``priority`` there.

        Both count from 1, and are missing for an unmatched client.
        """
        import pandas as pd

        def from_one(ranks: Indices) -> pd.arrays.IntegerArray:
            return pd.arrays.IntegerArray(ranks.astype(np.int64) + 1, mask=ranks == UNLISTED)

        index = self.market._clients.to_index()
        return pd.DataFrame(
            {
                "server": pd.Series(list(self.to_dict().values()), index, dtype=object),
                "rank": from_one(self._preference_ranks),
                "priority": from_one(self._priority_ranks),
            }
        )

    @cached_property
    def _preference_ranks(self) -> Indices:
        return preference_ranks(self.market._preferences, self.assignment)

    @cached_property
    def _priority_ranks(self) -> Indices:
        return priority_ranks(self.market._priorities, self.assignment)

    def _view(self) -> tuple[str, list[Table]]:
        servers = [*self.market.servers, None]
        columns = self.market.clients, self.assignment, self._preference_ranks, self._priority_ranks
        rows = (
            [
                shown(client),
                shown(servers[j]),
                *("" if r == UNLISTED else str(r + 1) for r in ranks),
            ]
            for client, j, *ranks in zip(*columns, strict=True)
        )
        matched, total = np.count_nonzero(self.assignment != NOBODY), len(self.assignment)
        headline = f"Matching: {matched:,} of {counted(total, 'client')} matched"
        return headline, [Table(["client", "server", "rank", "priority"], rows, total)]

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Matching):
            return NotImplemented
        return np.array_equal(self.assignment, other.assignment) and self.market == other.market

    def __hash__(self) -> int:
        return hash(self.assignment.tobytes())

    def __reduce__(self) -> tuple[Any, ...]:
        return Matching, (self.market, self.assignment)


Mechanism: TypeAlias = Callable[[Market], Matching]
MatchingLike: TypeAlias = "Matching | Mapping[Name, Name] | pd.Series[Any]"


def matching_in(market: Market, matching: MatchingLike) -> Matching:
    """Return the same pairs as a matching of ``market``, wherever they were made."""
    if not isinstance(matching, Matching):
        return Matching.from_dict(market, matching)
    other = matching.market
    if other is market:
        return matching
    if market._clients.equals(other._clients) and market._servers.equals(other._servers):
        return Matching(market, matching.assignment)
    return Matching.from_dict(market, matching.to_dict())
