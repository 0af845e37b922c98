"""Giving a pretrained encoder a new head, and LoRA's adapters if only those are to be trained."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.models.building import accept_fields, seeded
from scopefl.models.digests import record_of, set_record
from scopefl.models.pretrained.encoders import Encoder, TextEncoder
from scopefl.system.blame import blaming
from scopefl.system.messages import note
from scopefl.system.wording import some


class Lora(NamedTuple):
    """LoRA's settings. ``targets`` are the ends of layers' names, or None for the usual ones."""

    rank: int
    alpha: float
    targets: Sequence[str] | None


class ImageModel(nn.Module):
    """An encoder of images, and a head on its features."""

    def __init__(self, encoder: Encoder, head: nn.Module) -> None:
        super().__init__()
        self.encoder, self.head = encoder, head

    def forward(self, images: Tensor) -> Tensor:
        outputs: Tensor = self.head(self.encoder(images))
        return outputs


class TextModel(nn.Module):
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


def joined(encoder: Encoder, head: nn.Module) -> nn.Module:
    """Return one model of an encoder and a head, with the encoder's record."""
    kind = TextModel if isinstance(encoder, TextEncoder) else ImageModel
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
    headless = accept_fields(joined(encoder, nn.Identity()), data)
    example = data.standardise(data.train[:1])
    with torch.no_grad(), blaming("the pretrained model cannot take this data"):
        width = headless(example).shape[1]
    if lora:
        with blaming("finetune=lora fails", ". finetune.targets names the layers to adapt"):
            _add_adapters(encoder.backbone, lora)
            with seeded(0), torch.enable_grad():
                _freeze_unused_adapters(encoder.backbone, headless.eval()(example), lora)
    return joined(encoder, nn.Linear(width, data.classes))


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
