"""Faster arrangements of common layers, which compute the same function."""

import sys
from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.nn.utils.fusion import fuse_conv_bn_weights

from scopefl.models.fast.kernels import (
    Array,
    as_array,
    as_images,
    channels_last,
    large_tiles,
    product,
    small_tiles,
)
from scopefl.models.fast.kernels.grey import GreyBlock
from scopefl.models.fast.kernels.product import WideDense
from scopefl.models.fast.kernels.sparse_gradient import WideBlock

# With fewer channels, Winograd's transforms would cost more than they save.
_WINOGRAD_CHANNELS = range(16, sys.maxsize)
_LARGE_TILE_CHANNELS = range(64, sys.maxsize)
# On smaller images, so would the calls of a training step.
_LEAST_PIXELS = 64
_UNROLLED_CHANNELS = range(256, sys.maxsize)
_MANY_INPUTS = 1024


def rewrite_for_training(model: nn.Module) -> None:
    """Fuse each convolution with its pooling and ReLU. Elsewhere, pool before ReLU to save work."""
    for sequence, i, first, second in _adjacent_layers(model):
        if type(first) is nn.ReLU and type(second) is nn.MaxPool2d:
            sequence[i], sequence[i + 1] = second, nn.ReLU()
    _fuse_blocks(model, _GreyBlock, range(1, 2))
    _fuse_blocks(model, _WideBlock, range(_WINOGRAD_CHANNELS.start, _LARGE_TILE_CHANNELS.start + 1))


def unroll_for_training(model: nn.Module) -> None:
    """Rewrite the widest layers as matrix products. Call it after ``rewrite_for_training``."""
    for sequence, i, first, _ in _adjacent_layers(model):
        if _is_3x3(first, _UNROLLED_CHANNELS):
            sequence[i] = _UnrolledConv(first)
        elif _has_many_inputs(first):
            sequence[i] = _TrainingDense(first)


def rewrite_for_inference(model: nn.Module) -> None:
    """Fold batch norm into convolutions, fuse more blocks, and pool without keeping indices.

    Call it after ``rewrite_for_training``, on a copy that will never need a gradient.
    """
    for sequence, i, conv, norm in _adjacent_layers(model):
        if type(conv) is nn.Conv2d and type(norm) is nn.BatchNorm2d and norm.track_running_stats:
            sequence[i], sequence[i + 1] = nn.Identity(), _FoldedConv(conv, norm)
    _fuse_blocks(model, _WinogradBlock, _WINOGRAD_CHANNELS)
    for sequence, i, first, second in _adjacent_layers(model):
        if _is_3x3(first, _LARGE_TILE_CHANNELS) and type(second) is nn.ReLU:
            sequence[i], sequence[i + 1] = _WinogradBlock(first, pools=False), nn.Identity()
    for parent in list(model.modules()):
        for name, child in parent.named_children():
            if _is_2x2_pool(child):
                setattr(parent, name, _MaxPool())
            elif type(child) is _WideBlock:
                setattr(parent, name, _WinogradBlock(child.convolution()))
            elif type(parent) is nn.Sequential and _is_wide_dense(child):
                setattr(parent, name, _InferenceDense(child))
    for sequence, i, flat, dense in _adjacent_layers(model):
        is_whole = type(flat) is nn.Flatten and (flat.start_dim, flat.end_dim) == (1, -1)
        if is_whole and type(dense) is _InferenceDense:
            sequence[i], dense.flattens = nn.Identity(), True


def refresh(model: nn.Module) -> None:
    """Bring the rewritten layers up to date with the weights, inner layers first."""
    for layer in reversed(list(model.modules())):
        if isinstance(layer, _FoldedConv | _WinogradBlock | _InferenceDense):
            layer.refresh()


class _FoldedConv(nn.Module):
    """A convolution with its batch norm folded into its weights."""

    def __init__(self, conv: nn.Conv2d, norm: nn.BatchNorm2d) -> None:
        super().__init__()
        self.conv, self.norm = conv, norm

    def refresh(self) -> None:
        conv, norm = self.conv, self.norm
        assert norm.running_mean is not None
        assert norm.running_var is not None
        self.weight, self.bias = fuse_conv_bn_weights(
            conv.weight,
            conv.bias,
            norm.running_mean,
            norm.running_var,
            norm.eps,
            norm.weight,
            norm.bias,
        )

    def forward(self, x: Tensor) -> Tensor:
        output: Tensor = self.conv._conv_forward(x, self.weight, self.bias)
        return output


