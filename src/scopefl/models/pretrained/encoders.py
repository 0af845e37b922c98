"""Pretrained networks with their own preprocessing, which turn each example into features.

They are loaded from a model hub or a folder. No code from either is run.
"""

import inspect
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.models.digests import combined, set_record, tensor_digests
from scopefl.system.blame import blaming
from scopefl.system.messages import some

_BATCH_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
# A further call of the network costs about as much as this many tokens.
_TOKENS_PER_CALL = 48


class Encoder(nn.Module):
    """A pretrained backbone without its head.

    Attributes:
        configuration: as text, all the settings that decide its features, beside its weights.
    """

    def __init__(self, backbone: nn.Module) -> None:
        super().__init__()
        self.backbone = backbone
        self.configuration = ""

    def train(self, mode: bool = True) -> Self:
        """Set the mode of all layers but frozen batch norms, which keep their statistics."""
        super().train(mode)
        for layer in self.modules():
            is_batch_norm = isinstance(layer, _BATCH_NORMS)
            if is_batch_norm and not any(each.requires_grad for each in layer.parameters()):
                layer.eval()
        return self


class TextEncoder(Encoder):
    """Encodes a text as the mean of its tokens' last hidden states."""

    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        token_type_ids: Tensor | None = None,
    ) -> Tensor:
        """Return the features. On the CPU, texts of like length run together, to save padding."""
        mask = torch.ones_like(input_ids) if attention_mask is None else attention_mask
        fields = {"input_ids": input_ids, "attention_mask": mask}
        if token_type_ids is not None:
            fields["token_type_ids"] = token_type_ids
        positions = torch.arange(1, mask.shape[1] + 1, device=mask.device)
        lengths, order = ((mask != 0) * positions).amax(1).clamp(min=1).sort(stable=True)
        sizes = _group_sizes(lengths.tolist()) if mask.is_cpu else [len(lengths)]
        means = []
        for rows, group_lengths in zip(order.split(sizes), lengths.split(sizes), strict=True):
            longest = int(group_lengths[-1])
            group = {name: each[rows, :longest] for name, each in fields.items()}
            states, weights = self.backbone(**group).last_hidden_state, group["attention_mask"]
            counts = weights.sum(1, keepdim=True).clamp(min=1)
            means.append((states * weights[..., None]).sum(1) / counts)
        return torch.cat(means)[order.argsort()]


def _group_sizes(lengths: Sequence[int]) -> list[int]:
    """Split sorted lengths into groups wherever the padding saved outweighs another call."""
    saved = [count * (lengths[-1] - lengths[count - 1]) for count in range(1, len(lengths))]
    if max(saved, default=0) <= _TOKENS_PER_CALL:
        return [len(lengths)]
    count = saved.index(max(saved)) + 1
    return _group_sizes(lengths[:count]) + _group_sizes(lengths[count:])


