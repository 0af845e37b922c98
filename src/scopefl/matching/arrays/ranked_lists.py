"""The ranked lists of one side of a market, and the rank that each agent has in another's."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.matching.arrays import NOBODY, Counts, Floats, Indices, frozen
from scopefl.system.compiled import inlined, kernel

UNLISTED = np.iinfo(np.int32).max
"""The rank of an agent that is not on the list: worse than every real rank."""


class RankedLists(NamedTuple):
    """One side's ranked lists, stored end to end, so that memory is linear in their length.

    Agent ``i`` lists ``items[offsets[i]:offsets[i + 1]]``, best first. A position in ``items`` is
    an *entry*.
    """

    offsets: Counts
    items: Indices

    @classmethod
    def of(cls, lengths: Sequence[int] | NDArray[Any], items: Indices) -> "RankedLists":
        """Build the lists from their lengths and all their items."""
        offsets = np.zeros(len(lengths) + 1, np.int64)
        np.cumsum(lengths, out=offsets[1:])
        return cls(frozen(offsets), frozen(items))

    def __reduce__(self) -> tuple[Any, ...]:
        # Unpickled arrays are writeable again, so they go back through the constructor.
        return RankedLists.of, (self.lengths(), self.items)

    def lengths(self) -> Counts:
        """Return the length of each list."""
        return np.diff(self.offsets)

    def row(self, agent: int) -> Indices:
        """Return one agent's list."""
        agent = range(len(self.offsets) - 1)[agent]
        return self.items[self.offsets[agent] : self.offsets[agent + 1]]

    def pairs_at(self, entries: Counts) -> tuple[Indices, Indices]:
        """Return whose list each of these entries is on, and whom it names."""
        owners = np.searchsorted(self.offsets, entries, side="right") - 1
        return owners.astype(np.int32), self.items[entries]

    def with_row(self, agent: int, row: Indices) -> "RankedLists":
        """Return the lists with one agent's replaced."""
        lengths = self.lengths()
        lengths[agent] = len(row)
        before, after = self.items[: self.offsets[agent]], self.items[self.offsets[agent + 1] :]
        return RankedLists.of(lengths, np.concatenate((before, row, after)))

    def equals(self, other: "RankedLists") -> bool:
        """Return whether all lists are the same."""
        return np.array_equal(self.offsets, other.offsets) and np.array_equal(
            self.items, other.items
        )


def rank_by_score(scores: Floats, rng: np.random.Generator) -> RankedLists:
    """Rank each row's columns, highest score first, leaving out NaN.

    Every cell gets a lottery ticket, tied or not, so no row's scores affect another's tie-breaks.
    """
    tickets = rng.random(scores.shape)
    costs = np.negative(scores, order="C")
    order = np.argsort(costs, axis=1)
    ordered = np.take_along_axis(costs, order, axis=1)
    drops = ordered[:, 1:] != ordered[:, :-1]
    for row in np.flatnonzero(~drops.all(axis=1)):
        # Tickets are below 1, so they reorder equal scores only. A sort on two keys is slower.
        keys = tickets[row, order[row]]
        keys[1:] += np.cumsum(drops[row])
        order[row] = order[row, np.argsort(keys)]
    listed = ~np.isnan(ordered)
    return RankedLists.of(listed.sum(axis=1), order[listed].astype(np.int32))


