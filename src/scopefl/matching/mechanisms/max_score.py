"""The assignment with the highest total score: the yardstick for a mechanism's welfare."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.errors import InputError
from scopefl.matching.arrays import NOBODY, Counts, Flags, Floats, Indices
from scopefl.matching.arrays.conversion import score_matrix
from scopefl.matching.arrays.ranked_lists import UNLISTED, RankedLists, Ranks, rank_at
from scopefl.matching.market import Market
from scopefl.matching.outcome import Matching
from scopefl.system.compiled import inlined, kernel

# Far enough below the largest float that no sum of scores overflows.
_LARGEST_SCORE = 1e150


def max_score(market: Market, scores: ArrayLike, *, fill_seats: bool = False) -> Matching:
    """Find the feasible matching with the highest total score. The order of the lists is ignored.

    Args:
        market: The clients, the servers, their lists and the seats.
        scores: Clients x servers. They may be negative, and NaN rules a pair out. An unmatched
            client counts 0, so a client is left out when that is better.
        fill_seats: Look only among the matchings that match as many clients as possible.

    Returns:
        The matching.
    """
    matrix = score_matrix(scores, "scores", market._clients, market._servers)
    if (np.abs(matrix) > _LARGEST_SCORE).any():
        raise InputError(
            f"scores must be finite, and at most {_LARGEST_SCORE} in size: NaN rules a pair out"
        )
    return max_score_within(market, matrix, np.arange(matrix.shape[1])[None], fill_seats)


def max_score_within(
    market: Market, scores: Floats, options: NDArray[np.integer], fill_seats: bool = False
) -> Matching:
    """Find the matching with the highest total, from scores for only some servers of each client.

    ``options`` has a row of rising server indices for each row of ``scores``, or one row for all.
    """
    (n_clients, width), n_servers = scores.shape, len(market.servers)
    # The last column is staying unmatched: a server with a seat for everyone.
    gains = np.full((n_clients, width + 1), -np.inf)
    rows = options[:1] if width == n_servers else options
    columns = np.ascontiguousarray(np.insert(rows, width, n_servers, axis=1), np.int32)
    _copy_allowed(market._preferences, market._ranks, np.ascontiguousarray(scores), columns, gains)
    allowed = np.isfinite(gains)
    if not allowed.any():
        return Matching(market, np.full(n_clients, NOBODY))
    low, high = gains.min(where=allowed, initial=np.inf), gains.max()
    # One more match moves at most this many others, each losing at most high - low.
    longest_chain = min(n_clients, n_servers)
    penalty = (longest_chain + 1) * (high - low) or abs(low) or 1.0
    gains[:, -1] = low - penalty if fill_seats else 0.0

    # Strong clients go first, so that few have to be moved out again.
    turns = np.argsort(-gains.max(axis=1), kind="stable")
    assignment = _assign(gains, columns, np.append(market.capacities, n_clients), turns)
    return Matching(market, np.where(assignment == n_servers, NOBODY, assignment))


@kernel
def _copy_allowed(
    preferences: RankedLists, ranks: Ranks, scores: Floats, columns: Indices, gains: Floats
) -> None:
    """Copy into ``gains`` the scores of the pairs that list each other, unless they are NaN."""
    for client in range(len(scores)):
        for entry in range(preferences.offsets[client], preferences.offsets[client + 1]):
            server = preferences.items[entry]
            listed = rank_at(ranks, client, server, entry) != UNLISTED
            column = _column(columns, client, server)
            if listed and not np.isnan(scores[client, column]):
                gains[client, column] = scores[client, column]


@kernel
def _assign(gains: Floats, columns: Indices, seats: Counts, turns: Counts) -> Indices:
    """Add each client along the cheapest chain of moves: the Hungarian method with capacities.

    SciPy's solver needs a column for every seat; here a server is one column whatever its
    capacity. Each server has a price, at which every client assigned so far has its best option.
    So no move has a negative loss, and Dijkstra's search finds the chain.
    """
    n_clients, n_servers = len(gains), len(seats)
    assignment = np.full(n_clients, NOBODY, np.int32)
    price = np.zeros(n_servers)
    # The clients of each server, as a linked list.
    first_member = np.full(n_servers, NOBODY, np.int32)
    next_member = np.full(n_clients, NOBODY, np.int32)
    loss = np.full(n_servers, np.inf)
    entrant = np.empty(n_servers, np.int32)
    settled = np.zeros(n_servers, np.bool_)
    # A search looks only at the servers that it has met, so short rows make it quick.
    met = np.empty(n_servers, np.int32)
    met_by = np.full(n_servers, NOBODY, np.int32)

    for newcomer in turns:
        n_met = gains.shape[1]
        for column, server in enumerate(columns[newcomer % len(columns)]):
            loss[server] = price[server] - gains[newcomer, column]
            met[column], met_by[server], entrant[server] = server, newcomer, newcomer
        server = _nearest(met[:n_met], loss, settled, seats)
        while seats[server] == 0:
            settled[server] = True
            member = first_member[server]
            while member != NOBODY:
                own = gains[member, _column(columns, member, server)]
                base = loss[server] + own - price[server]
                for column, other in enumerate(columns[member % len(columns)]):
                    moved = base + price[other] - gains[member, column]
                    if moved < loss[other] and not settled[other]:
                        if met_by[other] != newcomer:
                            met[n_met], met_by[other] = other, newcomer
                            n_met += 1
                        loss[other] = moved
                        entrant[other] = member
                member = next_member[member]
            server = _nearest(met[:n_met], loss, settled, seats)

        least = loss[server]
        for other in met[:n_met]:
            if settled[other]:
                price[other] += least - loss[other]
            loss[other], settled[other] = np.inf, False
        seats[server] -= 1
        while server != NOBODY:
            mover = entrant[server]
            vacated = assignment[mover]
            if vacated != NOBODY:
                _unlink(mover, vacated, first_member, next_member)
            next_member[mover], first_member[server] = first_member[server], mover
            assignment[mover] = server
            server = vacated
    return assignment


@inlined
def _column(columns: Indices, client: int, server: int) -> int:
    """Return a server's column for a client. One row may stand for all, if it has every server."""
    if columns[0, -1] + 1 == columns.shape[1]:
        return server
    return int(np.searchsorted(columns[client], server))


@inlined
def _nearest(servers: Indices, loss: Floats, settled: Flags, seats: Counts) -> int:
    """Return the unsettled server of least loss. In a tie, one with a free seat comes first."""
    nearest, least = NOBODY, np.inf
    for server in servers:
        if loss[server] > least or settled[server]:
            continue
        if loss[server] < least or seats[server] > 0:
            nearest, least = server, loss[server]
    return nearest


@inlined
def _unlink(client: int, server: int, first_member: Indices, next_member: Indices) -> None:
    if first_member[server] == client:
        first_member[server] = next_member[client]
    else:
        member = first_member[server]
        while next_member[member] != client:
            member = next_member[member]
        next_member[member] = next_member[client]
