"""A wide dense layer, whose backward pass is two of our own matrix products."""

from typing import Any

import torch
from torch import Tensor
from torch.nn import functional

from scopefl.models.fast.kernels.product import multiply


class WideDense(torch.autograd.Function):
    """``apply(inputs, weight, bias)``, for a matrix of inputs."""

    @staticmethod
    def forward(ctx: Any, inputs: Tensor, weight: Tensor, bias: Tensor) -> Tensor:
        ctx.save_for_backward(inputs, weight)
        return functional.linear(inputs, weight, bias)

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, Tensor, Tensor]:
        (inputs, weight), (upstream,) = ctx.saved_tensors, gradients
        to_inputs = _product(upstream, weight) if ctx.needs_input_grad[0] else None
        return to_inputs, _product(upstream.T, inputs), upstream.sum(0)


def _product(left: Tensor, right: Tensor) -> Tensor:
    return torch.from_numpy(multiply(left.detach().numpy()[None], right.detach().numpy()[None])[0])
