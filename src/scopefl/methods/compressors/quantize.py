"""Probabilistic quantisation (Konečný et al., 2016).

A tensor's range is cut into ``2 ** bits`` even levels. Each number is rounded at random to one
of the two levels beside it, so that it is right on average. The range's two ends are sent too.
"""

import math
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from scopefl.methods.compressors.interface import CompressionContext
from scopefl.models.weights import Weights


def quantize(
    update: Weights, context: CompressionContext, bits: Annotated[int, Field(ge=1, le=16)] = 8
) -> tuple[Weights, int]:
    """Round each number of an update to a few bits.

    Args:
        bits: the number of bits for each number.
    """

    def rounded(tensor: Tensor) -> Tensor:
        if not tensor.numel() or tensor.min() == tensor.max():
            return tensor
        low, high = tensor.double().aminmax()
        step, draws = (high - low) / (2**bits - 1), torch.tensor(context.rng.random(tensor.shape))
        levels = ((tensor.double() - low) / step + draws).floor().clamp(max=2**bits - 1)
        return torch.addcmul(low, step, levels)

    size = sum(math.ceil(t.numel() * bits / 8) + 2 * t.itemsize for t in update.values())
    return {name: rounded(tensor) for name, tensor in update.items()}, size
