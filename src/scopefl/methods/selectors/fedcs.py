"""FedCS (Nishio and Yonetani, 2019), which selects clients by their speed.

1. Ask ``candidates`` clients for each seat, drawn at random, how fast they are.
2. Again and again, take the one who adds the least to the round's time.
3. Stop when the seats are full, or when the next would miss the run's ``deadline``.

The paper's clients share one channel, as ours do under ``devices.shared_mbps``. What a client adds
then depends on who is there already: one that computes while the others send adds little. Without
that key each has a link of its own, and so the one who adds the least is the fastest.

We depart from the paper in these ways:

- It has one server. On a shared channel we choose a client and its server together.
- It sends the model to all at once, at the slowest one's rate, and the uploads take turns. Here
  each transfer is separate, and gets the clock's fair share.
- It takes as many as fit its deadline, which it always has. Here the seats bound them too, so
  without a ``deadline`` the number of clients is fixed, and the round's time is what varies.
- It asks a share of all clients, and we a multiple of the seats. Asking takes no time.
"""

import heapq
from collections import defaultdict
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context, open_servers


def fedcs(market: Market, context: Context, candidates: Annotated[float, Field(ge=1)]) -> Matching:
    """Draw candidates at random, and select those who take the least time.

    Args:
        candidates: the number of candidates that are drawn for each seat.
    """
    asked = context.draw(1)[: round(candidates * context.seats(market))]
    if context.shared_mbps:
        return _on_shared_radio(market, context, asked)
    return _on_own_links(market, context, asked)


def _on_shared_radio(market: Market, context: Context, asked: NDArray[np.intp]) -> Matching:
    """Greedily add the client and server that keep the round shortest.

    A newcomer only slows a server down, so a pair is timed again only when it heads the queue.
    """
    options, assignment = open_servers(market), np.full(len(context.sizes), -1)
    groups = defaultdict[int, list[int]](list)
    # The server's time with the client, the client's place in the draw, and the group's size then.
    queue = [(0.0, order, int(s), -1) for order, c in enumerate(asked) for s in options.row(c)]
    heapq.heapify(queue)
    while queue:
        seconds, order, server, size = heapq.heappop(queue)
        client, group = int(asked[order]), groups[server]
        if assignment[client] >= 0 or len(group) == market.capacities[server]:
            continue
        if size < len(group):
            needed = context.seconds_with(dict.fromkeys([*group, client], server))
            heapq.heappush(queue, (max(needed.values()), order, server, len(group)))
        elif context.deadline is None or seconds <= context.deadline:
            group.append(client)
            assignment[client] = server
    return Matching(market, assignment)


def _on_own_links(market: Market, context: Context, asked: NDArray[np.intp]) -> Matching:
    """Select the fastest clients, as many as meet the deadline."""
    fastest = asked[np.argsort(context.reach_seconds[asked].min(axis=1), stable=True)]
    # Those beyond the number of seats stand in for any whose servers are full.
    for count in (len(fastest), *range(context.seats(market), 0, -1)):
        matching = context.seat(market, fastest[:count])
        is_assigned = context.reach == matching.assignment[:, None]
        slowest = context.reach_seconds[is_assigned].max(initial=0)
        if context.deadline is None or slowest <= context.deadline:
            return matching
    return context.seat(market, [])
