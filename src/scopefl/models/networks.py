"""The built-in networks, and torchvision's classifiers. The package ``fast`` speeds them up."""

import math
import re
from collections.abc import Callable
from difflib import get_close_matches
from functools import partial
from typing import Any

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data, Shape
from scopefl.errors import InputError

ModelFactory = Callable[[Shape, int], nn.Module]

_MAX_VOCABULARY = 1_000_000
_MAX_WEIGHTS = 10**9
_TORCHVISION_NAME = re.compile(r"torchvision[.:]models(?:\.\w+)?[.:](\w+)")


def small_cnn(shape: Shape, classes: int) -> nn.Module:
    """Build the model for MNIST and Fashion-MNIST: two convolutions and two dense layers."""
    channels, height, width = shape
    return nn.Sequential(
        nn.Conv2d(channels, 32, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d(2),
        nn.Conv2d(32, 64, 3, padding=1),
        nn.ReLU(),
        nn.MaxPool2d(2),
        nn.Flatten(),
        nn.Linear(64 * (height // 4) * (width // 4), 128),
        nn.ReLU(),
        nn.Dropout(0.5),
        nn.Linear(128, classes),
    )


def deep_cnn(shape: Shape, classes: int) -> nn.Module:
    """Build the model for CIFAR-10: four convolutions with batch norm, and three dense layers."""

    def block(inputs: int, outputs: int, pool: nn.Module) -> list[nn.Module]:
        return [nn.Conv2d(inputs, outputs, 3, padding=1), nn.BatchNorm2d(outputs), nn.ReLU(), pool]

    def dense(inputs: int, outputs: int) -> list[nn.Module]:
        return [nn.Linear(inputs, outputs), nn.ReLU(), nn.Dropout(0.3)]

    return nn.Sequential(
        *block(shape[0], 64, nn.MaxPool2d(2)),
        *block(64, 128, nn.MaxPool2d(2)),
        *block(128, 256, nn.MaxPool2d(2)),
        *block(256, 512, nn.AdaptiveAvgPool2d(1)),
        nn.Flatten(),
        *dense(512, 512),
        *dense(512, 256),
        nn.Linear(256, classes),
    )


def mlp(shape: Shape, classes: int) -> nn.Module:
    """Build the model for tables: two hidden layers of 200, the 2NN of McMahan et al. (2017)."""
    return nn.Sequential(
        nn.Flatten(),
        nn.Linear(math.prod(shape), 200),
        nn.ReLU(),
        nn.Linear(200, 200),
        nn.ReLU(),
        nn.Linear(200, classes),
    )


class Lstm(nn.Module):
    """The model for sequences: an embedding and one LSTM layer, read at the last token."""

    def __init__(self, _shape: Shape, classes: int, *, vocabulary: int = 256) -> None:
        super().__init__()
        self.embedding = nn.Embedding(vocabulary, 32)
        self.lstm = nn.LSTM(32, 128, batch_first=True)
        self.output = nn.Linear(128, classes)

    def forward(self, tokens: Tensor) -> Tensor:
        states, _ = self.lstm(self.embedding(tokens.flatten(1)))
        logits: Tensor = self.output(states[:, -1])
        return logits


def _vocabulary(data: Data) -> int:
    """Return how many rows an embedding of the data's tokens needs."""
    sets = (data.train.inputs, data.validation.inputs, data.test.inputs)
    low, high = min(each.min() for each in sets), max(each.max() for each in sets)
    if data.kind != "tokens" or low < 0 or high >= _MAX_VOCABULARY:
        raise InputError(
            f"model=lstm takes tokens from 0 to under {_MAX_VOCABULARY:,}, but the data holds "
            f"{data.kind} from {low:g} to {high:g}"
        )
    return int(high) + 1


MODELS: dict[str, ModelFactory] = {
    "small_cnn": small_cnn,
    "deep_cnn": deep_cnn,
    "mlp": mlp,
    "lstm": Lstm,
}
_SMALLEST_SIDE: dict[ModelFactory, int] = {small_cnn: 4, deep_cnn: 8}


def built_in_for(factory: ModelFactory, data: Data) -> ModelFactory:
    """Fit a built-in model to the data, or refuse one that cannot take it.

    The default, ``small_cnn``, is replaced by ``mlp`` for features and by ``lstm`` for tokens.
    """
    if factory is small_cnn and data.kind != "images":
        factory = mlp if data.kind == "features" else Lstm
    if factory is Lstm:
        return partial(Lstm, vocabulary=_vocabulary(data))
    shape = data.train.shape
    if factory is not mlp and (len(shape) != 3 or min(shape[1:]) < _SMALLEST_SIDE[factory]):
        advice = "use model=mlp"
        if data.kind == "images":
            advice += ", and for a series dataset.inputs=features"
        raise InputError(
            f"model={factory.__name__} takes images of at least {_SMALLEST_SIDE[factory]} pixels "
            f"a side, but the data holds {data.kind} of shape {shape}; {advice}"
        )
    with torch.device("meta"):  # Which takes no memory.
        count = sum(weights.numel() for weights in factory(shape, data.classes).parameters())
    if count > _MAX_WEIGHTS:
        raise InputError(
            f"model={factory.__name__} would have {count:,} weights for {data.kind} of shape "
            f"{shape}, and the limit is {_MAX_WEIGHTS:,}; for image files, set dataset.image_size"
        )
    return factory


def torchvision_factory(model: object) -> ModelFactory | None:
    """Return a factory if ``model`` is a function of ``torchvision.models``, or names one."""
    if not isinstance(model, str):
        model = f"{getattr(model, '__module__', '')}.{getattr(model, '__name__', '')}"
    found = _TORCHVISION_NAME.fullmatch(model)
    if not found:
        return None
    from torchvision import models

    names = models.list_models(module=models)
    name = found[1].lower()
    if name not in names:
        close = get_close_matches(name, names, n=3, cutoff=0.5) or ["resnet18"]
        raise InputError(f"torchvision has no classifier {found[1]!r}; try {', '.join(close)}")
    return partial(_build_torchvision, name)


def _build_torchvision(name: str, shape: Shape, classes: int) -> nn.Module:
    """Build one of torchvision's classifiers, untrained, for the data's channels and classes."""
    from torchvision.models import get_model

    options: dict[str, Any] = {}
    if name.startswith("vit_"):
        options = {"image_size": shape[-1]}
    elif name in ("googlenet", "inception_v3"):
        options = {"aux_logits": False, "init_weights": True}
    model: nn.Module = get_model(name, weights=None, num_classes=classes, **options)
    first = next(layer for layer in model.modules() if isinstance(layer, nn.Conv2d))
    if shape[0] != first.in_channels:
        filters = first.weight.new_empty(first.out_channels, shape[0], *first.kernel_size)
        # At the spread that the architecture gave its own first layer.
        first.weight = nn.Parameter(filters.normal_(std=float(first.weight.detach().std())))
        first.in_channels = shape[0]
    return model
