"""``finetune=head``: each example's features are computed once, and the run is played on those."""

import hashlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import safetensors.numpy
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from scopefl.data.examples import Data, Examples
from scopefl.data.sources.cache import cache_folder
from scopefl.models.blame import blaming
from scopefl.models.building import accept_fields
from scopefl.models.frozen import digest
from scopefl.models.hardware import isolated
from scopefl.models.pretrained.encoders import Encoder, ImageEncoder
from scopefl.models.pretrained.tuning import joined
from scopefl.system.disk import write_whole

_IMAGES, _TEXTS = 8, 128


class Scale(nn.Module):
    """Standardises features as the run did."""

    def __init__(self, data: Data) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(data.mean))
        self.register_buffer("std", torch.tensor(data.std))

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.get_buffer("mean")) / self.get_buffer("std")


def as_features(
    encoder: Encoder, data: Data, device: torch.device, threads: int, notify: Callable[[str], None]
) -> Data:
    """Return the same examples, with the encoder's features as their inputs."""
    sets = data.train, data.validation, data.test
    inputs = np.concatenate([each.inputs for each in sets])
    # In an order of their own, so that another split of the same examples finds them in the cache.
    keys = [hashlib.sha256(row.data).digest()[:16] for row in inputs]
    distinct, firsts, places = np.unique(keys, return_index=True, return_inverse=True)
    backbone = digest(encoder.state_dict())
    about = repr((backbone, data.form.fields, data.form.pixels, vars(encoder).get("wanted")))
    name = hashlib.sha256(f"{about}{device.type}".encode() + distinct.tobytes()).hexdigest()[:32]
    file = cache_folder() / "features" / f"{name}.safetensors"
    try:
        features = safetensors.numpy.load_file(file)["features"]
    except (OSError, KeyError, safetensors.SafetensorError):
        notify(f"Computing the features of {len(firsts):,} examples, once")
        features = _computed(encoder, data, inputs[firsts], device, threads)
        with suppress(OSError):  # Without a cache the next run is slower, and no less right.
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, safetensors.numpy.save({"features": features}))
    parts = np.split(features[places], np.cumsum([len(each) for each in sets])[:-1])
    train, validation, test = (Examples(x, s.labels) for x, s in zip(parts, sets, strict=True))
    fitted = Data.fitted(train, validation, test, data.classes, "features")
    return replace(fitted, origin=data.describe() | {"backbone": backbone})


def _computed(
    encoder: Encoder, data: Data, inputs: NDArray[Any], device: torch.device, threads: int
) -> NDArray[np.float32]:
    """Each batch is computed on one thread, so that their number cannot change the rounding."""
    size = _TEXTS
    if isinstance(encoder, ImageEncoder):
        # The run's own scaling cancels out, but would round otherwise under each seed.
        data = replace(data, mean=(0.0,) * len(data.mean), std=(1.0,) * len(data.std))
        encoder, size = ImageEncoder(encoder.backbone, encoder.wanted, data), _IMAGES
    model = accept_fields(joined(encoder, nn.Identity()), data).eval().to(device)
    if size == _IMAGES:
        model.to(memory_format=torch.channels_last)

    @torch.no_grad()
    def compute(first: int) -> Tensor:
        torch.set_num_threads(1)
        batch = Examples(rows := inputs[first : first + size], np.zeros(len(rows)))
        features: Tensor = model(data.standardise(batch).to(device))
        return features.cpu()

    pool = ThreadPoolExecutor(threads if device.type == "cpu" else 1)
    try:
        with isolated(device), blaming("the pretrained model cannot take this data"):
            return torch.cat(list(pool.map(compute, range(0, len(inputs), size)))).numpy()
    finally:
        pool.shutdown(cancel_futures=True)
