"""The settings of a client's training, of fine-tuning, and of privacy."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, NonNegativeFloat, NonNegativeInt, PositiveFloat

from scopefl.config.fields import Count, Plugin, Section
from scopefl.methods.references import as_list

_MAX_EPOCHS, _MAX_RANK = 10**6, 4096

_Augmentation = Literal["crop", "flip"]
# A whole number stays whole, for labels such as epochs=2.
_Epochs = (
    Annotated[int, Field(gt=0, le=_MAX_EPOCHS)] | Annotated[float, Field(gt=0, le=_MAX_EPOCHS)]
)


class Training(Section):
    optimizer: Literal["adam", "adamw", "sgd"] = Field(
        "adam", description="A client's optimiser, which starts afresh in each round."
    )
    learning_rate: PositiveFloat | None = Field(
        0.001,
        description="The learning rate of the first round. With `null` it is 0.003 for rows of "
        "features, 5e-5 for all of a pretrained model, and otherwise 0.001.",
    )
    decay: float = Field(
        1.0, gt=0, le=1, description="Multiplies the learning rate after each round."
    )
    schedule: Literal["constant", "cosine"] = Field(
        "constant",
        description="With `cosine`, the learning rate also falls along half a cosine over the run.",
    )
    momentum: float = Field(0.0, ge=0, lt=1, description="SGD's momentum.")
    epochs: _Epochs = Field(
        1, description="A client's passes over its examples in a round. It may be a fraction."
    )
    batch_size: Count = Field(32, description="The number of examples in one step.")
    proximal: NonNegativeFloat = Field(
        0.0, description="FedProx's mu, which holds a client's model near the global one."
    )
    weight_decay: NonNegativeFloat = Field(0.0, description="Weight decay, as in PyTorch.")
    clip: PositiveFloat | None = Field(
        None, description="The norm to which each step's gradient is clipped."
    )
    augment: bool | _Augmentation | list[_Augmentation] = Field(
        False, description="Changes images at random: `crop`, `flip`, or `true` for both."
    )
    loss: Plugin = Field(None, description="Your own loss function, in place of the task's.")

    @property
    def augmentations(self) -> tuple[str, ...]:
        """The names of the augmentations, however ``augment`` was written."""
        if isinstance(self.augment, bool):
            return ("crop", "flip") if self.augment else ()
        return (self.augment,) if isinstance(self.augment, str) else tuple(self.augment)


class ServerTraining(Section):
    epochs: Literal[0] | _Epochs = Field(
        0, description="The global server's passes over its own examples after each average."
    )
    share: float = Field(
        0.5,
        gt=0,
        lt=1,
        description="The share of the validation set that it trains on. Only the rest validates.",
    )


def _listed(names: object) -> object:
    return as_list(names) if isinstance(names, str | int) else names


class Finetune(Section):
    name: Literal["all", "head", "lora"] = Field(
        "all", description="What is trained of a pretrained model."
    )
    rank: Annotated[int, Field(gt=0, le=_MAX_RANK)] | None = Field(
        None, description="The rank of LoRA's adapters."
    )
    alpha: PositiveFloat | None = Field(
        None, description="LoRA scales its adapters by `alpha / rank`."
    )
    targets: Annotated[list[str], BeforeValidator(_listed)] | None = Field(
        None,
        description="The ends of the names of the layers that LoRA adapts, if not the usual ones.",
    )


class Privacy(Section):
    clip: PositiveFloat | None = Field(
        None, description="The norm to which a client's update is clipped."
    )
    noise: NonNegativeFloat = Field(
        0.0,
        description="The noise multiplier: the noise's standard deviation, relative to the most "
        "that one client can add.",
    )
    delta: float = Field(1e-5, gt=0, lt=1, description="The delta at which epsilon is reported.")
    scope: Literal["run", "model"] = Field(
        "run",
        description="What epsilon covers. With `run` it is all that the run records. With `model` "
        "it is the global models, given who was selected, and clients may be valued without noise.",
    )
    seed: NonNegativeInt | None = Field(
        None,
        description="Makes the noise repeatable. Whoever knows this seed can subtract the noise.",
    )

    @property
    def covers_run(self) -> bool:
        """Whether the clients' examples may reach the run's records only through the noise."""
        return bool(self.noise) and self.scope == "run"
