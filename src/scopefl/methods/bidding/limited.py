"""A time limit for each round, within which each client trains on as many examples as fit.

The first round has none. Later ones have ``patience`` times the median time that servers measured
in it, or more if the links are slow. Partial work like this is as in FedProx (Li et al., 2020).
"""

import math

import numpy as np
from numpy.typing import NDArray
from pydantic import PositiveFloat

from scopefl.economy.bids import Bids
from scopefl.methods.selectors.interface import Context, Floats

# A link may take this share of the time limit. The rest is for training.
_LINK_SHARE = 0.7
_FEWEST_TIMED = 5


def limited(bids: Bids, context: Context, patience: PositiveFloat = 1.0) -> Bids:
    """Limit the round's time, and list only the links that leave time for training.

    Args:
        bids: the paper's. Their order stays.
        context: gives the measured times.
        patience: the time limit, as a multiple of the first round's median time.
    """
    _, allowed = set_time_limit(context, context.online[:, None].astype(float), patience)
    return bids.replace(server_values=np.where(allowed, bids.server_values, np.nan))


def set_time_limit(
    context: Context, mass: Floats, patience: float
) -> tuple[float, NDArray[np.bool_]]:
    """Set the round's time limit, and return it with a table of the links that may be used.

    Args:
        context: a bidding's.
        mass: clients x groups. The limit lets a third of each group's mass take part.
        patience: the limit, as a multiple of the first round's median time.
    """
    links = context.link_seconds
    order = np.argsort(links.min(axis=1), stable=True)
    reached = mass[order].cumsum(axis=0)
    slowest_link = float(links[order[(3 * reached >= reached[-1]).all(axis=1).argmax()]].min())
    limit = max(patience * _usual_seconds(context), slowest_link / _LINK_SHARE)
    limit = min(limit, context.deadline or math.inf)
    context.limit_seconds(limit)
    return limit, (links <= max(_LINK_SHARE * limit, slowest_link)) & (links < limit)


def _usual_seconds(context: Context) -> float:
    """Return the median time of the first clients, who had no limit, or infinity before that."""
    timed = context.measured_seconds[np.isfinite(context.measured_seconds)]
    if "seconds" not in context.memory and len(timed) >= min(_FEWEST_TIMED, len(context.online)):
        context.memory["seconds"] = float(np.median(timed))
    return float(context.memory.get("seconds", math.inf))
