"""A client's local training: its settings, its batches, its optimiser, and a count of its work."""

import inspect
import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.optim.adam import adam
from torch.optim.adamw import adamw
from torch.optim.sgd import sgd

from scopefl.methods.traits import Method
from scopefl.models.fast.kernels import channels_last

PASSES_PER_STEP = 3
"""The forward passes that a training step costs, as FedScale (Lai et al., 2022) assumes."""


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

    @property
    def is_plain_sgd(self) -> bool:
        """Whether a step only subtracts the rate times the float32 gradient of the task's loss."""
        extras = (self.momentum, self.weight_decay, self.clip, self.proximal, self.loss)
        return self.optimizer == "sgd" and not any(extras) and not self.bfloat16

    def rate(self, round_number: int) -> float:
        """Return the learning rate of a round. Rounds count from 1."""
        rate = self.learning_rate * self.decay ** (round_number - 1)
        if self.schedule == "cosine":
            rate *= (1 + math.cos(math.pi * (round_number - 1) / self.rounds)) / 2
        return rate

    def steps(self, examples: int) -> int:
        """Return how many batches a client with that many examples trains on."""
        return sum(self._steps_by_epoch(examples))

    def passes(self, examples: int) -> int:
        """Return the forward passes of one example that training on so many amounts to."""
        seen = (min(examples, steps * self.batch_size) for steps in self._steps_by_epoch(examples))
        return PASSES_PER_STEP * sum(seen)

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


class LocalOptimizer(torch.optim.Optimizer):
    """PyTorch's SGD, Adam or AdamW, whose step first adds the proximal term and clips the gradient.

    Args:
        parameters: those to train.
        recipe: names the optimiser, and gives its options.
        rate: the learning rate to start with.
        anchors: for each parameter, what the proximal term pulls it towards. Empty without one.
        fused: whether to use PyTorch's fused kernels, on filters that have their channels last.

    Attributes:
        steps: how many it has taken.
    """

    def __init__(
        self,
        parameters: Sequence[Tensor],
        recipe: Recipe,
        rate: float,
        *,
        anchors: Sequence[Tensor],
        fused: bool,
    ) -> None:
        # These have PyTorch's names, by which a scheduler finds them.
        options: dict[str, Any] = {"lr": rate, "weight_decay": recipe.weight_decay, "fused": fused}
        if recipe.optimizer == "sgd":
            options |= {"momentum": recipe.momentum}
        else:
            options |= {"betas": (0.9, 0.999), "eps": 1e-8}
        super().__init__(parameters, options)
        self.steps = 0
        self._recipe = recipe
        self._anchors = list(zip(parameters, anchors, strict=False))

    def add_param_group(self, param_group: dict[str, Any]) -> None:
        """Call PyTorch's method without its guard against compiling, which is slow to import."""
        inspect.unwrap(torch.optim.Optimizer.add_param_group)(self, param_group)

    def zero_grad(self, set_to_none: bool = True) -> None:
        """Forget the gradients. PyTorch's own method is slow enough to show on a small model."""
        if not set_to_none:
            super().zero_grad(set_to_none=False)
            return
        for group in self.param_groups:
            for parameter in group["params"]:
                parameter.grad = None

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Move the parameters by their gradients, and return the loss of ``closure``, if given."""
        loss = None
        if closure:
            with torch.enable_grad():
                loss = closure()
        with torch.no_grad():
            for parameter, anchor in self._anchors:
                if parameter.grad is not None:
                    parameter.grad.add_(parameter - anchor, alpha=self._recipe.proximal)
            if self._recipe.clip:
                parameters = [each for group in self.param_groups for each in group["params"]]
                nn.utils.clip_grad_norm_(parameters, self._recipe.clip)
            for group in self.param_groups:
                self._step_group(group)
        self.steps += 1
        return loss

    def _step_group(self, group: dict[str, Any]) -> None:
        weights, gradients, states = [], [], []
        for parameter in group["params"]:
            weight, gradient = parameter, parameter.grad
            if gradient is None:
                continue
            if group["fused"]:
                weight, gradient = _contiguous_view(parameter), channels_last(gradient).contiguous()
            weights.append(weight)
            gradients.append(gradient)
            states.append(self.state[parameter])

        def kept(name: str, create: Callable[[Tensor], Tensor] = torch.zeros_like) -> list[Any]:
            for state, weight in zip(states, weights, strict=True):
                if name not in state:
                    state[name] = create(weight)
            return [state[name] for state in states]

        def step_counter(weight: Tensor) -> Tensor:
            return torch.zeros((), device=weight.device if group["fused"] else "cpu")

        options: dict[str, Any] = {key: group[key] for key in ("lr", "weight_decay", "fused")}
        options["maximize"] = False
        if self._recipe.optimizer == "sgd":
            options |= {"momentum": group["momentum"], "dampening": 0, "nesterov": False}
            sgd(weights, gradients, kept("momentum_buffer") if group["momentum"] else [], **options)
        else:
            beta1, beta2 = group["betas"]
            options |= {"beta1": beta1, "beta2": beta2, "eps": group["eps"], "amsgrad": False}
            moments = kept("exp_avg"), kept("exp_avg_sq")
            update = adamw if self._recipe.optimizer == "adamw" else adam
            update(weights, gradients, *moments, [], kept("step", step_counter), **options)


def _contiguous_view(parameter: Tensor) -> Tensor:
    """Return a parameter as one block of memory, which is how a fused kernel reads it."""
    view = channels_last(parameter)
    if view.is_contiguous():
        return view
    # A layer has replaced the data, as a max-norm constraint does with ``weight.data = ...``.
    layout = torch.channels_last if parameter.ndim == 4 else torch.contiguous_format
    parameter.data = parameter.data.contiguous(memory_format=layout)
    return channels_last(parameter)


class WorkCounter:
    """Counts forward passes of one example. With gradients, each counts as a training step.

    It sees each call of a watched model or of a copy of it, and each recorded loss. An algorithm
    may go round either, as by calling a layer or computing its own loss, so the larger count holds.
    If it goes round both, it is taken to have trained on the batches that it drew.
    """

    def __init__(self) -> None:
        self._in_calls = self._in_losses = self._in_batches = 0
        self._is_doubled = False

    @property
    def passes(self) -> int:
        """The work so far."""
        return max(self._in_calls, self._in_losses) or self._in_batches

    def count_batch(self, examples: int) -> None:
        """Count a batch that is handed out. One of a single example holds it twice."""
        self._in_batches += PASSES_PER_STEP * examples
        self._is_doubled = examples == 1

    def count_loss(self, examples: int) -> None:
        """Count the examples of a recorded loss."""
        self._in_losses += _passes(examples)

    @contextmanager
    def watching(self, model: nn.Module) -> Iterator[None]:
        """Count the calls of a model during a ``with`` block."""

        # Unlike a method, a function is shared by the copies that are made of the model.
        def count(_model: nn.Module, arguments: tuple[object, ...]) -> None:
            if arguments and isinstance(arguments[0], Tensor) and arguments[0].ndim:
                examples = len(arguments[0])
                self._in_calls += _passes(1 if self._is_doubled and examples == 2 else examples)

        if isinstance(model, torch.jit.ScriptModule):  # It takes no hooks.
            yield
            return
        with model.register_forward_pre_hook(count):
            yield


def _passes(examples: int) -> int:
    return PASSES_PER_STEP * examples if torch.is_grad_enabled() else examples
