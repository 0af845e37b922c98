"""Faster arrangements of common layers, which compute the same function."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.utils.fusion import fuse_conv_bn_weights

from scopefl.learning import blocks


def pool_before_relu(model: nn.Module) -> None:
    """Swap ReLU and max pooling. They commute, and the ReLU then has a quarter of the work."""
    for chain, i, first, second in _neighbours(model):
        if type(first) is nn.ReLU and type(second) is nn.MaxPool2d:
            chain[i], chain[i + 1] = second, nn.ReLU()


def rewrite_for_inference(model: nn.Module) -> None:
    """Fold batch norm into convolutions, fuse whole blocks, and pool without recording indices."""
    for chain, i, conv, norm in _neighbours(model):
        if type(conv) is nn.Conv2d and type(norm) is nn.BatchNorm2d and norm.track_running_stats:
            chain[i], chain[i + 1] = nn.Identity(), _FoldedConv(conv, norm)
    for chain, i, first, pool in _neighbours(model):
        relu_follows = i + 2 < len(chain) and type(chain[i + 2]) is nn.ReLU
        if _keeps_size(first) and _halves(pool) and relu_follows:
            chain[i], chain[i + 1], chain[i + 2] = _Block(first), nn.Identity(), nn.Identity()
    for parent in list(model.modules()):
        for name, child in parent.named_children():
            if _halves(child):
                setattr(parent, name, _Halve())


def refresh(model: nn.Module) -> None:
    """Bring the rewritten layers up to date with the weights, inner layers first."""
    for layer in reversed(list(model.modules())):
        if isinstance(layer, _FoldedConv | _Block):
            layer.refresh()


class _FoldedConv(nn.Module):
    """A convolution and its batch norm as one."""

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


class _Block(nn.Module):
    """A convolution, pooling and ReLU: by our own loops where they are faster, else by PyTorch."""

    def __init__(self, conv: Any) -> None:
        super().__init__()
        self.conv, self.pool = conv, _Halve()
        self._filters: blocks.Array | None = None

    def refresh(self) -> None:
        self._filters = None

    def forward(self, x: Tensor) -> Tensor:
        if not self._pays(x):
            output: Tensor = self.pool(self.conv(x)).relu_()
            return output
        weight, bias = self.conv.weight.detach(), self.conv.bias
        if self._filters is None:
            self._filters = blocks.arrange_filters(weight.numpy())
        bias = torch.zeros(len(weight)) if bias is None else bias.detach()
        images = x.permute(0, 2, 3, 1).contiguous().numpy()
        pooled = blocks.convolve_and_pool(images, self._filters, bias.numpy())
        return torch.from_numpy(pooled).permute(0, 3, 1, 2)

    @staticmethod
    def _pays(x: Tensor) -> bool:
        _, channels, height, width = x.shape
        if not x.is_cpu or x.dtype != torch.float32 or height % 2 or width % 2:
            return False
        # Winograd's algorithm needs many channels to pay, and bfloat16 hardware beats it.
        return channels == 1 or (channels >= 16 and not torch.is_autocast_enabled("cpu"))


class _Halve(nn.Module):
    """``MaxPool2d(2)`` for when no gradient is needed."""

    def forward(self, x: Tensor) -> Tensor:
        rows = torch.maximum(x[..., :-1:2, :], x[..., 1::2, :])
        return torch.maximum(rows[..., :-1:2], rows[..., 1::2])


def _keeps_size(layer: nn.Module) -> bool:
    conv = layer.conv if isinstance(layer, _FoldedConv) else layer
    return (
        type(conv) is nn.Conv2d
        and (conv.kernel_size, conv.stride, conv.dilation) == ((3, 3), (1, 1), (1, 1))
        and conv.padding in ((1, 1), "same")
        and (conv.padding_mode, conv.groups) == ("zeros", 1)
    )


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