class _Replacement(nn.Module):
    """A layer that takes over another's weight and bias, so that those keep their names."""

    def __init__(self, layer: Any) -> None:
        super().__init__()
        self.weight, self.bias = layer.weight, layer.bias


class _GreyBlock(_Replacement):
    """Convolves images of one channel, pools and applies ReLU."""

    def forward(self, x: Tensor) -> Tensor:
        if _suits_kernels(x) and not x.requires_grad:
            output: Tensor = GreyBlock.apply(x, self.weight, self.bias)
            return output
        return _plain_block(x, self.weight, self.bias)


class _WideBlock(_Replacement):
    """Convolves images of many channels, pools and applies ReLU."""

    def convolution(self) -> nn.Conv2d:
        outputs, inputs = self.weight.shape[:2]
        conv = nn.Conv2d(inputs, outputs, 3, padding=1, device="meta")
        conv.weight, conv.bias = self.weight, self.bias
        return conv

    def forward(self, x: Tensor) -> Tensor:
        if _is_float32_on_cpu(x) and _suits_kernels(x) and x.shape[2:].numel() >= _LEAST_PIXELS:
            output: Tensor = WideBlock.apply(x, self.weight, self.bias)
            return output
        return _plain_block(x, self.weight, self.bias)


class _UnrolledConv(_Replacement):
    """Computes a 3x3 convolution of tiny images in bfloat16 as one matrix product.

    PyTorch would spend half of such a convolution on reordering its weights.
    """

    def forward(self, x: Tensor) -> Tensor:
        rows, columns = x.shape[2:]
        if not (x.is_cpu and torch.is_autocast_enabled("cpu") and rows * columns < _LEAST_PIXELS):
            return functional.conv2d(x, self.weight, self.bias, padding=1)
        padded = functional.pad(channels_last(x), (0, 0, 1, 1, 1, 1))
        taps = [padded[:, i : i + rows, j : j + columns] for i in range(3) for j in range(3)]
        filters = channels_last(self.weight).flatten(1)
        return functional.linear(torch.cat(taps, 3), filters, self.bias).permute(0, 3, 1, 2)


class _TrainingDense(_Replacement):
    """A ``Linear`` layer whose backward pass uses ``multiply``."""

    def forward(self, x: Tensor) -> Tensor:
        dense = WideDense.apply if x.ndim == 2 and _is_float32_on_cpu(x) else functional.linear
        output: Tensor = dense(x, self.weight, self.bias)
        return output


class _WinogradBlock(nn.Module):
    """Convolves by Winograd's algorithm, pools if asked to, and applies ReLU, without gradients."""

    def __init__(self, conv: Any, pools: bool = True) -> None:
        super().__init__()
        self.conv, self.pool = conv, _MaxPool() if pools else None
        self._filters: Array | None = None

    def refresh(self) -> None:
        self._filters = None

    def forward(self, x: Tensor) -> Tensor:
        # Large tiles would lie mostly beside a smaller image.
        is_large = x.shape[1] in _LARGE_TILE_CHANNELS and min(x.shape[2:]) >= 3
        if not (_is_float32_on_cpu(x) and (is_large or (self.pool and _suits_kernels(x)))):
            output: Tensor = self.pool(self.conv(x)) if self.pool else self.conv(x)
            return output.relu_()
        tiles = large_tiles if is_large else small_tiles
        if self._filters is None or len(self._filters) != (36 if is_large else 16):
            self._filters = tiles.arrange_filters(self.conv.weight.detach().numpy())
        convolve = tiles.convolve_and_pool if self.pool else large_tiles.convolve
        return as_images(convolve(as_array(x), self._filters, self.conv.bias.detach().numpy()))


