"""Loading an encoder from a model hub or a folder. No code from either is run."""

import inspect
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import torch

from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.models.digests import combined, set_record, tensor_digests
from scopefl.models.pretrained.encoders import (
    Encoder,
    ImageEncoder,
    TextEncoder,
    TimmProcessor,
    TransformersProcessor,
)
from scopefl.system.blame import blaming
from scopefl.system.wording import some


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
