"""Distances, clipping and mixing of updates, which the robust aggregators share.

The updates are read a block of columns at a time, so those of many clients can stay on disk. The
sums are in float64, where the square of any float32 is finite.
"""

from collections.abc import Iterator
from typing import Annotated

import numpy as np
import torch
from pydantic import Field
from torch import Tensor

BadShare = Annotated[float, Field(ge=0, lt=0.5)]

_BLOCK_NUMBERS = 2**20


def bad_count(updates: Tensor, share: float) -> int:
    """Return f, the number of bad updates: the nearest to the share that is still a minority."""
    return min(int(share * len(updates) + 0.5), (len(updates) - 1) // 2)


def blocks(updates: Tensor) -> Iterator[Tensor]:
    """Yield the updates in float64, a block of columns at a time."""
    for block in updates.split(max(1, _BLOCK_NUMBERS // len(updates)), dim=1):
        yield block.double()


def products(updates: Tensor, columns: Tensor | None = None) -> Tensor:
    """Return the inner product of every pair of updates, over all columns or those of a mask."""
    total, first = torch.zeros(len(updates), len(updates), dtype=torch.float64), 0
    for block in blocks(updates):
        kept = block if columns is None else block * columns[first : first + block.shape[1]]
        total += kept @ kept.T
        first += block.shape[1]
    return total


def lengths(updates: Tensor, columns: Tensor) -> Tensor:
    """Return the norm of each update, over the columns of a mask."""
    return torch.stack([(row.double() * columns).norm() for row in updates])


def shortening(each: Tensor, bound: float) -> Tensor:
    """Return the factors that clip each norm to a bound."""
    return torch.where(each > bound, bound / each, 1)


def squared_distances(inner: Tensor) -> Tensor:
    """Return the squared distance between each pair, given their inner products."""
    return (inner.diag()[:, None] + inner.diag() - 2 * inner).clamp(min=0)


def mixture(updates: Tensor, bad_share: float, mixing: bool) -> Tensor:
    """Return the matrix whose product with the updates is what a rule works on.

    Nearest-neighbour mixing (Allouah et al., 2023) replaces each of n updates by the mean of the
    n - f nearest to it, itself included. Without it, the matrix is the identity. Its authors mix
    gradients with momentum, and are given f. We mix a round's whole updates, batch-norm statistics
    included, and take f from ``bad_share`` of those that have arrived.
    """
    identity = torch.eye(len(updates), dtype=torch.float64)
    if not mixing:
        return identity
    kept = len(updates) - bad_count(updates, bad_share)
    nearest = squared_distances(products(updates)).argsort(stable=True)[:, :kept]
    return identity.zero_().scatter_(1, nearest, 1 / kept)


def blend(shares: Tensor, updates: Tensor) -> Tensor:
    """Return the sum of the updates, each times its share."""
    return torch.cat([shares @ block for block in blocks(updates)]).to(updates.dtype)


def middle_mean(updates: Tensor, mix: Tensor, cut: int) -> Tensor:
    """Mix the updates, and average each column without its ``cut`` lowest and highest values."""
    ordered = (np.sort((block.T @ mix.T).numpy()) for block in blocks(updates))
    means = [block[:, cut : len(updates) - cut].mean(axis=1) for block in ordered]
    return torch.from_numpy(np.concatenate(means)).to(updates.dtype)
