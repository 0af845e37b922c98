"""Rankings that count time and the worth of a client's data. They are ours.

1. A client's worth is its size, times its latest training loss, times a factor that falls
   with a seat and recovers over about ``rest`` rounds. A new client counts with the highest loss.
2. The servers agree on a time limit: the one at which the best clients who can meet it bring the
   most worth, raised to ``patience``, for each second.
3. A server ranks the clients who can meet the limit by worth, and does not list the others.
4. A client ranks the servers by the time that it needs with them.

No step looks at a ranking that was sent, so a client still gains nothing by a false one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.bidding._limits import limits
from scopefl.methods.selectors.interface import Context, Floats

_LIMITS_TRIED = 50


def timed(
    bids: Bids, context: Context, rest: NonNegativeFloat = 0, patience: PositiveFloat = 0.5
) -> Bids:
    seconds, worth = context.reach_seconds, _worth(context, rest)
    in_time = seconds <= _limit(context, worth, bids.capacities, patience)
    by_servers = np.where(in_time, worth[:, None], np.nan)
    return bids.replace(client_values=-seconds, server_values=by_servers)


def _worth(context: Context, rest: float) -> Floats:
    is_new, losses = context.last_seated == 0, context.losses
    highest = np.nanmax(losses) if np.isfinite(losses).any() else 1.0
    waited = context.round - context.last_seated
    rested = np.where(is_new, 1, waited / (waited + rest))
    # A client that was seated and has no loss delivered nothing, and comes last.
    loss = np.where(is_new, highest, np.nan_to_num(losses))
    return np.asarray(context.online * context.sizes * loss * rested, float)


def _limit(context: Context, worth: Floats, capacities: Sequence[int], patience: float) -> float:
    best_first = np.argsort(-worth, stable=True)
    columns = _by_server(context, best_first, len(capacities))

    def pace(limit: float) -> float:
        """Servers take turns at the best who are left, the one with the fewest options first."""
        able = [clients[needed <= limit] for clients, needed in columns]
        left = np.ones(len(worth), bool)
        for server in np.argsort([len(clients) for clients in able], stable=True):
            left[able[server][left[able[server]]][: capacities[server]]] = False
        return float(worth[best_first[~left[best_first]]].sum() ** patience / limit)

    return float(max(limits(context, _LIMITS_TRIED)[::-1], key=pace))


def _by_server(
    context: Context, clients: NDArray[np.intp], servers: int
) -> list[tuple[NDArray[np.intp], Floats]]:
    """Return for each server those in its reach, in the order of ``clients``, and their times."""
    reach = context.reach[clients]
    order = np.argsort(reach, axis=None, stable=True)
    ends = np.cumsum(np.bincount(reach.ravel(), minlength=servers))[:-1]
    rows, times = clients[order // reach.shape[1]], context.reach_seconds[clients].ravel()[order]
    return list(zip(np.split(rows, ends), np.split(times, ends), strict=True))
