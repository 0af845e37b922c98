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
    name: str = Field(description="The built-in dataset, or the label of your own.")
    path: AbsolutePath | None = Field(
        None, description="Your own data, or a local copy of a built-in dataset."
    )
    train_size: PositiveInt | None = Field(
        None, description="Partitions only so many training examples, drawn by the seed."
    )
    validation_size: PositiveInt | Literal["auto"] | None = Field(
        1000,
        description="How many examples are held out for validation. Null takes the data's own "
        "validation set. `auto` takes up to 1,000 of that, or else a fifth of the "
        "training examples, up to 200.",
    )
    test_size: PositiveInt | None = Field(
        None, description="Tests on only so many examples, drawn by the seed."
    )
    tuning_size: PositiveInt | None = Field(
        None,
        description="Holds out so many further training examples, and tests on them in place of "
        "the test set. No method sees them, so they suit the choice of settings.",
    )
    client_test: Annotated[float, Field(gt=0, lt=1)] | None = Field(
        None,
        description="The share of each client's examples that is held out to test its own model. "
        "If the clients have their own parts of the data's test set, those are used.",
    )
    function: Plugin = Field(None, description="Your own function that returns the data.")
    image_size: Annotated[int, Field(gt=0, le=_MAX_IMAGE_SIZE)] | None = Field(
        None, description="Scales and crops each image to a square of so many pixels a side."
    )
    inputs: Literal["images", "features", "tokens"] | None = Field(
        None, description="What an example is, if the data and the model leave that open."
    )
    label: str | None = Field(None, description="The column, array or field that holds the labels.")
    client: str | None = Field(
        None, description="The column, array or field that holds each example's client id."
    )
    ignore: Names | None = Field(None, description="The columns to leave out.")
    split: str | None = Field(
        None,
        description="The column that marks training and test examples, or which of EMNIST's "
        "splits to read.",
    )
    text: str | None = Field(None, description="The column of texts to classify.")
    encoding: str | None = Field(
        None, description="The encoding of a text file that is not Unicode, such as `cp1252`."
    )
    decimal: Literal["point", "comma"] | None = Field(
        None, description="The decimal mark in a table's numbers."
    )
    format: Literal["tables", "images", "arrays", "leaf", "idx", "cifar", "svhn"] | None = Field(
        None, description="Which kind of files to read, if a folder holds several."
    )
    train: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the training set."
    )
    validation: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the validation set."
    )
    test: Names | None = Field(
        None, description="The file patterns, or the values in `split`, of the test set."
    )
    header: StrictBool | None = Field(None, description="Whether a table's first row is a header.")
    delimiter: str | None = Field(None, description="The character between a table's cells.")
    sheet: str | None = Field(None, description="The sheet of a workbook to read.")
    id: Names | None = Field(
        None, description="The columns that pair a table of labels with the examples."
    )
    keep: Names | None = Field(
        None,
        description="The columns that are features, although they look like ids, counters or "
        "splits.",
    )
    categorical: Names | None = Field(
        None, description="The columns that hold categories, although they look like numbers."
    )
    missing: Names | None = Field(None, description="The texts that stand for a missing value.")
    spelling: Literal["merge", "exact"] | None = Field(
        None, description="Whether names such as `Cat` and `cat` are one class or client, or two."
    )
    repeats: Literal["apart", "keep"] | None = Field(
        None,
        description="With `apart`, equal examples stay on one side of the split. With `keep`, "
        "they may be in both training and testing.",
    )


class Partition(Choice):
    """``natural`` is a name, but no function."""

    alpha: PositiveFloat | None = Field(1.0, description="A smaller alpha skews the labels more.")
    path: AbsolutePath | None = Field(
        None, description="A saved split, which is used in place of the method."
    )
