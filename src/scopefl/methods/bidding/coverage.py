"""Servers bid for the classes that the model is worst at, for each second. It is ours.

1. A class's need goes by the root of its validation loss.
2. A client's mass in a class is its size times that class's share of its data, as ``evidence``
   infers it from its updates. It grows as ``waited ** turnover``. A new client holds all classes.
3. A seat without usable work is a strike. Each halves the mass, and lengthens a time on the bench.
4. Under each of several time limits, fill the seats greedily for the highest cover, which is the
   need-weighted geometric mean of the seated mass. Take the highest ``cover ** patience / limit``.
5. A client in that plan is worth the highest quote. Another is worth the share of it that its gain
   is of the least gain in the plan. Pairs that would miss the limit are not listed.

No step looks at an ask, a ranking that was sent, or a loss that a client reports.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.bidding._cover import fill, gains
from scopefl.methods.bidding._limits import limits
from scopefl.methods.classes import class_needs, class_shares, needs_evidence
from scopefl.methods.selectors.interface import Context, Floats
from scopefl.methods.traits import Traits

_LIMITS_TRIED = 15
_BENCH, _FORGIVEN = 4, 0.7


@Traits(check=needs_evidence("bidding=coverage"), needs_classes=True)
def coverage(
    bids: Bids,
    context: Context,
    patience: PositiveFloat = 0.7,
    turnover: Annotated[float, Field(ge=0, le=2)] = 0.3,
) -> Bids:
    needs, seconds = class_needs(context.class_losses), context.reach_seconds
    mass = _mass(context, len(needs), turnover)
    tried = limits(context, _LIMITS_TRIED)
    allowed = (seconds <= tried[:, None, None]) & (mass.sum(axis=1, keepdims=True) > 0)
    seated, held = fill(mass, needs, allowed, context.reach, np.array(bids.capacities))
    with np.errstate(divide="ignore"):
        cover = np.log(np.expm1(np.log1p(held) @ needs))
        best = int(np.argmax(patience * cover - np.log(tried)))

    planned = seated[best]
    adds = gains(mass, held[best] - planned[:, None] * mass, needs)
    least = adds[planned & (adds > 0)].min(initial=np.inf)
    shares = np.where(planned, 1, (adds / least).clip(max=1))
    return bids.replace(
        offers=np.rint(bids.max_quote * shares[:, None] * allowed[best]),
        client_values=-seconds,
        server_values=np.where(allowed[best], (planned * adds.max() + adds)[:, None], np.nan),
    )


def _mass(context: Context, classes: int, turnover: float) -> Floats:
    """Clients x classes, in units of what a client of the mean size has of a class."""
    waited, strikes = context.round - context.last_seated, _strikes(context)
    is_free = context.online & ((context.last_seated == 0) | (waited >= np.rint(_BENCH**strikes)))
    worth = is_free * context.sizes / context.sizes.mean() * waited**turnover / 2**strikes
    shares = class_shares(context.findings, np.arange(len(worth)), classes)
    return np.asarray(classes * worth[:, None] * shares)


def _strikes(context: Context) -> Floats:
    """Count the seats after which a client's score fell or stayed 0. Good work wears them off."""
    memory, scores = context.memory, context.scores
    before, strikes = memory.get("coverage", (scores, np.zeros(len(scores))))
    has_played = (context.last_seated > 0) & (context.last_seated == context.round - 1)
    has_failed = (scores < before) | (has_played & (scores == 0))
    strikes = np.where(has_failed, strikes + 1, np.where(has_played, _FORGIVEN, 1) * strikes)
    memory["coverage"] = scores, strikes
    return np.asarray(strikes)
