"""Grouping clients so that each server's labels resemble the whole. It follows no one paper.

1. Select the same clients, and as many for each server, as ``random`` does.
2. A client's skew is its label counts, minus those of as many examples with the overall mix.
3. Swap clients between servers for as long as that lowers the sum over the servers of
   ``norm(the sum of its clients' skews) ** 2``.

It needs every client's label counts. Grouping changes the model only if servers train on by
themselves, as with ``edge_rounds`` above 1.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.matching import Market, Matching, random_assignment
from scopefl.methods.selectors.interface import Context, open_servers
from scopefl.methods.traits import Traits


@Traits(needs_classes=True)
def balanced(market: Market, context: Context) -> Matching:
    """Select at random, then swap clients between servers to balance each server's classes."""
    assignment = random_assignment(market, context.seed).assignment.copy()
    selected, counts = np.flatnonzero(assignment >= 0), context.label_counts
    skews = (counts - np.outer(context.sizes, counts.sum(axis=0) / counts.sum()))[selected]
    servers, sums = assignment[selected], np.zeros((len(market.servers), counts.shape[1]))
    np.add.at(sums, servers, skews)

    options, reach = open_servers(market), np.full(context.reach[selected].shape, -1)
    for row, client in zip(reach, selected.tolist(), strict=True):
        listed = options.row(client)
        row[: len(listed)] = listed
    all_reach_all = context.reach.shape[1] == len(sums) and (reach >= 0).all()

    def reaches(clients: int | slice, wanted: ArrayLike) -> NDArray[np.bool_]:
        return np.asarray(
            all_reach_all or (reach[clients] == np.reshape(wanted, (-1, 1))).any(axis=1)
        )

    is_improving = True
    while is_improving:
        is_improving = False
        for i in range(len(selected)):
            # Half of what swapping i with each other client would add to the squared sums.
            moves = skews - skews[i]
            changes = (moves * (sums[servers[i]] - sums[servers] + moves)).sum(axis=1)
            changes[~(reaches(i, servers) & reaches(slice(None), servers[i]))] = 0
            j = changes.argmin()
            if changes[j] < -1e-6:
                sums[servers[i]] += moves[j]
                sums[servers[j]] -= moves[j]
                servers[[i, j]] = servers[[j, i]]
                is_improving = True
    assignment[selected] = servers
    return Matching(market, assignment)
