"""Bids for the classes that the model is worst at, for each second of a round. They are ours.

1. ``need[c]`` is proportional to the square root of class c's validation loss, and sums to 1.
2. A client's mass in a class, ``w`` rounds after it was last selected, is::

       mass[i, c] = classes * share[i, c] * size[i] / mean size * w ** turnover / 2 ** strikes[i]

   ``share`` is what ``evidence`` infers from its updates, and equal for a new client.
3. A round with a seat but no usable work is a strike. The mass is 0 until ``w`` reaches
   ``4 ** strikes``. Each round of accepted work multiplies the strikes by 0.7.
4. The cover of a set of clients is the need-weighted geometric mean of their mass::

       cover = exp(sum over c of need[c] * log(1 + sum over i of mass[i, c])) - 1

   Under each of 15 time limits, the seats are filled greedily for the highest cover. The plan with
   the highest ``cover ** patience / limit`` wins.
5. A client in that plan is worth the highest quote. Another is worth that quote times its gain
   over the least gain in the plan, and no more. Pairs that would miss the limit are not listed.

No step looks at an ask, a ranking that was sent, or a loss that a client reports.
"""

import math
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.bidding.timed import candidate_limits
from scopefl.methods.classes import class_needs, class_shares, needs_evidence
from scopefl.methods.selectors.interface import Context, Floats
from scopefl.methods.traits import Traits

_LIMITS_TRIED = 15
_WAIT_FACTOR = 4
_STRIKES_KEPT = 0.7
# With more seats than this, each greedy step takes several clients.
_GREEDY_STEPS = 32


@Traits(check=needs_evidence("bidding=coverage"), needs_classes=True)
def coverage(
    bids: Bids,
    context: Context,
    patience: PositiveFloat = 0.7,
    turnover: Annotated[float, Field(ge=0, le=2)] = 0.3,
) -> Bids:
    """Have servers offer the most for the clients that best cover the needed classes in time.

    Args:
        bids: the paper's. The asks stay.
        context: gives the class losses, the inferred classes, the sizes and the times.
        patience: above 1 favours cover, and below 1 speed.
        turnover: how fast a client gains mass while it waits.
    """
    needs, seconds = class_needs(context.class_losses), context.reach_seconds
    mass = _mass(context, len(needs), turnover)
    tried = candidate_limits(context, _LIMITS_TRIED)
    allowed = (seconds <= tried[:, None, None]) & (mass.sum(axis=1, keepdims=True) > 0)
    selected, held = greedy_plans(mass, needs, allowed, context.reach, np.array(bids.capacities))
    with np.errstate(divide="ignore"):
        cover = np.log(np.expm1(np.log1p(held) @ needs))
        best = int(np.argmax(patience * cover - np.log(tried)))

    planned = selected[best]
    gains = _gains(mass, held[best] - planned[:, None] * mass, needs)
    least = gains[planned & (gains > 0)].min(initial=np.inf)
    shares = np.where(planned, 1, (gains / least).clip(max=1))
    return bids.replace(
        offers=np.rint(bids.max_quote * shares[:, None] * allowed[best]),
        client_values=-seconds,
        server_values=np.where(allowed[best], (planned * gains.max() + gains)[:, None], np.nan),
    )


def _mass(context: Context, classes: int, turnover: float) -> Floats:
    """Return clients x classes, in units of what an average client has of a class."""
    waited, strikes = context.round - context.last_seated, _strikes(context)
    is_eligible = context.online & (
        (context.last_seated == 0) | (waited >= np.rint(_WAIT_FACTOR**strikes))
    )
    worth = is_eligible * context.sizes / context.sizes.mean() * waited**turnover / 2**strikes
    shares = class_shares(context.findings, np.arange(len(worth)), classes)
    return np.asarray(classes * worth[:, None] * shares)


def _strikes(context: Context) -> Floats:
    """Update and return each client's strikes: rounds after which its score fell or stayed 0."""
    memory, scores = context.memory, context.scores
    before, strikes = memory.get("coverage", (scores, np.zeros(len(scores))))
    just_selected = (context.last_seated > 0) & (context.last_seated == context.round - 1)
    has_failed = (scores < before) | (just_selected & (scores == 0))
    strikes = np.where(has_failed, strikes + 1, np.where(just_selected, _STRIKES_KEPT, 1) * strikes)
    memory["coverage"] = scores, strikes
    return np.asarray(strikes)


def _gains(mass: Floats, held: Floats, needs: Floats) -> Floats:
    """Return how much each row of mass raises the sum of ``need * log(1 + held)``."""
    return np.log1p(mass / (1 + held)) @ needs


def greedy_plans(
    mass: Floats,
    needs: Floats,
    allowed: NDArray[np.bool_],
    reach: NDArray[np.int32],
    capacities: NDArray[np.int64],
) -> tuple[NDArray[np.bool_], Floats]:
    """Fill the seats greedily under several time limits at once.

    Again and again, the client with the highest gain goes to its server with the most room for the
    clients who want it.

    Args:
        mass: clients x classes.
        needs: each class's.
        allowed: limits x clients x reach: whether the pair meets the limit.
        reach: each client's servers.
        capacities: each server's free seats.

    Returns:
        For each limit, whether each client is selected, and the selected mass in each class.
    """
    plans = np.arange(len(allowed))
    selected, held = np.zeros(allowed.shape[:2], bool), np.zeros((len(plans), len(needs)))
    free = np.tile(capacities, (len(plans), 1))
    wanted = np.array([np.bincount(reach[each], minlength=len(capacities)) for each in allowed])
    at_once = math.ceil(min(len(mass), sum(capacities.tolist())) / _GREEDY_STEPS)
    while True:
        able = ~selected & (allowed & (free > 0)[:, reach]).any(axis=2)
        if not able.any():
            return selected, held
        found = np.where(able, [_gains(mass, each, needs) for each in held], -1)
        for clients in np.argsort(-found, axis=1, kind="stable")[:, :at_once].T:
            cells = plans[:, None], reach[clients]
            room = allowed[plans, clients] * free[cells] / wanted[cells].clip(min=1)
            taken = able[plans, clients] & room.any(axis=1)
            free[plans, reach[clients, room.argmax(axis=1)]] -= taken
            selected[plans, clients] |= taken
            held += taken[:, None] * mass[clients]
