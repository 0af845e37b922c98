"""A client's training settings, and the batches, learning rates and optimiser that they give."""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn import functional

from scopefl.methods.traits import Method
from scopefl.models.fast.kernels import channels_last


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The ``training`` keys as attributes, with the other settings that local training needs.

    Attributes:
        epochs: a fraction of one takes that share of its shuffled batches, and at least one.
        proximal: FedProx's mu (Li et al., 2020). 0 is plain FedAvg.
        augment: the kinds of augmentation, from ``crop`` and ``flip``.
        loss: None for the task's own.
        rounds: the run's, over which a cosine schedule falls.
        bfloat16: whether forward passes run in that precision.
        variance: in regression, that of the target. Otherwise 1.
    """

    optimizer: str
    learning_rate: float
    decay: float
    schedule: str
    momentum: float
    weight_decay: float
    clip: float | None
    proximal: float
    epochs: float
    batch_size: int
    augment: Collection[str]
    loss: Method | None
    rounds: int
    edge_rounds: int
    bfloat16: bool
    variance: float

    def rate(self, round_number: int) -> float:
        """Return the learning rate of a round. Rounds count from 1."""
        rate = self.learning_rate * self.decay ** (round_number - 1)
        if self.schedule == "cosine":
            rate *= (1 + math.cos(math.pi * (round_number - 1) / self.rounds)) / 2
        return rate

    def steps(self, examples: int) -> int:
        """Return how many batches a client with that many examples trains on."""
        return sum(self._steps_by_epoch(examples))

    def shuffled(self, inputs: Tensor) -> Iterator[tuple[Tensor, tuple[Tensor, ...]]]:
        """Yield each epoch's augmented inputs, and the rows of each of its batches."""
        for steps in self._steps_by_epoch(len(inputs)):
            epoch_inputs = augmented(inputs, self.augment) if self.augment else inputs
            yield epoch_inputs, torch.randperm(len(inputs)).split(self.batch_size)[:steps]

    def _steps_by_epoch(self, examples: int) -> Iterator[int]:
        batches = math.ceil(examples / self.batch_size)
        for epoch in range(math.ceil(self.epochs)):
            yield min(batches, max(1, round((self.epochs - epoch) * batches)))


def augmented(images: Tensor, kinds: Collection[str]) -> Tensor:
    """Shift each image by up to an eighth of its size, and mirror it with a chance of a half.

    A shift is a crop of the image padded with zeros, which are the mean colour. All the images are
    cut in one step, where torchvision's transforms would give a batch one draw or need a loop.
    """
    count, _, height, width = images.shape
    down, across = (max(1, side // 8) if "crop" in kinds else 0 for side in (height, width))
    padded = functional.pad(images, (across, across, down, down))
    rows = torch.arange(height) + torch.randint(2 * down + 1, (count, 1))
    columns = torch.arange(width) + torch.randint(2 * across + 1, (count, 1))
    if "flip" in kinds:
        columns = torch.where(torch.rand(count, 1) < 0.5, columns.flip(1), columns)
    cut = padded[torch.arange(count)[:, None, None], :, rows[:, :, None], columns[:, None, :]]
    return cut.permute(0, 3, 1, 2)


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
