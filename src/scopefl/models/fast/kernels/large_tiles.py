"""Convolution and ReLU without gradients, for 64 channels or more and images of any size.

Winograd's F(4x4, 3x3) algorithm (Lavin and Gray, 2016) gets 16 sums from 6x6 pixels with 36
multiplications in place of 144. Its rounding errors are about ten times the direct method's.
"""

from collections.abc import Iterator

import numpy as np

from scopefl.models.fast.kernels import Array
from scopefl.models.fast.kernels.product import multiply
from scopefl.system.compiled import kernel

_Lines = tuple[Array, ...]

_POINTS = np.array([0, 1, -1, 2, -2])[:, None] ** np.arange(3)
_FILTER_TRANSFORM = np.vstack([_POINTS / [[4], [-6], [-6], [24], [24]], [0, 0, 1]])
_FILTER_TRANSFORM_2D = np.kron(_FILTER_TRANSFORM, _FILTER_TRANSFORM).astype(np.float32)
_TILES_AT_ONCE, _BLOCK = 64, 256
_TWO, _FOUR, _FIVE, _EIGHT = np.array([2, 4, 5, 8], np.float32)


def arrange_filters(weight: Array) -> Array:
    """Transform a ``Conv2d``'s weight into Winograd's filters, as 36 x inputs x outputs."""
    outputs, inputs = weight.shape[:2]
    taps = weight.transpose(2, 3, 1, 0).reshape(9, inputs * outputs)
    return (_FILTER_TRANSFORM_2D @ taps).reshape(36, inputs, outputs)


def convolve(images: Array, filters: Array, bias: Array) -> Array:
    """Return ``relu(conv(images) + bias)``."""
    result = np.empty((*images.shape[:3], len(bias)), np.float32)
    for rows, sums in _sums(images, filters):
        _add_bias_and_relu(sums, bias, result[rows])
    return result


