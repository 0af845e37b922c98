"""Private costs that last, and follow from a client's energy and its data.

    cost = its price of a joule * joules of a round + its price of an example * examples

Each client draws its two prices once, from lognormal distributions around the market's prices.
"""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from scopefl.methods.costs.interface import CostContext, Floats
from scopefl.system.messages import note


def lasting(
    clients: CostContext,
    mean: PositiveFloat = 30,
    sigma: Annotated[float, Field(ge=0, le=3)] = 0.3,
    per_joule: NonNegativeFloat | None = None,
    per_example: NonNegativeFloat | None = None,
) -> Floats:
    """Return a cost for each client that follows its energy and data, and is fixed for the run.

    Args:
        clients: gives the energy and the sizes. A cost from the table of devices is kept.
        mean: the cost of one epoch to an average client, half for energy and half for data.
        sigma: the sigma of the lognormal spread of the clients' prices.
        per_joule: the price of a joule, in place of the one that ``mean`` gives.
        per_example: the price of an example, in place of the one that ``mean`` gives.
    """
    is_scaled = per_joule is None and per_example is None
    if per_joule is None:
        per_joule = mean / 2 / clients.usual_joules if clients.usual_joules else 0
    if per_example is None:
        per_example = mean / 2 / clients.sizes.mean()
    own_prices = clients.rng.lognormal(-(sigma**2) / 2, sigma, (2, len(clients)))
    costs = own_prices[0] * per_joule * clients.joules + own_prices[1] * per_example * clients.sizes
    is_listed = ~np.isnan(clients.listed)

    highest = costs.max(where=~is_listed, initial=0)
    if is_scaled and highest > clients.max_quote:
        note(
            f"The highest cost would be {highest:.0f}, so all were multiplied by "
            f"{clients.max_quote / highest:.2g} to fit economy.max_quote={clients.max_quote}. "
            "Raise that key before you compare this run's money with another's"
        )
        costs = costs / highest * clients.max_quote
    return np.where(is_listed, clients.listed, costs)
