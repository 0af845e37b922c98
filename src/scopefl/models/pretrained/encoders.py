"""Pretrained networks with their own preprocessing, which turn each example into features."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor, nn

from scopefl.data.examples import Data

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
