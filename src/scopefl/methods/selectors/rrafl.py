"""RRAFL (Zhang, Wu and Pan, 2021), a reverse auction on reputation under a budget.

1. An update passes if its contribution is at least ``threshold``. From a client's counts so far,
   ``x = (0.4 passes - 0.6 failures) / (0.4 passes + 0.6 failures)``, and its trust is the Gompertz
   curve ``exp(-exp(-5.5 x))``.
2. Its reputation moves by ``rate`` towards its trust times its share of the round's highest
   contribution. All start at 1.
3. Sort the clients by ask over reputation. Select the first k, for the largest k that the budget
   can pay at the ratio of client k + 1. Each is paid its reputation times that ratio.

Within a round no false ask pays, nobody is paid below its ask, and the budget holds.

We depart from the paper in these ways:

- It holds an auction for a task of many rounds, and here each round is a task.
- It tests an update by the loss without it, and values it by its projection on the way to the
  task's final model. Here the run's contribution measure does both. The preset's is ``cgsv``.
- It weights the updates by their quality. Here that is the run's ``aggregation``.
"""

from typing import Annotated

import numpy as np
from pydantic import Field

from scopefl.economy.budget import unit_price_auction
from scopefl.matching import Market, Sale
from scopefl.methods.selectors.interface import Context, Floats, candidates, needs_budget
from scopefl.methods.traits import Traits

_PASS_WEIGHT = 0.4
_STEEPNESS = 5.5


@Traits(check=needs_budget)
def rrafl(
    market: Market,
    context: Context,
    rate: Annotated[float, Field(gt=0, lt=1)] = 0.2,
    threshold: float = -0.01,
) -> Sale:
    """Update the reputations, and buy the most reputation for the budget.

    Args:
        market: the round's.
        context: the selector's.
        rate: the share of a reputation that the latest round decides.
        threshold: the least contribution with which an update counts as good.
    """
    assert context.budget is not None
    prices = unit_price_auction(
        candidates(market, context),
        context.client_asks,
        _reputations(context, rate, threshold),
        budget=context.budget,
        seats=context.seats(market),
        next_ask_only=True,
    )
    return context.hire(market, prices)


def _reputations(context: Context, rate: float, threshold: float) -> Floats:
    """Bring the reputations up to date with the last round, and return them."""
    count = len(context.sizes)
    initial = np.array([np.ones(count), np.zeros(count), np.zeros(count)])
    reputations, passes, failures = context.memory.setdefault("rrafl", initial)
    judged = context.delivered | context.failed
    # Without a contribution measure, all who deliver are worth the same.
    values = np.where(context.delivered, np.nan_to_num(context.contributions, nan=1), 0)
    passed = context.delivered & (values >= threshold)
    passes += passed
    failures += judged & ~passed

    good, bad = _PASS_WEIGHT * passes[judged], (1 - _PASS_WEIGHT) * failures[judged]
    trust = np.exp(-np.exp(-_STEEPNESS * (good - bad) / (good + bad)))
    shares = values[judged].clip(min=0) / (values.max(initial=0) or 1)
    reputations[judged] += rate * (trust * shares - reputations[judged])
    return np.asarray(reputations)
