"""Faster arrangements of common layers, which compute the same function."""

from collections.abc import Iterator
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_weights


def pool_before_relu(model: nn.Module) -> None:
    """Swap ReLU and max pooling. They commute, and the ReLU then has a quarter of the work."""
    for chain, i, first, second in _neighbours(model):
        if type(first) is nn.ReLU and type(second) is nn.MaxPool2d:
            chain[i], chain[i + 1] = second, nn.ReLU()


def rewrite_for_inference(model: nn.Module) -> None:
    """Fold batch norm into convolutions, and pool without recording where the maxima were."""
    for chain, i, conv, norm in _neighbours(model):
        if type(conv) is nn.Conv2d and type(norm) is nn.BatchNorm2d and norm.track_running_stats:
            chain[i], chain[i + 1] = FoldedConv(conv, norm), nn.Identity()
    for parent in list(model.modules()):
        for name, child in parent.named_children():
            if _halves(child):
                setattr(parent, name, _Halve())


class FoldedConv(nn.Module):
    """A convolution and its batch norm as one. Call ``refresh`` after their weights change."""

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


class _Halve(nn.Module):
    """``MaxPool2d(2)`` for when no gradient is needed."""

    def forward(self, x: Tensor) -> Tensor:
        rows = torch.maximum(x[..., :-1:2, :], x[..., 1::2, :])
        return torch.maximum(rows[..., :-1:2], rows[..., 1::2])


def _halves(layer: nn.Module) -> bool:
    return (
        type(layer) is nn.MaxPool2d
        and (layer.kernel_size, layer.stride, layer.padding, layer.dilation) == (2, 2, 0, 1)
        and not (layer.ceil_mode or layer.return_indices)
    )


def _neighbours(model: nn.Module) -> Iterator[tuple[nn.Sequential, int, nn.Module, nn.Module]]:
    # Only a Sequential promises that one layer feeds the next. Tracing would find more pairs, but
    # it freezes whatever a forward method decides in Python.
    for chain in list(model.modules()):
        if type(chain) is nn.Sequential:
            for i, (first, second) in enumerate(pairwise(list(chain))):
                yield chain, i, first, second
