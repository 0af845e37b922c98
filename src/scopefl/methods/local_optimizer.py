"""The optimiser that the ``training`` keys describe."""

from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor, nn

from scopefl.methods.recipe import Recipe
from scopefl.models.fast.kernels import channels_last


class LocalOptimizer:
    """Adam, AdamW or SGD on one model, after the proximal term and the clipping.

    It serves one client after another, as zeroing an optimiser is quicker than making one.
    """

    def __init__(self, model: nn.Module, recipe: Recipe, *, fused: bool) -> None:
        self._recipe, self._anchors, self.steps = recipe, list[Tensor](), 0
        self._parameters = [each for each in model.parameters() if each.requires_grad]
        self._homes = [parameter.detach() for parameter in self._parameters]
        # A fused step makes a slow and needless copy of each gradient that is not contiguous.
        self._view = channels_last if fused else Tensor.detach
        self._views = [self._view(home.detach()) for home in self._homes]
        sgd = partial(torch.optim.SGD, momentum=recipe.momentum)
        kind = {"adam": torch.optim.Adam, "adamw": torch.optim.AdamW, "sgd": sgd}[recipe.optimizer]
        self._inner: torch.optim.Optimizer = kind(  # type: ignore[operator]
            self._views, weight_decay=recipe.weight_decay, fused=fused
        )
        if recipe.optimizer == "sgd" and recipe.momentum:
            # The fused step fails if it meets a parameter's first gradient after the others'.
            for view in self._views:
                self._inner.state[view]["momentum_buffer"] = torch.zeros_like(view)

    def restart(self, rate: float, anchors: Sequence[Tensor]) -> None:
        """Become a new optimiser, whose proximal term pulls towards ``anchors``."""
        self._inner.param_groups[0]["lr"], self._anchors, self.steps = rate, list(anchors), 0
        self.zero_grad()
        for state in self._inner.state.values():
            for tensor in state.values():
                tensor.zero_()

    def zero_grad(self) -> None:
        """Forget the gradients."""
        for tensor in (*self._parameters, *self._views):
            tensor.grad = None

    def step(self) -> None:
        """Move the parameters by their gradients."""
        recipe = self._recipe
        for parameter, home in zip(self._parameters, self._homes, strict=True):
            if parameter.data_ptr() != home.data_ptr():
                _bring_home(parameter, home)
        for parameter, anchor in zip(self._parameters, self._anchors, strict=False):
            if parameter.grad is not None:
                parameter.grad.add_(parameter.detach() - anchor, alpha=recipe.proximal)
        for parameter, view in zip(self._parameters, self._views, strict=True):
            view.grad = None if parameter.grad is None else self._view(parameter.grad)
        if recipe.clip:
            nn.utils.clip_grad_norm_(self._views, recipe.clip)
        self._inner.step()
        self.steps += 1


def _bring_home(parameter: Tensor, home: Tensor) -> None:
    """Move a parameter that a layer has pointed elsewhere back to where the optimiser looks.

    A max-norm constraint does that with ``weight.data = ...``, and so does cuDNN's
    ``flatten_parameters``.
    """
    parameter.data = home.copy_(parameter.detach())
    if parameter.grad is not None:
        parameter.grad = torch.empty_like(home).copy_(parameter.grad)
