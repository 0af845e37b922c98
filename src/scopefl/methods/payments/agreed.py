"""The paper's rule: a client that delivers is paid the price that was fixed at its selection."""

from scopefl.methods.payments.interface import PaymentContext
from scopefl.methods.traits import Traits


@Traits(idle=True)
def agreed(settlement: PaymentContext) -> dict[int, int]:
    """Return the agreed prices."""
    return settlement.prices
