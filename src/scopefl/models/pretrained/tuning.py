"""What of a pretrained model is trained: all of it, its head, or LoRA's adapters and the head."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data
from scopefl.models.blame import blaming
from scopefl.models.building import accept_fields
from scopefl.models.pretrained.encoders import Encoder, TextEncoder


class Lora(NamedTuple):
    """``targets`` are the ends of layers' names, or None for the architecture's usual ones."""

    rank: int
    alpha: float
    targets: Sequence[str] | None


class Tuned(nn.Module):
    def __init__(self, encoder: Encoder, head: nn.Module) -> None:
        super().__init__()
        self.encoder, self.head = encoder, head

    def forward(self, images: Tensor) -> Tensor:
        outputs: Tensor = self.head(self.encoder(images))
        return outputs


class TunedOnText(Tuned):
    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        token_type_ids: Tensor | None = None,
    ) -> Tensor:
        outputs: Tensor = self.head(self.encoder(input_ids, attention_mask, token_type_ids))
        return outputs


def joined(encoder: Encoder, head: nn.Module) -> Tuned:
    return (TunedOnText if isinstance(encoder, TextEncoder) else Tuned)(encoder, head)


def with_head(encoder: Encoder, data: Data, lora: Lora | None) -> Tuned:
    """Return the model that trains all its tensors, or with ``lora`` only adapters and the head."""
    trial = accept_fields(joined(encoder, nn.Identity()), data)
    with torch.no_grad(), blaming("the pretrained model cannot take this data"):
        width = trial(data.standardise(data.train[:1])).shape[1]
    if lora:
        with blaming("finetune=lora fails", ". finetune.targets names the layers to adapt"):
            _add_adapters(encoder.backbone, lora)
    return joined(encoder, nn.Linear(width, data.classes))


def _add_adapters(backbone: Any, lora: Lora) -> None:
    from peft import LoraConfig, inject_adapter_in_model
    from peft.utils import TRANSFORMERS_MODELS_TO_LORA_TARGET_MODULES_MAPPING as USUAL

    architecture = getattr(getattr(backbone, "config", None), "model_type", "")
    targets = lora.targets or USUAL.get(architecture) or _layers(backbone)
    config = LoraConfig(r=lora.rank, lora_alpha=lora.alpha, target_modules=list(targets))
    with warnings.catch_warnings(action="ignore"):  # That it transposes GPT-2's weights.
        inject_adapter_in_model(config, backbone)


def _layers(backbone: nn.Module) -> list[str]:
    """Return the dense layers, or in a network without any the ungrouped convolutions."""
    layers = dict(backbone.named_modules())
    dense = [name for name, layer in layers.items() if type(layer) is nn.Linear]
    return dense or [
        n for n, each in layers.items() if type(each) is nn.Conv2d and each.groups == 1
    ]
