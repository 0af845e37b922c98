"""Bids that put every class into every round, and end the round at a time limit. They are ours.

1. ``need[c]`` is proportional to the square root of class c's validation loss, and sums to 1.
2. A client's mass in a class, ``w`` rounds after it was last selected, is::

       mass[i, c] = classes * share[i, c] * sqrt(work[i] * w) / 2 ** strikes[i]

   ``share`` is what ``evidence`` infers from its updates. ``work`` is what servers observed in
   them, relative to the round's median. A new client has equal shares, and a work of 1.
3. A seat without an accepted update is a strike. The mass is 0 until ``w`` reaches
   ``4 ** strikes``. Each accepted update multiplies the strikes by 0.7.
4. The first round has no time limit. Later ones have ``patience`` times the median time that
   servers measured in it, or more if the links to some class are slow. Each client
   trains on as many examples as fit, so a slow one costs the round no time.
5. The seats are filled greedily for the highest cover, each client on its fastest free link::

       cover = sum over c of need[c] * log(1 + sum over i of mass[i, c])

6. A client in that plan is offered the highest quote. Another is offered that quote times its gain
   in cover over the highest gain in the plan, so it replaces only a client who is about as useful.

No step looks at an ask, a ranking, a loss, or a claimed size or speed.
"""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.bidding.limited import set_time_limit
from scopefl.methods.classes import class_needs, class_shares, needs_evidence
from scopefl.methods.selectors.interface import Context, Floats
from scopefl.methods.traits import Traits

_WAIT_FACTOR = 4
_STRIKES_KEPT = 0.7
_WORK_KEPT = 0.5
# Noise in an update looks like work, so more than this multiple of the median does not count.
_MOST_WORK = 2
# With more seats than this, each greedy step takes several clients.
_GREEDY_STEPS = 32


@Traits(check=needs_evidence("bidding=coverage"), needs_classes=True)
def coverage(bids: Bids, context: Context, patience: PositiveFloat = 1.0) -> Bids:
    """Limit the round's time, and offer the most to the clients that best cover the classes.

    Args:
        bids: the paper's.
        context: gives the class losses, the inferred classes, and the observed work and times.
        patience: the time limit, as a multiple of the first round's median time.
    """
    needs, links = class_needs(context.class_losses), context.link_seconds
    mass = _mass(context, len(needs))
    if not mass.any():
        return bids.replace(offers=0, server_values=np.nan)
    limit, allowed = set_time_limit(context, mass, patience)
    allowed &= mass.any(axis=1, keepdims=True)
    usable_links = np.where(allowed, links, np.inf)
    plan = greedy_plan(mass, needs, usable_links, context.reach, np.array(bids.capacities))
    is_planned = plan.any(axis=1, keepdims=True)
    gains = _gains(mass, mass[plan.any(axis=1)].sum(axis=0) - is_planned * mass, needs)[:, None]

    time_left = np.where(allowed, 1 - np.where(allowed, links, 0) / limit, 0)
    values = gains * time_left / time_left.max(axis=1, keepdims=True).clip(min=1e-9)
    shares = (values / gains[is_planned].max(initial=1e-9)).clip(max=1)
    if context.budget is None:  # A budget buys by value for money, which the plan does not know.
        allowed = np.where(is_planned, plan, allowed)
        shares = np.where(is_planned, plan, shares)
    return bids.replace(
        offers=np.rint(bids.max_quote * shares),
        client_values=-links,
        server_values=np.where(allowed, plan + shares, np.nan),
    )


def _mass(context: Context, classes: int) -> Floats:
    """Return clients x classes, in units of what an average client brings of a class."""
    waited, strikes = context.round - context.last_seated, _strikes(context)
    is_eligible = context.online & (
        (context.last_seated == 0) | (waited >= np.rint(_WAIT_FACTOR**strikes))
    )
    worth = is_eligible * np.sqrt(_work(context) * waited) / 2**strikes
    shares = class_shares(context.findings, np.arange(len(worth)), classes)
    return np.asarray(classes * worth[:, None] * shares)


def _strikes(context: Context) -> Floats:
    """Update and return each client's strikes."""
    strikes = context.memory.setdefault("strikes", np.zeros(len(context.online)))
    strikes[context.delivered] *= _STRIKES_KEPT
    strikes[context.failed] += 1
    return np.asarray(strikes)


def _work(context: Context) -> Floats:
    """Update and return the moving average of each client's observed work, relative to others'."""
    work, seen = context.memory.setdefault("work", np.ones(len(context.online))), context.work > 0
    if seen.any():
        latest = (context.work[seen] / np.median(context.work[seen])).clip(max=_MOST_WORK)
        work[seen] = _WORK_KEPT * work[seen] + (1 - _WORK_KEPT) * latest
    return np.asarray(work)


def _gains(mass: Floats, held: Floats, needs: Floats) -> Floats:
    """Return how much each row of mass raises the sum of ``need * log(1 + held)``."""
    return np.log1p(mass / (1 + held)) @ needs


def greedy_plan(
    mass: Floats, needs: Floats, links: Floats, reach: NDArray[np.int32], seats: NDArray[np.int64]
) -> NDArray[np.bool_]:
    """Again and again, give the client with the highest gain in cover its fastest free link.

    Args:
        mass: clients x classes.
        needs: each class's.
        links: clients x reach: each pair's seconds, or infinity if it may not be used.
        reach: each client's servers.
        seats: each server's free seats.

    Returns:
        Clients x reach: whether the pair is in the plan.
    """
    plan, held, free = np.zeros(links.shape, bool), np.zeros(len(needs)), seats.copy()
    at_once = math.ceil(min(len(mass), sum(seats.tolist())) / _GREEDY_STEPS)
    able = np.argsort(links.min(axis=1), stable=True)  # Of equal gains, the nearest comes first.
    while True:
        has_room = np.isfinite(links[able]) & (free[reach[able]] > 0)
        able = able[has_room.any(axis=1) & ~plan[able].any(axis=1)]
        if not len(able):
            return plan
        for client in able[np.argsort(-_gains(mass[able], held, needs), stable=True)[:at_once]]:
            seconds = np.where(free[reach[client]] > 0, links[client], np.inf)
            if np.isfinite(seconds).any():
                plan[client, seconds.argmin()] = True
                free[reach[client, seconds.argmin()]] -= 1
                held += mass[client]
