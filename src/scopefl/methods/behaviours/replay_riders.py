"""Sends the last global update with noise of deviation ``sigma`` (Lin, Du and Liu, 2019).

In the first round there is only the noise.
"""

from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.behaviours.noise_riders import noise_riders
from scopefl.methods.traits import Traits
from scopefl.models.weights import Weights


@Traits(history=1)
def replay_riders(turn: Turn, sigma: NonNegativeFloat = 0.001) -> Weights:
    noise, last = noise_riders(turn, sigma), turn.history[0] if turn.history else {}
    # Batch-norm statistics stay, since their last step once more could make a variance negative.
    return noise | {name: noise[name] + last[name] for name in turn.parameters if last}
