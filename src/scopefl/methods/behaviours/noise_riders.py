"""Free riders who disguise their empty update with noise (Fraboni et al., 2021)."""

import torch
from pydantic import NonNegativeFloat

from scopefl.methods.behaviours.free_riders import free_riders
from scopefl.methods.behaviours.interface import Turn
from scopefl.models.weights import Weights


def noise_riders(turn: Turn, sigma: NonNegativeFloat = 0.001) -> Weights:
    """Send Gaussian noise, without training.

    Args:
        sigma: the standard deviation of the noise.
    """
    nothing = free_riders(turn)
    return nothing | {name: sigma * torch.randn_like(nothing[name]) for name in turn.parameters}
