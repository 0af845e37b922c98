"""Top-k sparsification with error feedback (Stich, Cordonnier and Jaggi, 2018).

1. Add to the update all that the client has held back so far.
2. Send the ``share`` of its numbers that are largest, over the whole model. Hold the rest back.

Their positions go as a list of indices of just enough bits, or as one bit for each number of the
model, whichever is smaller.
"""

import math
from typing import Annotated

import torch
from pydantic import Field

from scopefl.methods.compressors.interface import CompressionContext
from scopefl.models.weights import Weights, as_row, from_row


def topk(
    update: Weights,
    context: CompressionContext,
    share: Annotated[float, Field(gt=0, le=1)] = 0.01,
    feedback: bool = True,
) -> tuple[Weights, int]:
    """Keep only the largest numbers of an update.

    Args:
        update: a tensor for each trained parameter.
        context: its memory has what the client has held back.
        share: the share of an update's numbers that are sent.
        feedback: whether the rest is added to the client's next update, or lost.

    Returns:
        The sparse update, and its size in bytes.
    """
    row = as_row(update, list(update)) + context.memory.get("held", 0)
    count = max(1, round(share * len(row)))
    positions = row.abs().topk(count, sorted=False).indices
    sent = torch.zeros_like(row).index_copy_(0, positions, row[positions])
    if feedback:
        context.memory["held"] = row - sent
    bits = min(count * (len(row) - 1).bit_length(), len(row))
    return from_row(sent, update, list(update)), count * row.itemsize + math.ceil(bits / 8)
