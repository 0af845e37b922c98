"""Free riders who replay the last global update (Lin, Du and Liu, 2019)."""

from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.behaviours.noise_riders import noise_riders
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(history=1)
def replay_riders(turn: Turn, sigma: NonNegativeFloat = 0.001) -> Weights:
    """Send the last global update plus Gaussian noise, without training.

    Args:
        sigma: the standard deviation of the noise.
    """
    noise = noise_riders(turn, sigma)
    if not turn.history:
        return noise
    # Batch-norm statistics stay, since their last step once more could make a variance negative.
    return noise | {name: noise[name] + turn.history[0][name] for name in turn.parameters}
