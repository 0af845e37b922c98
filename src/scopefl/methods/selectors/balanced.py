"""Groups whose labels resemble the whole. It follows no one paper, and needs all label counts.

1. Draw the same clients, and as many for each server, as ``random`` does.
2. A client's tilt is its label counts, minus what its size would hold of the whole's mix.
3. Swap clients between servers for as long as that brings the groups' summed tilts nearer to zero.

Grouping changes the model only if servers train on by themselves, as with ``edge_rounds`` above 1.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.matching import Market, Matching, random_assignment
from scopefl.methods.selectors.interface import Context, open_servers
from scopefl.methods.traits import Traits


@Traits(needs_classes=True)
def balanced(market: Market, context: Context) -> Matching:
    assignment = random_assignment(market, context.seed).assignment.copy()
    seated, counts = np.flatnonzero(assignment >= 0), context.label_counts
    tilts = (counts - np.outer(context.sizes, counts.sum(axis=0) / counts.sum()))[seated]
    servers, sums = assignment[seated], np.zeros((len(market.servers), counts.shape[1]))
    np.add.at(sums, servers, tilts)

    options, reach = open_servers(market), np.full(context.reach[seated].shape, -1)
    for row, client in zip(reach, seated.tolist(), strict=True):
        listed = options.row(client)
        row[: len(listed)] = listed
    is_whole = context.reach.shape[1] == len(sums) and (reach >= 0).all()

    def reaches(clients: int | slice, wanted: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(is_whole or (reach[clients] == np.reshape(wanted, (-1, 1))).any(axis=1))

    is_improving = True
    while is_improving:
        is_improving = False
        for i in range(len(seated)):
            # Half of what swapping i with each other client would add to the squared sums.
            moves = tilts - tilts[i]
            changes = (moves * (sums[servers[i]] - sums[servers] + moves)).sum(axis=1)
            changes[~(reaches(i, servers) & reaches(slice(None), servers[i]))] = 0
            if changes[j := changes.argmin()] < -1e-6:
                sums[servers[i]] += moves[j]
                sums[servers[j]] -= moves[j]
                servers[[i, j]], is_improving = servers[[j, i]], True
    assignment[seated] = servers
    return Matching(market, assignment)
