"""The time limits that a bidding chooses among."""

import numpy as np

from scopefl.methods.selectors.interface import Context, Floats


def limits(context: Context, count: int) -> Floats:
    """Return some of the pairs' times in rising order, most of them among the short ones."""
    times = context.reach_seconds[np.isfinite(context.reach_seconds)]
    in_time = times[times <= (context.deadline or np.inf)]
    # A time assumes a full server, so an emptier one may meet a deadline that all of them miss.
    tried = in_time if len(in_time) else times
    return np.asarray(np.quantile(tried, np.linspace(0, 1, count) ** 2, method="higher"))
