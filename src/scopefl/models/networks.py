"""The built-in networks, written plainly. ``speed`` makes them fast."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data, Shape
from scopefl.errors import InputError

ModelFactory = Callable[[Shape, int], nn.Module]

_MAX_VOCABULARY = 1_000_000
_MAX_WEIGHTS = 10**9


def small_cnn(shape: Shape, classes: int) -> nn.Module:
    """Two convolutions and two dense layers: the model for MNIST and Fashion-MNIST."""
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
    """Four convolutions with batch norm and three dense layers: the model for CIFAR-10."""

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
    """Two hidden layers of 200 units, the 2NN of McMahan et al. (2017): the model for tables."""
    return nn.Sequential(
        nn.Flatten(),
        nn.Linear(math.prod(shape), 200),
        nn.ReLU(),
        nn.Linear(200, 200),
        nn.ReLU(),
        nn.Linear(200, classes),
    )


class Lstm(nn.Module):
    """An embedding and one LSTM layer, read at the last token: the model for sequences."""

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
_SMALLEST: dict[ModelFactory, int] = {small_cnn: 4, deep_cnn: 8}


def suited(factory: ModelFactory, data: Data, notify: Callable[[str], None]) -> ModelFactory:
    """Fit a built-in model to the data. The default, for images, yields to one for their kind."""
    if factory is small_cnn and data.kind != "images":
        name = "mlp" if data.kind == "features" else "lstm"
        notify(f"The model is {name}, as small_cnn takes only images")
        factory = MODELS[name]
    if factory is Lstm:
        return partial(Lstm, vocabulary=_vocabulary(data))
    shape = data.train.shape
    if factory is not mlp and (len(shape) != 3 or min(shape[1:]) < _SMALLEST[factory]):
        raise InputError(
            f"model={factory.__name__} takes images of at least {_SMALLEST[factory]} pixels a "
            f"side, but the data holds {data.kind} of shape {shape}; use model=mlp"
            + ", and for a series dataset.inputs=features"
            * (data.kind == "images")
        )
    with torch.device("meta"):  # Which takes no memory.
        count = sum(weights.numel() for weights in factory(shape, data.classes).parameters())
    if count > _MAX_WEIGHTS:
        raise InputError(
            f"model={factory.__name__} would have {count:,} weights for {data.kind} of shape "
            f"{shape}, and the limit is {_MAX_WEIGHTS:,}; for image files, set dataset.image_size"
        )
    return factory
