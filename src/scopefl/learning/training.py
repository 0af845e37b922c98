"""A client's local training."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from scopefl.learning.speed.layers import channels_last
from scopefl.learning.speed.network import Network
from scopefl.learning.weights import Weights, weights_of


@dataclass(frozen=True)
class Recipe:
    """How clients train. ``proximal`` is FedProx's mu (Li et al., 2020); 0 is plain FedAvg."""

    optimizer: str
    learning_rate: float
    decay: float = 1.0
    momentum: float = 0.0
    epochs: int = 1
    batch_size: int = 32
    proximal: float = 0.0
    augment: Collection[str] = ()
    bfloat16: bool = False


class Loss(NamedTuple):
    """The mean and the root mean square of the examples' losses, as training met them."""

    mean: float
    rms: float


def train(
    network: Network,
    start: Weights,
    inputs: Tensor,
    labels: Tensor,
    recipe: Recipe,
    number: int,
    anchor: Weights | None = None,
) -> tuple[Weights, Loss]:
    """Train in round ``number`` with a fresh optimiser. The proximal term pulls to ``anchor``."""
    model = network.trainee
    parameters = [parameter for parameter in model.parameters() if parameter.requires_grad]
    anchors = []
    if recipe.proximal:
        model.load_state_dict(anchor or start)
        anchors = [parameter.detach().clone() for parameter in parameters]
    model.load_state_dict(start)
    model.zero_grad()
    step = _optimiser(parameters, recipe, number, fused=network.fast)
    losses = []
    for _ in range(recipe.epochs):
        seen = network.arrange(augmented(inputs, recipe.augment)) if recipe.augment else inputs
        for rows in torch.randperm(len(labels)).split(recipe.batch_size):
            # Batch norm refuses a batch of one. The same example twice has the same mean gradient.
            batch = rows.repeat(2) if len(rows) == 1 else rows
            with network.computing(recipe.bfloat16):
                logits, truth = model(seen[batch]), labels[batch]
                loss = functional.cross_entropy(logits, truth)
                each = functional.cross_entropy(logits.detach(), truth, reduction="none")
            losses.append(each[: len(rows)])
            loss.backward()
            for parameter, pull in zip(parameters, anchors, strict=False):
                if parameter.grad is not None:
                    parameter.grad.add_(parameter.detach() - pull, alpha=recipe.proximal)
            step()
    met = torch.cat(losses).cpu().double()
    return weights_of(model), Loss(float(met.mean()), float(met.square().mean().sqrt()))


def _optimiser(
    parameters: Sequence[Tensor], recipe: Recipe, number: int, fused: bool
) -> Callable[[], None]:
    """Return what takes a step, and uses the gradients up.

    A fused optimiser makes a slow and needless copy of each gradient that is not contiguous. So it
    is given views that are.
    """
    view = channels_last if fused else Tensor.detach
    views = [view(parameter.detach()) for parameter in parameters]
    rate = recipe.learning_rate * recipe.decay ** (number - 1)
    optimizer = (
        torch.optim.Adam(views, rate, fused=fused)
        if recipe.optimizer == "adam"
        else torch.optim.SGD(views, rate, recipe.momentum, fused=fused)
    )

    def step() -> None:
        for parameter, twin in zip(parameters, views, strict=True):
            twin.grad = None if parameter.grad is None else view(parameter.grad)
        optimizer.step()
        for tensor in (*parameters, *views):
            tensor.grad = None

    return step


def descent(network: Network, weights: Weights, inputs: Tensor, labels: Tensor) -> Weights:
    """Return the negative gradient of the summed loss, as the model predicts: without dropout."""
    model = network.trainee
    model.load_state_dict(weights)
    model.eval().zero_grad()
    try:
        for x, y in zip(*(t.split(network.batch_size) for t in (inputs, labels)), strict=True):
            with network.computing(bfloat16=False):
                logits = model(x)
            functional.cross_entropy(logits, y, reduction="sum").backward()
    finally:
        model.train()
    return {
        name: torch.zeros(each.shape) if each.grad is None else -each.grad.to_dense().cpu()
        for name, each in model.named_parameters(remove_duplicate=False)
    }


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
