"""torchvision's classifiers, untrained and fitted to the data's channels and classes."""

import re
from difflib import get_close_matches
from functools import partial
from typing import Any

from torch import nn

from scopefl.data.examples import Shape
from scopefl.errors import InputError
from scopefl.models.networks import ModelFactory

_REFERENCE = re.compile(r"torchvision[.:]models(?:\.\w+)?[.:](\w+)")


def torchvision_factory(model: object) -> ModelFactory | None:
    """Return a factory if ``model`` is a function of ``torchvision.models``, or names one."""
    if not isinstance(model, str):
        model = f"{getattr(model, '__module__', '')}.{getattr(model, '__name__', '')}"
    if not (found := _REFERENCE.fullmatch(model)):
        return None
    from torchvision import models

    names = models.list_models(module=models)
    if (name := found[1].lower()) not in names:
        close = get_close_matches(name, names, n=3, cutoff=0.5) or ["resnet18"]
        raise InputError(f"torchvision has no classifier {found[1]!r}; try {', '.join(close)}")
    return partial(_build, name)


def _build(name: str, shape: Shape, classes: int) -> nn.Module:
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