class ImageEncoder(Encoder):
    """Encodes an image: undoes the run's scaling, and applies the backbone's own processor.

    Args:
        backbone: the network.
        processor: turns a batch of RGB images in ``uint8`` into the backbone's input.
        data: says how the images that come in were scaled.
    """

    def __init__(
        self, backbone: nn.Module, processor: Callable[[Tensor], Tensor], data: Data
    ) -> None:
        super().__init__(backbone)
        self.processor = processor
        black, white = data.form.pixels
        mean, std = (torch.tensor(each).view(-1, 1, 1) for each in (data.mean, data.std))
        self.register_buffer("scale", std * 255 / (white - black), persistent=False)
        self.register_buffer("shift", (mean - black) * 255 / (white - black), persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        """Return timm's pooled features, or the mean of a Hugging Face model's last states."""
        levels = images * self.get_buffer("scale") + self.get_buffer("shift")
        pixels = levels.round().clamp(0, 255).to(torch.uint8).expand(-1, 3, -1, -1)
        output: Any = self.backbone(self.processor(pixels.contiguous()))
        if isinstance(output, Tensor):
            return output
        states: Tensor = output.last_hidden_state
        return states.mean(1) if states.ndim == 3 else states.mean((2, 3))


@dataclass(frozen=True)
class TimmProcessor:
    """Applies timm's resizing and cropping for a model, and that model's normalisation.

    Attributes:
        needs_pil: whether ``transform`` takes only single PIL images, and no batch of tensors.
    """

    transform: Callable[[Any], Tensor]
    mean: Sequence[float]
    std: Sequence[float]
    needs_pil: bool

    def __call__(self, pixels: Tensor) -> Tensor:
        from torchvision.transforms.functional import to_pil_image

        if self.needs_pil:
            images = [self.transform(to_pil_image(image)) for image in pixels.cpu()]
            resized = torch.stack(images).to(pixels.device)
        else:
            resized = self.transform(pixels)
        mean = torch.tensor(self.mean, device=pixels.device).view(-1, 1, 1)
        std = torch.tensor(self.std, device=pixels.device).view(-1, 1, 1)
        return (resized / 255 - mean) / std


@dataclass(frozen=True)
class TransformersProcessor:
    """Applies a Hugging Face image processor."""

    processor: Any

    def __call__(self, pixels: Tensor) -> Tensor:
        # The other backends go through NumPy.
        stays_on_device = getattr(self.processor, "backend", "") == "torchvision"
        images = list(pixels if stays_on_device else pixels.cpu())
        processed = self.processor(images, return_tensors="pt", input_data_format="channels_first")
        values: Tensor = processed["pixel_values"]
        return values.to(pixels.device, torch.float32)


def load_encoder(library: str, name: str, data: Data) -> Encoder:
    """Load a pretrained model without its head.

    Args:
        library: ``timm`` or ``hf``.
        name: the model's name on the hub, or its folder.
        data: what the encoder will be given.

    Returns:
        The encoder, set to predict. Its record (``record_of``) has the digest of all its
        ``weights``, one for each of its ``tensors``, and its ``revision`` on the hub.
    """
    with loading_quietly(f"model={library}:{name}"):
        if library == "timm":
            encoder = _from_timm(name, data)
            repository = getattr(encoder.backbone, "pretrained_cfg", {}).get("hf_hub_id")
        else:
            encoder, repository = _from_transformers(name, data), name
        is_local = Path(name).is_dir()
        folder = Path(name) if is_local else _snapshot(repository)
    if folder and (folder / "config.json").exists():
        encoder.configuration += (folder / "config.json").read_text(encoding="utf-8")
    tensors = tensor_digests(encoder.backbone)
    record: dict[str, object] = {"weights": combined(tensors.values()), "tensors": tensors}
    if folder and not is_local:
        record["revision"] = folder.name
    set_record(encoder, record)
    return encoder.eval()


@contextmanager
def loading_quietly(what: str) -> Iterator[None]:
    """Silence the libraries' progress bars and reports, and turn a failure into one message."""
    for variable in ("HF_HUB_DISABLE_TELEMETRY", "HF_HUB_DISABLE_PROGRESS_BARS"):
        os.environ.setdefault(variable, "1")
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with blaming(f"{what} cannot be loaded", ". Give a name on the hub, or a folder"):
            yield
    finally:
        logging.disable(level)


def _from_timm(name: str, data: Data) -> Encoder:
    import timm
    from timm.data import create_transform, resolve_model_data_config

    _check_images(f"timm:{name}", data)
    if Path(name).is_dir():
        name = f"local-dir:{name}"
    elif "/" in name:
        name = f"hf-hub:{name}"
    backbone = timm.create_model(name, pretrained=True, num_classes=0)
    settings = resolve_model_data_config(backbone)
    # timm's own normalisation takes only PIL images or floats.
    transform = create_transform(**settings, normalize=False)
    is_polynomial = settings["interpolation"] in ("bilinear", "bicubic")
    needs_pil = settings["crop_mode"] == "border" or not is_polynomial
    processor = TimmProcessor(transform, settings["mean"], settings["std"], needs_pil)
    encoder = ImageEncoder(backbone, processor, data)
    encoder.configuration = repr((backbone.pretrained_cfg.get("architecture"), settings))
    return encoder


def _from_transformers(name: str, data: Data) -> Encoder:
    from transformers import AutoImageProcessor, AutoModel

    backbone, report = AutoModel.from_pretrained(
        name,
        dtype=torch.float32,
        output_loading_info=True,
        # Any of these three would otherwise let transformers download code and run it.
        trust_remote_code=False,
        use_kernels=False,
        attn_implementation=None,
    )
    missing = sorted(key for key in report["missing_keys"] if not key.startswith("pooler"))
    if missing:
        raise InputError(f"model=hf:{name} has no weights for {some(missing, 2)}")
    if backbone.config.is_encoder_decoder:
        backbone = backbone.get_encoder()
    pooler = getattr(backbone, "pooler", None)
    if pooler is not None and list(pooler.parameters()):
        backbone.pooler = None
    if "pixel_values" in inspect.signature(backbone.forward).parameters:
        _check_images(f"hf:{name}", data)
        processor = AutoImageProcessor.from_pretrained(name, trust_remote_code=False)
        encoder = ImageEncoder(backbone, TransformersProcessor(processor), data)
        encoder.configuration = processor.to_json_string()
        return encoder
    if backbone.main_input_name != "input_ids":
        raise InputError(f"model=hf:{name} takes {backbone.main_input_name}, not text or images")
    if data.kind != "tokens":
        raise InputError(
            f"model=hf:{name} takes text, but the data holds {data.kind}; name a column of text "
            "with dataset.text"
        )
    if data.form.text == "characters":
        raise InputError(f"model=hf:{name} takes its own tokens; give the texts in a table")
    backbone.config.use_cache = False
    return TextEncoder(backbone)


def _snapshot(repository: str | None) -> Path | None:
    """Return the folder of a downloaded model in the hub's cache, which is named by its commit."""
    from huggingface_hub import try_to_load_from_cache

    if not repository:
        return None
    repository, _, revision = repository.partition("@")
    for file in ("config.json", "model.safetensors", "pytorch_model.bin"):
        cached = try_to_load_from_cache(repository, file, revision=revision or None)
        if isinstance(cached, str):
            return Path(cached).parent
    return None


def _check_images(model: str, data: Data) -> None:
    if data.kind != "images" or data.train.shape[0] not in (1, 3):
        raise InputError(
            f"model={model} takes grey or colour images, but the data holds {data.kind} of shape "
            f"{data.train.shape}"
        )
