"""``finetune=head``: each example's features are computed once, and the run trains on those."""

import hashlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import safetensors.numpy
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from scopefl._version import __version__
from scopefl.data.examples import Data, Examples
from scopefl.data.sources.download import cache_folder
from scopefl.models.building import accept_fields
from scopefl.models.digests import named_digest, record_of
from scopefl.models.hardware import isolated
from scopefl.models.pretrained.encoders import Encoder, ImageEncoder
from scopefl.models.pretrained.tuning import joined
from scopefl.system.blame import blaming
from scopefl.system.disk import write_whole
from scopefl.system.messages import note

_IMAGES_PER_BATCH, _TEXTS_PER_BATCH = 8, 128


class Scale(nn.Module):
    """Standardises features as the run did."""

    def __init__(self, data: Data) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(data.mean))
        self.register_buffer("std", torch.tensor(data.std))

    def forward(self, features: Tensor) -> Tensor:
        return (features - self.get_buffer("mean")) / self.get_buffer("std")


def as_features(encoder: Encoder, data: Data, device: torch.device, threads: int) -> Data:
    """Replace each example's inputs by the encoder's features, from the cache if it has them.

    Args:
        encoder: the pretrained model.
        data: the examples as they were read.
        device: where to compute.
        threads: how many batches to compute at once on the CPU.

    Returns:
        The same examples as features. Their ``origin`` describes the data and the encoder.
    """
    sets = data.train, data.validation, data.test
    inputs = np.concatenate([each.inputs for each in sets])
    # In an order of their own, so that another split of the same examples finds them in the cache.
    digests = [hashlib.sha256(row.data).digest()[:16] for row in inputs]
    _, first_rows, places = np.unique(digests, return_index=True, return_inverse=True)
    distinct = inputs[first_rows]
    record = record_of(encoder)
    key = _cache_key(encoder, data, distinct, device)
    file = cache_folder() / "features" / f"{key}.safetensors"
    try:
        # The key is inside the file too, so no other run's features can pass for these.
        features = safetensors.numpy.load_file(file)[key]
    except (OSError, KeyError, safetensors.SafetensorError):
        note(f"Computing the features of {len(distinct):,} examples, once")
        features = _compute_features(encoder, data, distinct, device, threads)
        with suppress(OSError):  # Without a cache the next run is slower, and no less right.
            file.parent.mkdir(parents=True, exist_ok=True)
            write_whole(file, safetensors.numpy.save({key: features}))
    parts = np.split(features[places], np.cumsum([len(each) for each in sets])[:-1])
    train, validation, test = (
        Examples(part, examples.labels) for part, examples in zip(parts, sets, strict=True)
    )
    del record["tensors"]  # They serve to load trained tensors, and none of the encoder's is.
    backbone = named_digest(encoder.state_dict())
    origin = data.describe() | {"backbone": backbone, "model": record}
    fitted = Data.fitted(train, validation, test, data.classes, "features", data.is_private)
    return replace(fitted, origin=origin)


def _cache_key(encoder: Encoder, data: Data, inputs: NDArray[Any], device: torch.device) -> str:
    """Return a digest of everything that decides the features of these inputs."""
    library = type(encoder.backbone).__module__.partition(".")[0]
    settings = (
        record_of(encoder)["tensors"],
        encoder.configuration,
        inputs.shape,
        inputs.dtype.str,
        data.form.fields,
        data.form.pixels,
        device.type,
        __version__,
        [version(name) for name in (library, "torch", "torchvision")],
    )
    digest = hashlib.sha256(repr(settings).encode())
    digest.update(inputs.data)
    return digest.hexdigest()[:32]


def _compute_features(
    encoder: Encoder, data: Data, inputs: NDArray[Any], device: torch.device, threads: int
) -> NDArray[np.float32]:
    """Run the encoder on all inputs. A batch gets one thread, so ``threads`` changes no result."""
    size = _TEXTS_PER_BATCH
    if isinstance(encoder, ImageEncoder):
        # The run's own scaling cancels out, but would round otherwise under each seed.
        data = replace(data, mean=(0.0,) * len(data.mean), std=(1.0,) * len(data.std))
        encoder = ImageEncoder(encoder.backbone, encoder.processor, data)
        encoder.to(memory_format=torch.channels_last)
        size = _IMAGES_PER_BATCH
    model = accept_fields(joined(encoder, nn.Identity()), data).eval().to(device)

    @torch.no_grad()
    def compute(first: int) -> Tensor:
        torch.set_num_threads(1)
        rows = inputs[first : first + size]
        batch = data.standardise(Examples(rows, np.zeros(len(rows))))
        features: Tensor = model(batch.to(device))
        return features.cpu()

    pool = ThreadPoolExecutor(threads if device.type == "cpu" else 1)
    try:
        with isolated(device), blaming("the pretrained model cannot take this data"):
            return torch.cat(list(pool.map(compute, range(0, len(inputs), size)))).numpy()
    finally:
        pool.shutdown(cancel_futures=True)
