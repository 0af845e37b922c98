"""The settings of the data, and of who holds it."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, PositiveFloat, PositiveInt, StrictBool

from scopefl.config.fields import AbsolutePath, Plugin, Section
from scopefl.config.methods import Choice

_MAX_IMAGE_SIZE = 4096

Names = Annotated[
    list[str], BeforeValidator(lambda names: [names] if isinstance(names, str | int) else names)
]


class Dataset(Section):
    """Which data to read, and how. docs/data.md describes each key.

    A ``validation_size`` of None is the data's own validation set. With "auto" it is that if there
    is one, and else a fifth of the training examples, up to 200.
    """

    name: str
    path: AbsolutePath | None
    train_size: PositiveInt | None
    validation_size: PositiveInt | Literal["auto"] | None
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
    format: Literal["tables", "images", "arrays", "leaf", "idx", "cifar", "svhn"] | None = None
    train: Names | None = None
    validation: Names | None = None
    test: Names | None = None
    header: StrictBool | None = None
    delimiter: str | None = None
    sheet: str | None = None
    id: Names | None = None
    keep: Names | None = None
    categorical: Names | None = None
    missing: Names | None = None
    spelling: Literal["merge", "exact"] | None = None
    repeats: Literal["apart", "keep"] | None = None


class Partition(Choice):
    """A ``path`` to a saved split goes before the rest. ``natural`` is a name, but no function."""

    alpha: PositiveFloat | None
    path: AbsolutePath | None = None
