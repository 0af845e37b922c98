"""Count the work that a client really does, which the simulated clock charges."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from scopefl.methods.local_training import PASSES_PER_STEP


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
