"""Rankings by the worth of a client's data and by time, under a time limit. They are ours.

1. A client that was last selected ``w`` rounds ago has
   ``worth = size * latest training loss * w / (w + rest)``. A new client counts with the highest
   loss, and without the last factor.
2. The servers agree on the time limit T with the highest ``total worth ** patience / T``, where
   the total is over the best clients who can meet T and find a seat.
3. A server ranks by worth the clients who can meet the limit with it, and does not list the others.
4. A client ranks the servers by the time that it needs with them.

No step looks at a ranking that was sent, so a client still gains nothing by a false one.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from pydantic import NonNegativeFloat, PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context, Floats

_LIMITS_TRIED = 50


def timed(
    bids: Bids, context: Context, rest: NonNegativeFloat = 0, patience: PositiveFloat = 0.5
) -> Bids:
    """Rank clients by data size times loss, within a time limit, and rank servers by time.

    Args:
        bids: the paper's. The quotes stay.
        context: gives the sizes, losses and times.
        rest: about how many rounds a client's rank takes to recover after it was selected.
        patience: how the time limit is set. Above 1 favours useful data, and below 1 speed.
    """
    seconds, worth = context.reach_seconds, _worth(context, rest)
    in_time = seconds <= _limit(context, worth, bids.capacities, patience)
    by_servers = np.where(in_time, worth[:, None], np.nan)
    return bids.replace(client_values=-seconds, server_values=by_servers)


def candidate_limits(context: Context, count: int) -> Floats:
    """Return time limits to try: quantiles of the pairs' times, rising, most of them short."""
    times = context.reach_seconds[np.isfinite(context.reach_seconds)]
    in_time = times[times <= (context.deadline or np.inf)]
    # A time assumes a full server, so an emptier one may meet a deadline that all of them miss.
    tried = in_time if len(in_time) else times
    return np.asarray(np.quantile(tried, np.linspace(0, 1, count) ** 2, method="higher"))


def _worth(context: Context, rest: float) -> Floats:
    """Return each client's worth, which is 0 if it is offline."""
    is_new, losses = context.last_seated == 0, context.losses
    highest = np.nanmax(losses) if np.isfinite(losses).any() else 1.0
    waited = context.round - context.last_seated
    rested = np.where(is_new, 1, waited / (waited + rest))
    # A client that was selected and has no loss delivered nothing, and comes last.
    loss = np.where(is_new, highest, np.nan_to_num(losses))
    return np.asarray(context.online * context.sizes * loss * rested, float)


def _limit(context: Context, worth: Floats, capacities: Sequence[int], patience: float) -> float:
    """Return the time limit with the highest ``total worth ** patience / limit``."""
    best_first = np.argsort(-worth, stable=True)
    columns = _by_server(context, best_first, len(capacities))

    def pace(limit: float) -> float:
        """Rate a limit. Each server takes the best who are left, the one with fewest first."""
        able = [clients[needed <= limit] for clients, needed in columns]
        left = np.ones(len(worth), bool)
        for server in np.argsort([len(clients) for clients in able], stable=True):
            left[able[server][left[able[server]]][: capacities[server]]] = False
        return float(worth[best_first[~left[best_first]]].sum() ** patience / limit)

    return float(max(candidate_limits(context, _LIMITS_TRIED)[::-1], key=pace))


def _by_server(
    context: Context, clients: NDArray[np.intp], servers: int
) -> list[tuple[NDArray[np.intp], Floats]]:
    """Return for each server those in its reach, in the order of ``clients``, and their times."""
    reach = context.reach[clients]
    order = np.argsort(reach, axis=None, stable=True)
    ends = np.cumsum(np.bincount(reach.ravel(), minlength=servers))[:-1]
    rows, times = clients[order // reach.shape[1]], context.reach_seconds[clients].ravel()[order]
    return list(zip(np.split(rows, ends), np.split(times, ends), strict=True))
