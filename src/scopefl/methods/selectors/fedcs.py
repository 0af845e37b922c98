"""FedCS (Nishio and Yonetani, 2019).

1. Ask ``candidates`` clients for each seat, drawn evenly, how fast they are.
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
    asked = context.draw(1)[: round(candidates * context.seats(market))]
    return (_greedily if context.shared_mbps else _fastest)(market, context, asked)


def _greedily(market: Market, context: Context, asked: NDArray[np.intp]) -> Matching:
    """A newcomer slows a server down, so a pair is timed again only when it heads the queue."""
    options, assignment = open_servers(market), np.full(len(context.sizes), -1)
    groups = defaultdict[int, list[int]](list)
    # The server's time with that client, the client's lot, and the group's size when it was timed.
    queue = [(0.0, lot, int(s), -1) for lot, c in enumerate(asked) for s in options.row(c)]
    heapq.heapify(queue)
    while queue:
        seconds, lot, server, size = heapq.heappop(queue)
        client, group = int(asked[lot]), groups[server]
        if assignment[client] >= 0 or len(group) == market.capacities[server]:
            continue
        if size < len(group):
            needed = context.seconds_with(dict.fromkeys([*group, client], server))
            heapq.heappush(queue, (max(needed.values()), lot, server, len(group)))
        elif context.deadline is None or seconds <= context.deadline:
            group.append(client)
            assignment[client] = server
    return Matching(market, assignment)


def _fastest(market: Market, context: Context, asked: NDArray[np.intp]) -> Matching:
    fastest = asked[np.argsort(context.reach_seconds[asked].min(axis=1), stable=True)]
    # Those beyond the number of seats stand in for any whose servers are full.
    for count in (len(fastest), *range(context.seats(market), 0, -1)):
        matching = context.seat(market, fastest[:count])
        slowest = context.reach_seconds[context.reach == matching.assignment[:, None]].max(
            initial=0
        )
        if context.deadline is None or slowest <= context.deadline:
            return matching
    return context.seat(market, [])
