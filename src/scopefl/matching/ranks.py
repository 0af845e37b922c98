"""Answer "where does that agent rank me?" in constant time, in memory linear in the lists."""

from typing import NamedTuple

import numpy as np

from scopefl.matching.compiled import Indices, frozen, inlined, kernel
from scopefl.matching.lists import RankedLists

UNLISTED = np.iinfo(np.int32).max
"""The rank of an agent that is not on the list: worse than every real rank."""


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
    """The rank of ``proposer`` at ``receiver``, which is at ``entry`` of the proposers' lists."""
    rank: int = ranks.values[receiver * ranks.width + proposer if ranks.width else entry]
    return rank


def index_ranks(proposers: RankedLists, receivers: RankedLists) -> Ranks:
    n_proposers, n_receivers = len(proposers.offsets) - 1, len(receivers.offsets) - 1
    if 0 < n_proposers * n_receivers <= len(proposers.items) + len(receivers.items):
        # NumPy asks the system for huge pages and Numba does not, so the table is made here.
        table = np.empty((n_receivers, n_proposers), np.int32)
        _fill_table(receivers, table)
        return Ranks(frozen(table.ravel()), n_proposers)
    return Ranks(frozen(_ranks_by_entry(proposers, receivers)), 0)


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
    """Group the receivers' entries by proposer with a counting sort, then read them off."""
    n_proposers, n_receivers = len(proposers.offsets) - 1, len(receivers.offsets) - 1
    starts = np.zeros(n_proposers + 1, np.int64)
    for proposer in receivers.items:
        starts[proposer] += 1
    for proposer in range(n_proposers):
        starts[proposer + 1] += starts[proposer]

    grouped = np.empty((len(receivers.items), 2), np.int32)
    for receiver in range(n_receivers):
        row = receivers.items[receivers.offsets[receiver] : receivers.offsets[receiver + 1]]
        for rank, proposer in enumerate(row):
            starts[proposer] -= 1
            grouped[starts[proposer], 0] = receiver
            grouped[starts[proposer], 1] = rank

    ranks = np.empty(len(proposers.items), np.int32)
    rank_by_receiver = np.full(n_receivers, UNLISTED, np.int32)
    for proposer in range(n_proposers):
        for k in range(starts[proposer], starts[proposer + 1]):
            rank_by_receiver[grouped[k, 0]] = grouped[k, 1]
        for entry in range(proposers.offsets[proposer], proposers.offsets[proposer + 1]):
            ranks[entry] = rank_by_receiver[proposers.items[entry]]
        for k in range(starts[proposer], starts[proposer + 1]):
            rank_by_receiver[grouped[k, 0]] = UNLISTED
    return ranks
