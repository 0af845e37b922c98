"""Pretrained networks with their own preprocessing, each giving one row of features an example."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from scopefl.data.examples import Data

_NORMS = (nn.BatchNorm1d, nn.BatchNorm2d, nn.BatchNorm3d)
# A further call of the network costs about as much as this many tokens.
_CALL_TOKENS = 48


class Encoder(nn.Module):
    def __init__(self, backbone: nn.Module) -> None:
        super().__init__()
        self.backbone = backbone

    def train(self, mode: bool = True) -> Self:
        """A batch norm that is frozen keeps its statistics too."""
        super().train(mode)
        for layer in self.modules():
            if isinstance(layer, _NORMS) and not any(p.requires_grad for p in layer.parameters()):
                layer.eval()
        return self


class TextEncoder(Encoder):
    """The mean of the tokens' last states."""

    def forward(
        self,
        input_ids: Tensor,
        attention_mask: Tensor | None = None,
        token_type_ids: Tensor | None = None,
    ) -> Tensor:
        mask = torch.ones_like(input_ids) if attention_mask is None else attention_mask
        given = {"input_ids": input_ids, "attention_mask": mask}
        given |= {} if token_type_ids is None else {"token_type_ids": token_type_ids}
        places = torch.arange(1, mask.shape[1] + 1, device=mask.device)
        ends, order = ((mask != 0) * places).amax(1).clamp(min=1).sort(stable=True)
        sizes, means = _alike(ends.tolist()) if mask.is_cpu else [len(ends)], []
        for rows, own in zip(order.split(sizes), ends.split(sizes), strict=True):
            part = {name: each[rows, : int(own[-1])] for name, each in given.items()}
            states, weights = self.backbone(**part).last_hidden_state, part["attention_mask"]
            means.append((states * weights[..., None]).sum(1) / weights.sum(1, True).clamp(min=1))
        return torch.cat(means)[order.argsort()]


def _alike(lengths: Sequence[int]) -> list[int]:
    """Cut rising lengths into runs wherever the padding that a cut saves outweighs another call."""
    saved = [count * (lengths[-1] - lengths[count - 1]) for count in range(1, len(lengths))]
    if max(saved, default=0) <= _CALL_TOKENS:
        return [len(lengths)]
    count = saved.index(max(saved)) + 1
    return _alike(lengths[:count]) + _alike(lengths[count:])


class Preprocessing(NamedTuple):
    """Scale the shorter side to ``resized`` (or both sides, if it has two), then cut the middle."""

    resized: tuple[int, ...]
    size: tuple[int, ...]
    mean: Sequence[float]
    std: Sequence[float]
    interpolation: str


class ImageEncoder(Encoder):
    """Takes images as the run scales them, and gives the backbone those that it was trained on."""

    def __init__(self, backbone: nn.Module, wanted: Preprocessing, data: Data) -> None:
        super().__init__(backbone)
        self.wanted = wanted
        black, white = data.form.pixels
        mean, std, own_mean, own_std = (
            torch.tensor(each).view(-1, 1, 1)
            for each in (data.mean, data.std, wanted.mean, wanted.std)
        )
        # A grey image is repeated over the channels, as these broadcast.
        self.register_buffer("scale", std / (white - black) / own_std, persistent=False)
        shift = ((mean - black) / (white - black) - own_mean) / own_std
        self.register_buffer("shift", shift, persistent=False)

    def forward(self, images: Tensor) -> Tensor:
        from torchvision.transforms.functional import center_crop

        resized, sides = self.wanted.resized, images.shape[2:]
        if len(resized) == 1:
            resized = tuple(resized[0] * side // min(sides) for side in sides)
        images = images * self.get_buffer("scale") + self.get_buffer("shift")
        images = functional.interpolate(
            images.float(), resized, mode=self.wanted.interpolation, antialias=True
        )
        output: Any = self.backbone(center_crop(images, list(self.wanted.size)))
        if isinstance(output, Tensor):
            return output
        states: Tensor = output.last_hidden_state
        return states.mean(1) if states.ndim == 3 else states.mean((2, 3))
