"""Which servers each client may join, and so how the tables of pairs are laid out."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

Table = NDArray[Any]
"""A row for each client, and a column for each server in its reach."""


@dataclass(frozen=True, eq=False)
class Reach:
    """The servers that each client may join.

    If every client reaches all servers, a table is simply clients x servers.

    Attributes:
        servers: a table of the servers' numbers, rising along each row.
        count: how many servers there are.
        within: a table of whether the server is in range, if some may not be.
    """

    servers: NDArray[np.int32]
    count: int
    within: NDArray[np.bool_] | None = None

    @classmethod
    def whole(cls, clients: int, servers: int) -> Self:
        """Return the reach in which every client may join every server."""
        return cls(np.broadcast_to(np.arange(servers, dtype=np.int32), (clients, servers)), servers)

    @classmethod
    def nearest(cls, blocks: Iterable[NDArray[np.float64]], width: int) -> tuple[Self, Table]:
        """Keep each client's shortest latencies, from blocks of rows of clients x servers."""
        servers, latencies = [], []
        for block in blocks:
            nearest = np.sort(np.argpartition(block, width - 1, axis=1)[:, :width], axis=1)
            servers.append(nearest.astype(np.int32))
            latencies.append(np.take_along_axis(block, nearest, axis=1))
        return cls(np.concatenate(servers), block.shape[1]), np.concatenate(latencies)

    @property
    def is_whole(self) -> bool:
        """Whether every client may join every server."""
        return bool(self.servers.shape[1] == self.count)

    @property
    def is_covered(self) -> NDArray[np.bool_]:
        """For each client, whether any server is in its range."""
        if self.within is None:
            return np.ones(len(self.servers), bool)
        return np.asarray(self.within.any(axis=1))

    def masked(self, table: Table, beyond: float) -> Table:
        """Return a table with another value for the pairs that are out of range."""
        return table if self.within is None else np.where(self.within, table, beyond)

    def cells(self, clients: ArrayLike, servers: ArrayLike) -> tuple[Table, Table]:
        """Return the index of some pairs in a table. Each server is in its client's reach."""
        rows, wanted = np.asarray(clients, np.intp), np.asarray(servers, np.intp)
        if self.is_whole:
            return rows, wanted
        return rows, (self.servers[rows] < wanted[..., None]).sum(axis=-1)

    def of_servers(self, values: ArrayLike) -> Table:
        """Lay out a value for each server, or one for all, so that it broadcasts over a table."""
        each = np.asarray(values)
        return each if self.is_whole or not each.ndim else each[self.servers]

    def bounds(self, table: Table) -> tuple[Table, Table]:
        """Return the least and the most among each server's clients, as ``of_servers`` does."""
        if self.is_whole and self.within is None:
            return table.min(axis=0), table.max(axis=0)
        values, servers = np.broadcast_to(table, self.servers.shape), self.servers.ravel()
        least, most = (np.full(self.count, start) for start in (table.max(), table.min()))
        np.minimum.at(least, servers, self.masked(values, table.max()).ravel())
        np.maximum.at(most, servers, self.masked(values, table.min()).ravel())
        return self.of_servers(least), self.of_servers(most)

    def row_bounds(self, table: Table) -> tuple[Table, Table]:
        """Return the least and the most among each client's servers, as columns."""
        return (
            self.masked(table, table.max()).min(axis=1, keepdims=True),
            self.masked(table, table.min()).max(axis=1, keepdims=True),
        )

    def spread(self, table: Table, beyond: float) -> NDArray[Any]:
        """Return a table as clients x servers, with a value for the pairs that are out of reach."""
        if self.is_whole:
            return table
        matrix = np.full((len(table), self.count), beyond, np.result_type(table, beyond))
        np.put_along_axis(matrix, self.servers, table, axis=1)
        return matrix
