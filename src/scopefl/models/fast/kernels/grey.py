"""Convolution, pooling and ReLU for images of one channel, and the gradient of the weights.

``taps`` holds the 3x3 filters as 9 x filters, and ``padded`` the images with a border of zeros.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from scopefl.models.fast.kernels import Array, as_array, as_images
from scopefl.system.compiled import kernel

_Four = tuple[np.float32, np.float32, np.float32, np.float32]
_Tile = tuple[_Four, _Four, _Four, _Four]
_ZERO = np.float32(0)


class GreyBlock(torch.autograd.Function):
    """Computes ``relu(max_pool(conv(images, weight, bias)))``. The images get no gradient."""

    @staticmethod
    def forward(ctx: Any, images: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        padded = functional.pad(images[:, 0], (1, 1, 1, 1)).contiguous().numpy()
        taps = weight.detach().reshape(-1, 9).T.contiguous().numpy()
        ctx.arrays = padded, taps, bias.detach().numpy()
        return as_images(_pool(*ctx.arrays))

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, Tensor, Tensor]:
        padded, taps, bias = ctx.arrays
        totals = torch.from_numpy(_gradients(padded, taps, bias, as_array(gradients[0])))
        return None, totals[:9].T.reshape(-1, 1, 3, 3), totals[9]


@kernel
def _pool(padded: Array, taps: Array, bias: Array) -> Array:
    """Return for each tile and filter the ReLU of its largest sum plus the bias."""
    count, height, width = len(padded), padded.shape[1] // 2 - 1, padded.shape[2] // 2 - 1
    pooled = np.empty((count, height, width, len(bias)), np.float32)
    for i in range(count):
        for y in range(height):
            for x in range(width):
                tile = _tile(padded, i, 2 * y, 2 * x)
                for k in range(len(bias)):
                    a, b, c, d = _sums(tile, taps, k)
                    pooled[i, y, x, k] = max(max(max(a, b), max(c, d)) + bias[k], _ZERO)
    return pooled


@kernel
def _gradients(padded: Array, taps: Array, bias: Array, upstream: Array) -> Array:
    """Return the gradients of the nine taps and the bias, as 10 x filters.

    It computes the sums again, which is quicker than keeping them from the forward pass.
    """
    count, height, width, filters = upstream.shape
    totals = np.zeros((10, filters), np.float32)
    shares = np.empty((4, filters), np.float32)
    for i in range(count):
        for y in range(height):
            for x in range(width):
                tile = _tile(padded, i, 2 * y, 2 * x)
                # All of a window's gradient goes to its first largest sum, if ReLU let that pass.
                for k in range(filters):
                    a, b, c, d = _sums(tile, taps, k)
                    passed = max(max(a, b), max(c, d)) + bias[k] > 0
                    gradient = upstream[i, y, x, k] * np.float32(passed)
                    upper = gradient if max(a, b) >= max(c, d) else _ZERO
                    lower = gradient - upper
                    shares[0, k], shares[1, k] = (upper, _ZERO) if a >= b else (_ZERO, upper)
                    shares[2, k], shares[3, k] = (lower, _ZERO) if c >= d else (_ZERO, lower)
                for k in range(filters):
                    share = shares[0, k], shares[1, k], shares[2, k], shares[3, k]
                    _add_row(totals, 0, k, share, tile[0], tile[1])
                    _add_row(totals, 3, k, share, tile[1], tile[2])
                    _add_row(totals, 6, k, share, tile[2], tile[3])
                    totals[9, k] += share[0] + share[1] + share[2] + share[3]
    return totals


# With the helpers marked `inlined`, the loops above are not vectorised, and take 6 times as long.
@kernel
def _tile(padded: Array, i: int, y: int, x: int) -> _Tile:
    """Return the 4x4 pixels of image ``i`` whose upper left corner is at ``y`` and ``x``."""

    def row(v: int) -> _Four:
        return padded[i, v, x], padded[i, v, x + 1], padded[i, v, x + 2], padded[i, v, x + 3]

    return row(y), row(y + 1), row(y + 2), row(y + 3)


@kernel
def _sums(tile: _Tile, taps: Array, k: int) -> _Four:
    """Return filter ``k``'s four sums on a tile: upper left and right, then lower."""

    def line(row: _Four, x: int, t: int) -> Any:
        return row[x] * taps[t, k] + row[x + 1] * taps[t + 1, k] + row[x + 2] * taps[t + 2, k]

    def at(y: int, x: int) -> Any:
        return line(tile[y], x, 0) + line(tile[y + 1], x, 3) + line(tile[y + 2], x, 6)

    return at(0, 0), at(0, 1), at(1, 0), at(1, 1)


@kernel
def _add_row(totals: Array, tap: int, k: int, share: _Four, upper: _Four, lower: _Four) -> None:
    """Add a tile's gradient for one row of filter ``k``, the three taps from ``tap`` on."""
    a, b, c, d = share
    totals[tap, k] += a * upper[0] + b * upper[1] + c * lower[0] + d * lower[1]
    totals[tap + 1, k] += a * upper[1] + b * upper[2] + c * lower[1] + d * lower[2]
    totals[tap + 2, k] += a * upper[2] + b * upper[3] + c * lower[2] + d * lower[3]