def rank_rows_by_score(
    scores: Floats, owners: Indices, count: int, rng: np.random.Generator
) -> RankedLists:
    """Return for each of ``count`` owners the rows in which it has a cell, best score first.

    ``owners`` has the owner of each cell of ``scores``. A score of NaN is left out.
    """
    cells = rng.permutation(scores.size)  # Stable sorts keep this lottery among equal scores.
    cells = cells[~np.isnan(scores.ravel()[cells])]
    for key in (-scores, owners):
        cells = cells[np.argsort(key.ravel()[cells], kind="stable")]
    lengths = np.bincount(owners.ravel()[cells], minlength=count)
    return RankedLists.of(lengths, (cells // scores.shape[1]).astype(np.int32))


def mutual_lists(preferences: RankedLists, priorities: RankedLists) -> RankedLists:
    """Return for each client the servers that it lists and that list it, in order of index."""
    from scipy.sparse import csr_array

    shape = len(preferences.offsets) - 1, len(priorities.offsets) - 1
    by_client, by_server = (
        csr_array((np.ones(len(lists.items), np.bool_), lists.items, lists.offsets), size)
        for lists, size in ((preferences, shape), (priorities, shape[::-1]))
    )
    # Turning columns into rows is a counting sort, which leaves each row in order.
    mutual = by_server.multiply(by_client.T).T.tocsr()
    return RankedLists.of(np.diff(mutual.indptr), mutual.indices.astype(np.int32))


@kernel
def first_bad_entry(lists: RankedLists, n_options: int) -> tuple[int, int]:
    """Return the first (agent, item) that is out of range or repeated, or NOBODY for both."""
    offsets, items = lists
    last_listed_by = np.full(n_options, NOBODY, np.int32)
    for agent in range(len(offsets) - 1):
        for item in items[offsets[agent] : offsets[agent + 1]]:
            option = np.uint32(item)  # Negative items wrap round, so one test covers both ends.
            if option >= n_options or last_listed_by[option] == agent:
                return agent, item
            last_listed_by[option] = agent
    return NOBODY, NOBODY


class Ranks(NamedTuple):
    """The rank, from 0, that each receiver gives to each proposer that lists it.

    With long lists ``values`` is a receivers x proposers table, ``width`` wide, which is the
    quickest to build. With short lists ``width`` is 0 and ``values`` has one rank for each entry
    of the proposers' lists.
    """

    values: Indices
    width: int


@inlined
def rank_at(ranks: Ranks, proposer: int, receiver: int, entry: int) -> int:
    """Return the rank of ``proposer`` at ``receiver``, who is at ``entry`` of its list."""
    rank: int = ranks.values[receiver * ranks.width + proposer if ranks.width else entry]
    return rank


def index_ranks(proposers: RankedLists, receivers: RankedLists) -> Ranks:
    """Build the index with which ``rank_at`` finds a rank in constant time."""
    n_proposers, n_receivers = len(proposers.offsets) - 1, len(receivers.offsets) - 1
    if 0 < n_proposers * n_receivers <= len(proposers.items) + len(receivers.items):
        # NumPy asks the system for huge pages and Numba does not, so the table is made here.
        table = np.empty((n_receivers, n_proposers), np.int32)
        _fill_table(receivers, table)
        return Ranks(frozen(table.ravel()), n_proposers)
    return Ranks(frozen(_ranks_by_entry(proposers, receivers)), 0)


@kernel
def preference_ranks(preferences: RankedLists, assignment: Indices) -> Indices:
    """Return the rank, from 0, that each client gives to its server, or UNLISTED."""
    ranks = np.full(len(assignment), UNLISTED, np.int32)
    for client, server in enumerate(assignment):
        start = preferences.offsets[client]
        for entry in range(start, preferences.offsets[client + 1]):
            if preferences.items[entry] == server:
                ranks[client] = entry - start
                break
    return ranks


@kernel
def priority_ranks(priorities: RankedLists, assignment: Indices) -> Indices:
    """Return the rank, from 0, that each client has at its server, or UNLISTED."""
    ranks = np.full(len(assignment), UNLISTED, np.int32)
    for server in range(len(priorities.offsets) - 1):
        row = priorities.items[priorities.offsets[server] : priorities.offsets[server + 1]]
        for rank, client in enumerate(row):
            if assignment[client] == server:
                ranks[client] = rank
    return ranks


@kernel
def _fill_table(receivers: RankedLists, table: Indices) -> None:
    offsets, items = receivers
    for receiver in range(len(table)):
        row = table[receiver]
        row[:] = UNLISTED
        for rank, proposer in enumerate(items[offsets[receiver] : offsets[receiver + 1]]):
            row[np.uint32(proposer)] = rank


@kernel
def _ranks_by_entry(proposers: RankedLists, receivers: RankedLists) -> Indices:
    """Sort the entries into a pile for each receiver, look up their ranks, and undo the sort."""
    n_proposers, n_receivers = len(proposers.offsets) - 1, len(receivers.offsets) - 1
    starts = np.zeros(n_receivers + 1, np.int64)
    for receiver in proposers.items:
        starts[receiver + 1] += 1
    starts = np.cumsum(starts)

    piles = np.empty(len(proposers.items), np.int32)
    top = starts.copy()
    for proposer in range(n_proposers):
        for entry in range(proposers.offsets[proposer], proposers.offsets[proposer + 1]):
            receiver = proposers.items[entry]
            piles[top[receiver]] = proposer
            top[receiver] += 1

    rank_of = np.full(n_proposers, UNLISTED, np.int32)
    for receiver in range(n_receivers):
        row = receivers.items[receivers.offsets[receiver] : receivers.offsets[receiver + 1]]
        for rank, proposer in enumerate(row):
            rank_of[proposer] = rank
        for place in range(starts[receiver], starts[receiver + 1]):
            piles[place] = rank_of[piles[place]]
        for proposer in row:
            rank_of[proposer] = UNLISTED

    ranks = np.empty(len(proposers.items), np.int32)
    for entry, receiver in enumerate(proposers.items):
        ranks[entry] = piles[starts[receiver]]
        starts[receiver] += 1
    return ranks
