"""Servers give a client with a low score another try in time. It is ours.

1. A client's standing is its score, plus ``recovery`` for each round that it has sat out.
2. Servers rank by standing in place of score.

No step looks at a ranking that was sent, so a client still gains nothing by a false one.
"""

from pydantic import NonNegativeFloat

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context


def recovering(bids: Bids, context: Context, recovery: NonNegativeFloat = 0.25) -> Bids:
    waited = (context.round - 1 - context.last_seated) * context.online
    return bids.revalued(context.scores + recovery * waited)
