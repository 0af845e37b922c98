"""Rankings that give a client with a low score another try in time. They are ours.

No step looks at a ranking that was sent, so a client still gains nothing by a false one.
"""

from pydantic import NonNegativeFloat

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context


def recovering(bids: Bids, context: Context, recovery: NonNegativeFloat = 0.25) -> Bids:
    """Raise the score by which servers rank a client for as long as it is not selected.

    Args:
        recovery: what the score gains in each round since the client's last seat.
    """
    waited = (context.round - 1 - context.last_seated) * context.online
    return bids.revalued(context.scores + recovery * waited)
