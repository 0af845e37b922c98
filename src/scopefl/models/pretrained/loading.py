"""Getting an encoder and its tokeniser from a hub or a folder. No code from either is run."""

import inspect
import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import torch

from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.models.blame import blaming
from scopefl.models.pretrained.encoders import (
    Encoder,
    ImageEncoder,
    Preprocessing,
    TextEncoder,
)
from scopefl.system.wording import some

_BICUBIC = 3


def load_encoder(library: str, name: str, data: Data) -> Encoder:
    with _loading(f"model={library}:{name}"):
        encoder = _from_timm(name, data) if library == "timm" else _from_transformers(name, data)
    return encoder.eval()


def load_tokenizer(name: str) -> Any:
    with _loading(f"the tokeniser of {name}"):
        from transformers import AutoTokenizer

        tokenizer = AutoTokenizer.from_pretrained(name, trust_remote_code=False)
    # For a folder without a tokeniser's files, one is made up that knows no word.
    if len(tokenizer) <= len(tokenizer.all_special_ids):
        raise InputError(f"{name} has no tokeniser; save one there with tokenizer.save_pretrained")
    return tokenizer


def _from_timm(name: str, data: Data) -> Encoder:
    import timm
    from timm.data import resolve_model_data_config

    _check_images(f"timm:{name}", data)
    source = "local-dir:" if Path(name).is_dir() else "hf-hub:" if "/" in name else ""
    backbone = timm.create_model(source + name, pretrained=True, num_classes=0)
    own = resolve_model_data_config(backbone)
    size = tuple(own["input_size"][1:])
    resized = tuple(int(side / own["crop_pct"]) for side in size)
    is_squashed = own["crop_mode"] == "squash" or size[0] != size[1]
    mode = "bicubic" if own["interpolation"] == "bicubic" else "bilinear"
    wanted = Preprocessing(resized[: 1 + is_squashed], size, own["mean"], own["std"], mode)
    return ImageEncoder(backbone, wanted, data)


def _from_transformers(name: str, data: Data) -> Encoder:
    from transformers import AutoModel

    backbone, found = AutoModel.from_pretrained(
        name, dtype=torch.float32, trust_remote_code=False, output_loading_info=True
    )
    if missing := sorted(key for key in found["missing_keys"] if not key.startswith("pooler")):
        raise InputError(f"model=hf:{name} has no weights for {some(missing, 2)}")
    if backbone.config.is_encoder_decoder:
        backbone = backbone.get_encoder()
    if (pooler := getattr(backbone, "pooler", None)) is not None and list(pooler.parameters()):
        backbone.pooler = None
    if "pixel_values" in inspect.signature(backbone.forward).parameters:
        _check_images(f"hf:{name}", data)
        return ImageEncoder(backbone, _preprocessing(name), data)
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


def _preprocessing(name: str) -> Preprocessing:
    from transformers import AutoImageProcessor

    own = AutoImageProcessor.from_pretrained(name, trust_remote_code=False)

    def sides(size: Any) -> tuple[int, ...]:
        shortest = size.get("shortest_edge")
        return (shortest,) if shortest else (size["height"], size["width"])

    resized = sides(own.size)
    size = sides(own.crop_size) if getattr(own, "do_center_crop", False) else resized
    size = size * 2 if len(size) == 1 else size
    if (share := getattr(own, "crop_pct", None)) and len(resized) == 1 and resized[0] < 384:
        resized = (int(resized[0] / share),)  # ConvNeXt's and ResNet's way to say the same.
    mean, std = (own.image_mean, own.image_std) if own.do_normalize else ([0] * 3, [1] * 3)
    mode = "bicubic" if own.resample == _BICUBIC else "bilinear"
    return Preprocessing(resized, size, mean, std, mode)


def _check_images(model: str, data: Data) -> None:
    if data.kind != "images" or data.train.shape[0] not in (1, 3):
        raise InputError(
            f"model={model} takes grey or colour images, but the data holds {data.kind} of shape "
            f"{data.train.shape}"
        )


@contextmanager
def _loading(what: str) -> Iterator[None]:
    """The libraries would print bars, and reports on the head that we replace."""
    for variable in ("HF_HUB_DISABLE_TELEMETRY", "HF_HUB_DISABLE_PROGRESS_BARS"):
        os.environ.setdefault(variable, "1")
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with blaming(f"{what} cannot be loaded", ". Give a name on the hub, or a folder"):
            yield
    finally:
        logging.disable(level)
