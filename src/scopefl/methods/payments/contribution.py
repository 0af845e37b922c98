"""Pay after valuation: the round's money is shared by this round's contributions."""

from typing import Any

from scopefl.economy.budget import divide
from scopefl.errors import InputError
from scopefl.methods.payments.interface import PaymentContext
from scopefl.methods.traits import Traits


def _check(config: Any) -> None:
    if config.contribution.name == "none":
        raise InputError(
            "payment=contribution needs values to pay by, and this run has contribution=none; "
            "choose a measure, such as contribution=shapley"
        )


@Traits(check=_check)
def contribution(settlement: PaymentContext) -> dict[int, int]:
    """Share the budget in proportion to the positive contributions, or evenly if there are none."""
    positive = {client: value for client, value in settlement.contributions.items() if value > 0}
    weights = positive or dict.fromkeys(settlement.clients, 1.0)
    return divide(settlement.budget, weights) if weights else {}
