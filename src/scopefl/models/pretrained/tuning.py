"""Fine-tuning a pretrained encoder: all of it, LoRA's adapters, or only a new head.

Under ``finetune=head`` each example's features are computed once, and the run trains on those.
"""

import hashlib
import warnings
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from scopefl._version import __version__
from scopefl.data.examples import Data, Examples
from scopefl.data.sources.download import cache_folder
from scopefl.errors import InputError
from scopefl.models.building import accept_fields, seeded
from scopefl.models.digests import named_digest, record_of, set_record
from scopefl.models.hardware import isolated
from scopefl.models.pretrained.encoders import Encoder, ImageEncoder, TextEncoder
from scopefl.system.blame import blaming
from scopefl.system.disk import write_whole
from scopefl.system.messages import note, some

_IMAGES_PER_BATCH, _TEXTS_PER_BATCH = 8, 128


class Lora(NamedTuple):
    """LoRA's settings. ``targets`` are the ends of layers' names, or None for the usual ones."""

    rank: int
    alpha: float
    targets: Sequence[str] | None


class _ImageModel(nn.Module):
    """An encoder of images, and a head on its features."""

    def __init__(self, encoder: Encoder, head: nn.Module) -> None:
        super().__init__()
        self.encoder, self.head = encoder, head

    def forward(self, images: Tensor) -> Tensor:
        outputs: Tensor = self.head(self.encoder(images))
        return outputs


class _TextModel(nn.Module):
    """An encoder of texts, and a head on its features."""

    def __init__(self, encoder: Encoder, head: nn.Module) -> None:
        super().__init__()
        self.encoder, self.head = encoder, head

    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        token_type_ids: Tensor | None = None,
    ) -> Tensor:
        outputs: Tensor = self.head(self.encoder(input_ids, attention_mask, token_type_ids))
        return outputs


def attach_head(encoder: Encoder, head: nn.Module) -> nn.Module:
    """Return one model of an encoder and a head, with the encoder's record."""
    kind = _TextModel if isinstance(encoder, TextEncoder) else _ImageModel
    model = kind(encoder, head)
    set_record(model, record_of(encoder))
    return model


def with_head(encoder: Encoder, data: Data, lora: Lora | None) -> nn.Module:
    """Put a new linear head on an encoder.

    Args:
        encoder: the pretrained model.
        data: gives the head its number of outputs.
        lora: if given, the encoder is frozen and gets adapters. Otherwise all of it is trained.
    """
    headless = accept_fields(attach_head(encoder, nn.Identity()), data)
    example = data.standardise(data.train[:1])
    with torch.no_grad(), blaming("the pretrained model cannot take this data"):
        width = headless(example).shape[1]
    if lora:
        with blaming("finetune=lora fails", ". finetune.targets names the layers to adapt"):
            _add_adapters(encoder.backbone, lora)
            with seeded(0), torch.enable_grad():
                _freeze_unused_adapters(encoder.backbone, headless.eval()(example), lora)
    return attach_head(encoder, nn.Linear(width, data.classes))


def _add_adapters(backbone: Any, lora: Lora) -> None:
    from peft import LoraConfig, inject_adapter_in_model
    from peft.utils import TRANSFORMERS_MODELS_TO_LORA_TARGET_MODULES_MAPPING as USUAL

    architecture = getattr(getattr(backbone, "config", None), "model_type", "")
    targets = lora.targets or USUAL.get(architecture) or _adaptable_layers(backbone)
    config = LoraConfig(r=lora.rank, lora_alpha=lora.alpha, target_modules=list(targets))
    with warnings.catch_warnings(action="ignore"):  # That it transposes GPT-2's weights.
        inject_adapter_in_model(config, backbone)
    for layer in backbone.modules():
        # Otherwise timm's EVA, BEiT and SwinV2 read qkv's weight, and never call its adapter.
        if hasattr(layer, "qkv_bias_separate"):
            layer.qkv_bias_separate = True


def _adaptable_layers(backbone: nn.Module) -> list[str]:
    """Return the names of the dense layers, or if there are none, the ungrouped convolutions'."""
    layers = list(backbone.named_modules())
    dense = [name for name, layer in layers if type(layer) is nn.Linear]
    if dense:
        return dense
    return [name for name, layer in layers if type(layer) is nn.Conv2d and layer.groups == 1]


def _freeze_unused_adapters(backbone: nn.Module, features: Tensor, lora: Lora) -> None:
    """Freeze the adapters that the features do not depend on, so that they are never sent.

    Raises:
        InputError: if that is all of them, or if the user has asked for one of them.
    """
    if features.requires_grad:
        features.sum().backward()
    unused = {
        name: parameter
        for name, parameter in backbone.named_parameters()
        # One example reaches only some of a mixture's experts.
        if parameter.requires_grad and parameter.grad is None and "expert" not in name
    }
    backbone.zero_grad()
    if not unused:
        return
    layers = some(dict.fromkeys(name.partition(".lora_")[0] for name in unused), 2)
    if lora.targets or not features.requires_grad:
        raise InputError(
            f"LoRA's adapters of {layers} get no gradient, as the model never calls those layers; "
            "name others in finetune.targets"
        )
    note(f"LoRA leaves out {layers}, which the model never calls")
    for parameter in unused.values():
        parameter.requires_grad_(False)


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
    model = accept_fields(attach_head(encoder, nn.Identity()), data).eval().to(device)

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
