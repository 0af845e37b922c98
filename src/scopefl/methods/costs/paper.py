"""The paper's costs: a client's true ask of each server is a new random number in each round."""

from scopefl.methods.costs.interface import CostContext
from scopefl.methods.traits import Traits


@Traits(idle=True)
def paper(clients: CostContext) -> None:
    """Leave each cost equal to the client's true ask, which is drawn anew in each round."""