class _InferenceDense(nn.Module):
    """A ``Linear`` layer without gradients. If ``flattens`` is set, it takes unflattened images."""

    def __init__(self, linear: Any) -> None:
        super().__init__()
        self.linear, self.flattens = linear, False
        self._columns: Array | None = None

    def refresh(self) -> None:
        self._columns = None

    def forward(self, x: Tensor) -> Tensor:
        if not ((x.ndim == 2 or self.flattens) and _is_float32_on_cpu(x)):
            output: Tensor = self.linear(x.flatten(1) if self.flattens else x)
            return output
        # The weights are put in the order in which the inputs lie, with the channels last.
        if self._columns is None:
            weight = self.linear.weight.detach().unflatten(1, x.shape[1:])
            self._columns = weight.movedim((1, 0), (-2, -1)).contiguous().flatten(0, -2).numpy()
        sums = product.multiply(x.movedim(1, -1).flatten(1).numpy()[None], self._columns[None])[0]
        return torch.from_numpy(sums).add_(self.linear.bias)


class _MaxPool(nn.Module):
    """``MaxPool2d(2)`` for when no gradient is needed."""

    def forward(self, x: Tensor) -> Tensor:
        rows = torch.maximum(x[..., :-1:2, :], x[..., 1::2, :])
        return torch.maximum(rows[..., :-1:2], rows[..., 1::2])


def _plain_block(x: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
    return functional.max_pool2d(functional.conv2d(x, weight, bias, padding=1), 2).relu()


def _is_float32_on_cpu(x: Tensor) -> bool:
    # Hardware for bfloat16 gains more than the kernels do.
    return x.is_cpu and x.dtype == torch.float32 and not torch.is_autocast_enabled("cpu")


def _suits_kernels(x: Tensor) -> bool:
    """Return whether images are float32 on the CPU, with an even height and width."""
    return x.is_cpu and x.dtype == torch.float32 and x.shape[2] % 2 == x.shape[3] % 2 == 0


def _fuse_blocks(model: nn.Module, block: type[nn.Module], channels: range) -> None:
    """Replace each padded 3x3 convolution, pooling and ReLU whose input has so many channels."""
    for sequence, i, first, pool in _adjacent_layers(model):
        after = [type(layer) for layer in list(sequence)[i + 2 : i + 3]]
        if _is_3x3(first, channels) and _is_2x2_pool(pool) and after == [nn.ReLU]:
            sequence[i] = block(first)
            sequence[i + 1], sequence[i + 2] = nn.Identity(), nn.Identity()


def _is_3x3(layer: nn.Module, channels: range) -> bool:
    """Return whether a layer is a plain, padded 3x3 convolution with a bias and such inputs."""
    conv = layer.conv if isinstance(layer, _FoldedConv) else layer
    return (
        type(conv) is nn.Conv2d
        and conv.in_channels in channels
        and (conv.kernel_size, conv.stride, conv.dilation) == ((3, 3), (1, 1), (1, 1))
        and conv.padding in ((1, 1), "same")
        and (conv.padding_mode, conv.groups) == ("zeros", 1)
        and (conv is not layer or conv.bias is not None)
    )


def _is_wide_dense(layer: nn.Module) -> bool:
    return (
        type(layer) is nn.Linear
        and layer.bias is not None
        and product.has_kernel(layer.out_features)
    )


def _has_many_inputs(layer: nn.Module) -> bool:
    if type(layer) is not nn.Linear or layer.bias is None:
        return False
    return layer.in_features >= _MANY_INPUTS and product.has_kernel(layer.in_features)


def _is_2x2_pool(layer: nn.Module) -> bool:
    return (
        type(layer) is nn.MaxPool2d
        and (layer.kernel_size, layer.stride, layer.padding, layer.dilation) == (2, 2, 0, 1)
        and not (layer.ceil_mode or layer.return_indices)
    )


def _adjacent_layers(model: nn.Module) -> Iterator[tuple[nn.Sequential, int, nn.Module, nn.Module]]:
    """Yield each ``Sequential``, a position in it, the layer there and the next one."""
    # Only a Sequential promises that one layer feeds the next. Tracing would find more pairs, but
    # it freezes whatever a forward method decides in Python.
    for sequence in list(model.modules()):
        if type(sequence) is nn.Sequential:
            for i, (first, second) in enumerate(pairwise(list(sequence))):
                # A hook may constrain a layer's weights, and would be lost with the layer.
                if not (first._forward_pre_hooks or first._forward_hooks):
                    yield sequence, i, first, second
