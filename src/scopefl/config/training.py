"""The settings of a client's training, of privacy, and of what the test set is asked."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    model_validator,
)

from scopefl.config.data import Names
from scopefl.config.fields import MAX_COUNT, Count, Plugin, Section
from scopefl.methods import references
from scopefl.runfolder.records import OF_REGRESSION, RoundRow

_Augmentation = Literal["crop", "flip"]
# A whole number is stored as in the first release, since a report would tell 2 from 2.0.
_Epochs = Annotated[
    float,
    Field(gt=0, le=MAX_COUNT),
    PlainSerializer(lambda count: int(count) if count == int(count) else count),
]


class Training(Section):
    optimizer: Literal["adam", "adamw", "sgd"]
    learning_rate: PositiveFloat | None
    """None until the data is read, if its kind is to decide."""
    decay: Annotated[float, Field(gt=0, le=1)]
    momentum: Annotated[float, Field(ge=0, lt=1)]
    epochs: _Epochs
    batch_size: Count
    proximal: NonNegativeFloat
    augment: bool | _Augmentation | list[_Augmentation] = False
    schedule: Literal["constant", "cosine"] = "constant"
    weight_decay: NonNegativeFloat = 0.0
    clip: PositiveFloat | None = None
    loss: Plugin = None

    @property
    def augmentations(self) -> tuple[str, ...]:
        if isinstance(self.augment, bool):
            return ("crop", "flip") if self.augment else ()
        return (self.augment,) if isinstance(self.augment, str) else tuple(self.augment)


class Finetune(Section):
    """``targets`` are the ends of the names of the layers that LoRA adapts."""

    name: Literal["all", "head", "lora"] = "all"
    rank: Annotated[int, Field(gt=0, le=4096)] | None = None
    alpha: PositiveFloat | None = None
    targets: Names | None = None

    @model_validator(mode="after")
    def _check_lora(self) -> Self:
        if self.name == "lora" and not (self.rank and self.alpha):
            raise ValueError("finetune=lora needs finetune.rank and finetune.alpha")
        if self.name != "lora" and (self.rank or self.alpha or self.targets):
            raise ValueError("finetune.rank, .alpha and .targets are for finetune=lora")
        return self


class Privacy(Section):
    clip: PositiveFloat | None = None
    noise: NonNegativeFloat = 0.0
    delta: Annotated[float, Field(gt=0, lt=1)] = 1e-5

    @model_validator(mode="after")
    def _check_clip(self) -> Self:
        if not self.clip and (self.noise or self.delta != Privacy.model_fields["delta"].default):
            raise ValueError(
                "privacy needs privacy.clip, the greatest length of an update, which the noise "
                "is a multiple of"
            )
        return self


def _as_columns(given: Any) -> list[Any] | None:
    """Each metric becomes a column of ``rounds.csv``, under its function's name."""
    metrics = references.anchor(references.each(list(given) if isinstance(given, tuple) else given))
    taken = {*RoundRow._fields, "seed"}
    for metric in metrics:
        if not (isinstance(metric, str) or callable(metric)):
            raise ValueError(f"metrics takes names and functions, not {metric!r:.60}")
        name = references.label(metric).strip("<>")
        is_reserved = name.lower() in OF_REGRESSION and metric not in OF_REGRESSION
        if name.lower() in taken or is_reserved or not name.isidentifier():
            raise ValueError(
                f"the metric {name!r} cannot name a new column of rounds.csv; give each metric "
                "once, and its function a name that no column has"
            )
        taken.add(name.lower())
    return metrics or None


Metrics = Annotated[Any, BeforeValidator(_as_columns), PlainSerializer(references.describe)]
