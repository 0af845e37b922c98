"""The settings of a client's training, and the rates and batches that follow from them."""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor
from torch.nn import functional

from scopefl.methods.traits import Method


@dataclass(frozen=True)
class Recipe:
    """How clients train: the ``training`` keys.

    Attributes:
        epochs: a fraction of one takes that share of its shuffled batches, and at least one.
        proximal: FedProx's mu (Li et al., 2020); 0 is plain FedAvg.
        loss: None for the task's own.
        rounds: the run's, over which a cosine schedule falls.
        variance: in regression, that of the target.
    """

    optimizer: str
    learning_rate: float
    decay: float = 1.0
    momentum: float = 0.0
    epochs: float = 1
    batch_size: int = 32
    proximal: float = 0.0
    augment: Collection[str] = ()
    schedule: str = "constant"
    weight_decay: float = 0.0
    clip: float | None = None
    loss: Method | None = None
    rounds: int = 1
    edge_rounds: int = 1
    bfloat16: bool = False
    variance: float = 1.0

    def rate(self, number: int) -> float:
        """Return the learning rate of a round. Rounds count from 1."""
        rate = self.learning_rate * self.decay ** (number - 1)
        if self.schedule == "cosine":
            rate *= (1 + math.cos(math.pi * (number - 1) / self.rounds)) / 2
        return rate

    def steps(self, examples: int) -> int:
        """Return how many batches a client of that size trains on."""
        return sum(self._steps_by_epoch(examples))

    def shuffled(self, inputs: Tensor) -> Iterator[tuple[Tensor, tuple[Tensor, ...]]]:
        """Yield each epoch's augmented inputs, and the rows of its batches."""
        for steps in self._steps_by_epoch(len(inputs)):
            seen = augmented(inputs, self.augment) if self.augment else inputs
            yield seen, torch.randperm(len(inputs)).split(self.batch_size)[:steps]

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
