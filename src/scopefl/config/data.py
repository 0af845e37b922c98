"""The settings of the data, and of who holds it."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, PrivateAttr

from scopefl.config.fields import AbsolutePath, Plugin, Section
from scopefl.config.methods import Choice

_MAX_IMAGE_SIZE = 4096

Names = Annotated[
    list[str], BeforeValidator(lambda names: [names] if isinstance(names, str | int) else names)
]


class Dataset(Section):
    """A ``validation_size`` of None stands for the data's own validation set."""

    name: str
    path: AbsolutePath | None
    train_size: PositiveInt | None
    validation_size: PositiveInt | None
    test_size: PositiveInt | None = None
    function: Plugin = None
    image_size: Annotated[int, Field(gt=0, le=_MAX_IMAGE_SIZE)] | None = None
    inputs: Literal["images", "features", "tokens"] | None = None
    label: str | None = None
    client: str | None = None
    ignore: Names | None = None
    split: str | None = None
    text: str | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    _has_fields: bool = PrivateAttr(default=True)

    @property
    def has_fields(self) -> bool:
        """Whether a mask and the like reach the model. Up to 0.2.0 they were left out."""
        return self._has_fields

    def without_fields(self) -> Self:
        copy = self.model_copy()
        copy._has_fields = False
        return copy


class Partition(Choice):
    """A ``path`` to a saved split goes before the rest. ``natural`` is a name, but no function."""

    alpha: PositiveFloat | None
    path: AbsolutePath | None = None
