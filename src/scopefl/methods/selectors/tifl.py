"""TiFL (Chai et al., 2020), which selects clients of like speed, with its adaptive tier choice.

1. Sort the clients by their times into ``tiers`` of equal size.
2. In each round, draw one tier that has credits left, take a credit, and select at random in it.
3. The tiers' odds start even. Every ``interval`` rounds, see how the model does on each tier's
   data. If it has not improved on the tier drawn last, the odds become n, n - 1, ..., 1, from the
   tier where it does worst.

The paper leaves the credits open. Ours are for about 50 rounds, each tier gets ``credit_ratio``
times as many as the next faster one, and they are renewed when all are spent.

We depart from it in these ways:

- It goes by accuracy on data that clients hold out, and we by loss on their training data: a probe,
  on the clock, or with ``probe=false`` their latest training. Our first look only sets the mark, so
  the odds stay even for two intervals.
- Its odds sum to 1 as n - 1, ..., 1, 0, which shuts the best tier out. We keep that tier in.
- It times the clients in trial rounds, drops those who never finish, and cuts a histogram of the
  times into tiers. We know all times for free in each round, drop nobody, and cut by rank.
- Its tiers are larger than a round. One that cannot fill our seats is joined by the faster tiers,
  and then by the slower ones.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PositiveInt

from scopefl.matching import Market, Matching
from scopefl.methods.selectors.interface import Context, Floats

_CREDITS = 50


def tifl(
    market: Market,
    context: Context,
    tiers: PositiveInt,
    interval: PositiveInt,
    credit_ratio: Annotated[float, Field(gt=0, le=1)],
    probe: bool,
) -> Matching:
    """Draw a tier of clients with similar times, and select at random in it.

    Args:
        market: the round's.
        context: the selector's.
        tiers: the number of tiers.
        interval: the rounds between two measurements of the tiers' losses.
        credit_ratio: how often a tier may be drawn, relative to the next faster tier.
        probe: whether clients compute those losses anew, or their latest training loss is used.
    """
    memory, clients = context.memory, len(context.sizes)
    tiers = min(tiers, clients)
    tier = context.reach_seconds.min(axis=1).argsort(stable=True).argsort() * tiers // clients
    if not np.any(memory.get("credits", 0)):
        shares = credit_ratio ** np.arange(tiers)
        memory["credits"] = np.ceil(_CREDITS * shares / shares.sum())
    is_open = memory["credits"] > 0
    if context.round > 1 and (context.round - 1) % interval == 0:
        losses, last = _tier_losses(context, tier, probe), memory["drawn"]
        if "losses" in memory and losses[last] >= memory["losses"][last]:
            # Tiers without credits take no place in the order, and have the least odds later.
            memory["odds"] = np.ones(tiers)
            memory["odds"][is_open] += losses[is_open].argsort(stable=True).argsort()
        memory["losses"] = losses

    odds = memory.get("odds", 1) * is_open
    drawn = int(context.rng.choice(tiers, p=odds / odds.sum()))
    memory["drawn"] = drawn
    memory["credits"][drawn] -= 1
    # The drawn tier comes first, then the faster ones, and then the slower ones.
    tier_order = np.where(tier <= drawn, drawn - tier, tier)
    shuffled = context.draw(1)
    return context.seat(market, shuffled[tier_order[shuffled].argsort(stable=True)])


def _tier_losses(context: Context, tier: NDArray[np.intp], probe: bool) -> Floats:
    """Return each tier's mean loss, which is infinite if none of its clients has given one."""
    losses = context.probe(range(len(tier))) if probe else context.losses
    known = [losses[(tier == each) & ~np.isnan(losses)] for each in range(tier.max() + 1)]
    return np.array([each.mean() if len(each) else np.inf for each in known])