def convolve_and_pool(images: Array, filters: Array, bias: Array) -> Array:
    """Return ``relu(max_pool(conv(images) + bias))``."""
    count, height, width, _ = images.shape
    pooled = np.empty((count, height // 2, width // 2, len(bias)), np.float32)
    for rows, sums in _sums(images, filters):
        _pool(sums, bias, pooled[rows])
    return pooled


def _sums(images: Array, filters: Array) -> Iterator[tuple[slice, Array]]:
    """Convolve a few images at a time, and yield their rows in the batch and their sums.

    The sums are 4 x 4 x images x tiles down x tiles across x outputs.
    """
    count, height, width, inputs = images.shape
    down, across = -(-height // 4), -(-width // 4)
    step = max(1, _TILES_AT_ONCE // (down * across))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        tiles = _transform(images[rows], down, across).reshape(36, -1, inputs)
        sums = _transform_back(multiply(tiles, filters).reshape(6, 6, -1))
        yield rows, sums.reshape(4, 4, -1, down, across, filters.shape[2])


@kernel
def _transform(images: Array, down: int, across: int) -> Array:
    """Cut images into overlapping 6x6 tiles, and apply Winograd's input transform to each."""
    count, height, width, channels = images.shape
    length = across * channels
    tiles = np.empty((6, 6, count, down, length), np.float32)
    # Columns lie apart by their place in a tile, so that a whole row of tiles is one loop.
    padded = np.zeros((4 * down + 2, 4, across + 1, channels), np.float32)
    rows = padded.reshape(4 * down + 2, -1)
    half = np.empty((6, 4, length + channels), np.float32)
    for i in range(count):
        for y in range(height):
            for x in range(width):
                for k in range(channels):
                    padded[y + 1, (x + 1) % 4, (x + 1) // 4, k] = images[i, y, x, k]
        for y in range(down):
            _input_transform(_six_rows(rows[4 * y :]), _six_rows(half.reshape(6, -1)))
            for u in range(6):
                c = half[u]
                columns = c[0], c[1], c[2], c[3], c[0, channels:], c[1, channels:]
                _input_transform(
                    columns, _six_rows(tiles.reshape(6, 6, -1)[u], (i * down + y) * length, length)
                )
    return tiles


@kernel
def _transform_back(products: Array) -> Array:
    """Turn each tile's 6x6 products into its 4x4 sums, by Winograd's output transform."""
    sums = np.empty((4, 4, products.shape[2]), np.float32)
    half = np.empty((4, 6, _BLOCK), np.float32)
    for start in range(0, products.shape[2], _BLOCK):
        p, s = products, slice(start, start + _BLOCK)
        for v in range(6):
            lines = p[0, v, s], p[1, v, s], p[2, v, s], p[3, v, s], p[4, v, s], p[5, v, s]
            _output_transform(lines, (half[0, v], half[1, v], half[2, v], half[3, v]))
        for y in range(4):
            _output_transform(
                _six_rows(half[y]), (sums[y, 0, s], sums[y, 1, s], sums[y, 2, s], sums[y, 3, s])
            )
    return sums


@kernel
def _six_rows(rows: Array, start: int = 0, length: int = 2**31) -> _Lines:
    """Return the same slice of each of the first six rows."""
    s = slice(start, start + length)
    return rows[0, s], rows[1, s], rows[2, s], rows[3, s], rows[4, s], rows[5, s]


@kernel
def _input_transform(lines: _Lines, results: _Lines) -> None:
    """Apply the input transform along one axis: six lines in, and six out."""
    (a, b, c, d, e, f), (p, q, r, s, t, u) = lines, results
    # In several loops, since one with so many arrays is not vectorised.
    for j in range(len(p)):
        p[j] = _FOUR * a[j] - _FIVE * c[j] + e[j]
    for j in range(len(p)):
        even, odd = e[j] - _FOUR * c[j], d[j] - _FOUR * b[j]
        q[j], r[j] = even + odd, even - odd
    for j in range(len(p)):
        even, odd = e[j] - c[j], _TWO * (d[j] - b[j])
        s[j], t[j] = even + odd, even - odd
    for j in range(len(p)):
        u[j] = _FOUR * b[j] - _FIVE * d[j] + f[j]


@kernel
def _output_transform(lines: _Lines, results: _Lines) -> None:
    """Apply the output transform along one axis: six lines in, and four out."""
    (a, b, c, d, e, f), (p, q, r, s) = lines, results
    for j in range(min(len(a), len(p))):
        near, far = b[j] + c[j], d[j] + e[j]
        p[j], r[j] = a[j] + near + far, near + _FOUR * far
    for j in range(min(len(a), len(p))):
        near, far = b[j] - c[j], d[j] - e[j]
        q[j], s[j] = near + _TWO * far, near + _EIGHT * far + f[j]


@kernel
def _add_bias_and_relu(sums: Array, bias: Array, result: Array) -> None:
    """Write each tile's sums to their pixels in ``result``, after the bias and ReLU."""
    for i, y, x in np.ndindex(result.shape[:3]):
        for k in range(len(bias)):
            total = sums[y % 4, x % 4, i, y // 4, x // 4, k] + bias[k]
            result[i, y, x, k] = max(total, np.float32(0))


@kernel
def _pool(sums: Array, bias: Array, pooled: Array) -> None:
    """Write the largest sum of each 2x2 window to ``pooled``, after the bias and ReLU."""
    for i, y, x in np.ndindex(pooled.shape[:3]):
        u, v, tile = y % 2 * 2, x % 2 * 2, (i, y // 2, x // 2)
        a, b = sums[u, v][tile], sums[u, v + 1][tile]
        c, d = sums[u + 1, v][tile], sums[u + 1, v + 1][tile]
        for k in range(len(bias)):
            total = max(max(a[k], b[k]), max(c[k], d[k])) + bias[k]
            pooled[i, y, x, k] = max(total, np.float32(0))
