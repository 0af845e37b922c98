"""Convolution, pooling and ReLU for images of many channels.

Winograd's F(2x2, 3x3) algorithm (Lavin and Gray, 2016) gets a tile's four sums with 16
multiplications in place of 36.
"""

import numpy as np
from numpy.typing import NDArray

from scopefl.models.fast.kernels import Array
from scopefl.models.fast.kernels.product import multiply
from scopefl.system.compiled import inlined, kernel

Winners = NDArray[np.uint8]
"""Where in its window each pooled value lay, as 2 * row + column, unless ReLU ``STOPPED`` it."""

STOPPED = 4

_FILTER_TRANSFORM = np.array([[1, 0, 0], [0.5, 0.5, 0.5], [0.5, -0.5, 0.5], [0, 0, 1]], np.float32)
_FILTER_TRANSFORM_2D = np.kron(_FILTER_TRANSFORM, _FILTER_TRANSFORM)
_TILES_AT_ONCE = 128


def arrange_filters(weight: Array) -> Array:
    """Transform a ``Conv2d``'s weight into Winograd's filters, as 16 x inputs x outputs."""
    outputs, inputs = weight.shape[:2]
    taps = weight.transpose(2, 3, 1, 0).reshape(9, inputs * outputs)
    filters = _FILTER_TRANSFORM_2D @ taps
    return np.asarray(filters, np.float32).reshape(16, inputs, outputs)


def convolve_and_pool(
    images: Array, filters: Array, bias: Array, winners: Winners | None = None
) -> Array:
    """Return ``relu(max_pool(conv(images) + bias))``.

    ``winners`` is filled for the backward pass if it is given, and has the shape of the result.
    """
    count, height, width, inputs = images.shape
    pooled = np.empty((count, height // 2, width // 2, len(bias)), np.float32)
    step = max(1, _TILES_AT_ONCE // (height * width // 4))
    for start in range(0, count, step):
        tiles = _transform_tiles(images[start : start + step]).reshape(16, -1, inputs)
        rows, shape = slice(start, start + step), (-1, len(bias))
        places = None if winners is None else winners[rows].reshape(shape)
        _pool_tiles(multiply(tiles, filters), bias, pooled[rows].reshape(shape), places)
    return pooled


@kernel
def _transform_tiles(images: Array) -> Array:
    """Cut images into overlapping 4x4 tiles, and apply Winograd's input transform to each.

    That combines a tile's rows, and then its columns, as (0 - 2, 1 + 2, 2 - 1, 1 - 3).
    """
    count, height, width, channels = images.shape
    length = width // 2 * channels
    tiles = np.empty((16, count, height // 2, length), np.float32)
    # Even and odd columns lie apart, so that a whole row of tiles is one contiguous loop.
    padded = np.zeros((height + 2, 2, width // 2 + 1, channels), np.float32)
    rows = padded.reshape(height + 2, 2, length + channels)
    ahead = np.uint64(channels)  # Unsigned indices need no check for wrapping around.
    for i in range(count):
        for y in range(height):
            for x in range(width):
                for k in range(channels):
                    padded[y + 1, (x + 1) % 2, (x + 1) // 2, k] = images[i, y, x, k]
        for y in range(height // 2):
            for u in range(4):
                first, second = 2 * y + (0, 1, 2, 1)[u], 2 * y + (2, 2, 1, 3)[u]
                sign = np.float32(1 if u == 1 else -1)
                for j in range(np.uint64(length)):
                    a = rows[first, 0, j] + sign * rows[second, 0, j]
                    b = rows[first, 1, j] + sign * rows[second, 1, j]
                    c = rows[first, 0, j + ahead] + sign * rows[second, 0, j + ahead]
                    d = rows[first, 1, j + ahead] + sign * rows[second, 1, j + ahead]
                    tiles[4 * u, i, y, j], tiles[4 * u + 1, i, y, j] = a - c, b + c
                    tiles[4 * u + 2, i, y, j], tiles[4 * u + 3, i, y, j] = c - b, b - d
    return tiles


@kernel
def _pool_tiles(products: Array, bias: Array, pooled: Array, winners: Winners | None) -> None:
    """Turn each tile's 16 products back into its four sums, and keep the largest."""
    for tile in range(len(pooled)):
        for k in range(len(bias)):
            a, b = _two_sums(products, 0, tile, k), _two_sums(products, 4, tile, k)
            c, d = _two_sums(products, 8, tile, k), _two_sums(products, 12, tile, k)
            upper = a[0] + b[0] + c[0], a[1] + b[1] + c[1]
            lower = b[0] - c[0] - d[0], b[1] - c[1] - d[1]
            above, below = max(upper[0], upper[1]), max(lower[0], lower[1])
            total = max(above, below) + bias[k]
            pooled[tile, k] = max(total, np.float32(0))
            if winners is not None:
                is_lower = above < below
                is_right = lower[0] < lower[1] if is_lower else upper[0] < upper[1]
                winners[tile, k] = 2 * is_lower + is_right if total > 0 else STOPPED


@inlined
def _two_sums(products: Array, row: int, tile: int, k: int) -> tuple[np.float32, np.float32]:
    """Apply the output transform to one row of a tile: four products in, and two sums out."""
    b, c = products[row + 1, tile, k], products[row + 2, tile, k]
    return products[row, tile, k] + b + c, b - c - products[row + 3, tile, k]
