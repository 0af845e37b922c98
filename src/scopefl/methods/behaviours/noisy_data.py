"""Clients with data of poor quality."""

from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights
from scopefl.system.seeding import stream


# A token's noise is another token, drawn from everyone's.
@Traits(pools=["tokens"])
def noisy_data(turn: Turn, noise: NonNegativeFloat = 0) -> Weights:
    """Train on inputs with Gaussian noise, drawn once a run.

    Args:
        noise: the size of the noise, in standard deviations of the inputs.
    """
    noisy = turn.data.with_noise(turn.examples, noise, stream(turn.seed, "noise", turn.client))
    return turn.train(inputs=turn.data.standardise(noisy))
