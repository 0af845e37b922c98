"""Convolution, pooling and ReLU for images of many channels, with a sparse backward pass.

Only one sum in each window gets a gradient, and only if ReLU let it pass. So about seven eighths of
what a convolution's backward pass multiplies is zero, and is skipped here.
"""

from typing import Any

import numpy as np
import torch
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from torch import Tensor
from torch.nn import functional

from scopefl.models.fast.kernels import Array, as_array, as_images
from scopefl.models.fast.kernels.product import (
    HAS_AVX512,
    LANES,
    array_arguments,
    broadcast,
    vector_address,
)
from scopefl.models.fast.kernels.small_tiles import (
    STOPPED,
    Winners,
    arrange_filters,
    convolve_and_pool,
)
from scopefl.system.compiled import kernel

_PART = 6 * LANES


class WideBlock(torch.autograd.Function):
    """Computes ``relu(max_pool(conv(images, weight, bias)))`` and all three gradients."""

    @staticmethod
    def forward(ctx: Any, images: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        count, _, height, width = images.shape
        ctx.save_for_backward(images, weight)
        ctx.winners = np.empty((count, height // 2, width // 2, len(bias)), np.uint8)
        filters = arrange_filters(weight.detach().numpy())
        pooled = convolve_and_pool(as_array(images), filters, bias.detach().numpy(), ctx.winners)
        return as_images(pooled)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        images, weight = ctx.saved_tensors
        padded = as_array(functional.pad(images, (1, 1, 1, 1)))
        pixels = torch.zeros(padded.shape).numpy()  # PyTorch aligns it to whole vectors.
        in_registers = HAS_AVX512 and 3 * padded.shape[3] % _PART == 0
        taps, bias = _gradients(
            padded, as_array(weight), as_array(gradients[0]), ctx.winners, pixels, in_registers
        )
        return as_images(pixels[:, 1:-1, 1:-1]), as_images(taps), torch.from_numpy(bias)


@kernel
def _gradients(
    padded: Array,
    weight: Array,
    upstream: Array,
    winners: Winners,
    pixels: Array,
    in_registers: bool,
) -> tuple[Array, Array]:
    """Add the padded images' gradient to ``pixels``, and return the weight's and the bias's."""
    count, height, width, filters = upstream.shape
    channels = padded.shape[3]
    line, span = np.uint64(padded.shape[2] * channels), np.uint64(3 * channels)
    taps = np.zeros_like(weight)
    bias = np.zeros(filters, np.float32)
    corners, shares = np.empty(height * width, np.uint64), np.empty(height * width, np.float32)
    for i in range(count):
        image, to_image = padded[i].reshape(-1), pixels[i].reshape(-1)
        for k in range(filters):
            # Listed without a branch, which would be guessed wrong half of the time.
            passed = 0
            for y in range(height):
                for x in range(width):
                    winner = winners[i, y, x, k]
                    row, column = 2 * y + (winner >> 1), 2 * x + (winner & 1)
                    corners[passed] = (row * padded.shape[2] + column) * channels
                    shares[passed] = upstream[i, y, x, k]
                    passed += winner != STOPPED
            bias[k] += shares[:passed].sum()
            own, to_own = weight[k].reshape(-1), taps[k].reshape(-1)
            if in_registers:
                for j in range(0, span, _PART):
                    _add_part(image, to_image, own, to_own, corners, shares, passed, j, line, span)  # type: ignore[call-arg]
                continue
            for n in range(passed):
                share, a, b, c = shares[n], corners[n], corners[n] + line, corners[n] + line + line
                for j in range(span):
                    to_own[j] += share * image[a + j]
                    to_own[span + j] += share * image[b + j]
                    to_own[span + span + j] += share * image[c + j]
                for j in range(span):
                    to_image[a + j] += share * own[j]
                    to_image[b + j] += share * own[span + j]
                    to_image[c + j] += share * own[span + span + j]
    return taps, bias


@intrinsic
def _add_part(
    _: Any, image: Any, to_image: Any, own: Any, to_own: Any, corners: Any, shares: Any,
    passed: Any, start: Any, line: Any, span: Any,
) -> Any:  # fmt: skip
    """Emit the code that adds one filter's gradients on one image, for a part of its three rows.

    It computes what the plain loop in ``_gradients`` does, with that part kept in 18 registers.
    """

    def write(context: Any, code: Any, signature: Any, arguments: Any) -> None:
        image, to_image, own, to_own, corners, shares = array_arguments(
            context, code, signature, arguments, 6
        )
        passed, start, line, span = arguments[6:]

        def part(array: Any, first: Any, stride: Any) -> list[Any]:
            rows = [code.add(first, code.mul(stride, stride.type(row))) for row in range(3)]
            return [
                vector_address(code, array, row, v) for row in rows for v in range(_PART // LANES)
            ]

        def window(array: Any, n: Any) -> list[Any]:
            return part(array, code.add(code.load(code.gep(corners.data, [n])), start), line)

        def add(total: Any, share: Any, values: Any) -> None:
            more = code.fadd(code.load(total, align=4), code.fmul(share, values))
            code.store(more, total, align=4)

        homes = part(to_own, start, span)
        sums = [cgutils.alloca_once_value(code, code.load(home, align=4)) for home in homes]
        with cgutils.for_range(code, passed) as loop:
            share = broadcast(code, shares, loop.index)
            for total, pixels in zip(sums, window(image, loop.index), strict=True):
                add(total, share, code.load(pixels, align=4))
        for total, home in zip(sums, homes, strict=True):
            code.store(code.load(total), home, align=4)
        taps = [code.load(each, align=4) for each in part(own, start, span)]
        with cgutils.for_range(code, passed) as loop:
            share = broadcast(code, shares, loop.index)
            for pixels, values in zip(window(to_image, loop.index), taps, strict=True):
                add(pixels, share, values)

    return types.void(image, to_image, own, to_own, corners, shares, *[types.intp] * 4), write
