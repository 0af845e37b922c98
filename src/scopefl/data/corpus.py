"""Data as a reader gives it, before anything is held out, encoded or scaled."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.encoding import Form
from scopefl.data.labels import (
    Labels,
    as_text,
    checked_labels,
    checked_targets,
    one_spelling,
    respelled,
)
from scopefl.data.options import DataOptions
from scopefl.errors import InputError
from scopefl.system.messages import counted, note

Kind = Literal["images", "features", "tokens"]
Split = Literal["train", "validation", "test"]
Rows = NDArray[np.int64]
Keys = NDArray[np.uint64]
"""A hash of each example's inputs."""

_BLOCK_BYTES = 2**20


class RawInputs(Protocol):
    """Inputs that become numbers only after the split: image files, a table's rows, or text."""

    def keys(self) -> Keys:
        """Return a hash of each input."""

    def columns(self) -> Iterator[NDArray[Any]]:
        """Yield each column's values, or nothing if the inputs are not rows of a table."""

    def encode(self, rows: Rows, fit_rows: Rows, form: Form) -> tuple[NDArray[Any], Form]:
        """Return ``rows`` as numbers, and ``form`` with the encoding fitted on ``fit_rows``."""


@dataclass(frozen=True)
class Part:
    """The examples of one split.

    Attributes:
        owners: who holds each example, or empty text if that is not known.
        rows: the examples' row numbers in their source, if those are not 0, 1, 2 and so on.
    """

    split: Split
    inputs: NDArray[Any]
    labels: Labels
    owners: NDArray[np.str_]
    rows: Rows | None = None

    @classmethod
    def checked(
        cls, split: Split, inputs: Any, labels: Any, owners: Any, source: str, options: DataOptions
    ) -> Self:
        """Check that inputs, labels and owners fit each other, and return them as a part.

        Args:
            split: the split of all the examples.
            inputs: numbers, records of several fields, or with ``options.text`` texts.
            labels: one for each example.
            owners: one name for all the examples, or one for each.
            source: what a message calls the data.
            options: how to read the data.
        """
        inputs = _checked_inputs(inputs, source, options)
        count, names = len(inputs), as_text(owners).reshape(-1)
        if len(names) not in (1, count):
            raise InputError(f"{source}: {count} examples need one client each, not {len(names)}")
        check = checked_targets if options.regression else checked_labels
        return cls(split, inputs, check(labels, count, source), np.broadcast_to(names, count))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def numbers(self) -> Rows:
        """The row numbers by which a saved partition refers to the examples."""
        return np.arange(len(self)) if self.rows is None else self.rows

    def select(self, rows: NDArray[Any] | slice, split: Split) -> "Part":
        """Return some of the examples as a part of ``split``."""
        return Part(
            split, self.inputs[rows], self.labels[rows], self.owners[rows], self.numbers[rows]
        )

    def by_split(self, splits: NDArray[Any]) -> list["Part"]:
        """Divide the examples, given the split of each. Empty text leaves an example out."""
        return [self.select(splits == split, split) for split in pd.unique(splits) if split]


@dataclass(frozen=True)
class Corpus:
    """A dataset by split.

    Attributes:
        source: what a message calls the data.
        kind: None if the data does not tell it.
        raw: if set, the parts' inputs are only positions in this, until ``encoded``.
    """

    source: str
    parts: dict[Split, Part]
    kind: Kind | None
    form: Form = field(default_factory=Form)
    raw: RawInputs | None = None

    @classmethod
    def gather(
        cls, source: object, pieces: Sequence[Part], options: DataOptions, kind: Kind | None = None
    ) -> Self:
        """Join the pieces of each split, and spell their labels and owners alike."""
        by_split: dict[Split, list[Part]] = {}
        for piece in _without_secret_test_set(pieces):
            by_split.setdefault(piece.split, []).append(piece)
        if "train" not in by_split:
            raise InputError(f"{source} holds no training examples")
        if options.own_validation and "validation" not in by_split:
            raise InputError(
                f"dataset.validation_size=null asks for the data's own validation set, but "
                f"{source} has none; give a number"
            )
        if "validation" in by_split and "test" not in by_split and not options.own_validation:
            by_split["test"] = by_split.pop("validation")
            note("The data has no labelled test set, so its validation set is used for testing")
        parts = {split: _join(split, own, source) for split, own in by_split.items()}
        if options.spelling != "exact":
            parts = _unify_spellings(parts, options)
        return cls(str(source), parts, kind)

    @property
    def train(self) -> Part:
        return self.parts["train"]

    def joined_inputs(self) -> NDArray[Any]:
        """Return the inputs of all the parts in one array."""
        return np.concatenate([part.inputs for part in self.parts.values()])

    def joined_labels(self) -> Labels:
        """Return the labels of all the parts in one array."""
        return np.concatenate([part.labels for part in self.parts.values()])

    def with_inputs(self, inputs: Sequence[NDArray[Any]]) -> Self:
        """Return the corpus with other inputs: an array for each part, in their order."""
        pairs = zip(self.parts.items(), inputs, strict=True)
        return replace(self, parts={name: replace(part, inputs=x) for (name, part), x in pairs})

    def with_joined_inputs(self, joined: NDArray[Any]) -> Self:
        """Return the corpus with other inputs, given in one array as ``joined_inputs`` is."""
        ends = np.cumsum([len(part) for part in self.parts.values()])
        return self.with_inputs(np.split(joined, ends[:-1]))

    def encoded(self, is_private: bool = False) -> Self:
        """Turn raw inputs into numbers, by an encoding that is fitted on the training part alone.

        If that ``is_private``, the encoding is fitted on the validation part, and holds no word.
        """
        if self.raw is None:
            return self
        fit_rows = self.parts["validation" if is_private else "train"].inputs
        form = replace(self.form, hashes_words=is_private)
        inputs, form = self.raw.encode(self.joined_inputs(), fit_rows, form)
        return replace(self.with_joined_inputs(inputs), form=form, raw=None)

    def digest(self) -> str:
        """Return a SHA-256 digest of all inputs, labels, owners and splits, as they were read."""
        digest, keys = hashlib.sha256(), self.raw.keys() if self.raw else None
        for split, part in sorted(self.parts.items()):
            inputs = part.inputs if keys is None else keys[part.inputs]
            for array in (inputs, part.labels, part.owners):
                if array.dtype == object:
                    array = pd.util.hash_array(array)
                digest.update(repr((split, array.dtype.descr, array.shape)).encode())
                digest.update(np.ascontiguousarray(array).view(np.uint8).data)
        return digest.hexdigest()


def row_keys(inputs: NDArray[Any]) -> Keys:
    """Return a 64-bit hash of each example, which is equal for equal inputs of one dtype."""
    if inputs.dtype == object:
        return np.asarray(pd.util.hash_array(inputs))
    step = max(1, _BLOCK_BYTES // inputs[:1].nbytes)
    # In pieces of at most 16 bits, since a product with a high bit alone loses most of the hash.
    piece = np.dtype(np.uint8 if inputs.itemsize % 2 else np.uint16)
    width = inputs[:1].nbytes // piece.itemsize
    weights = np.random.default_rng(0).integers(2**64, size=width, dtype=np.uint64)
    keys = []
    for start in range(0, len(inputs), step):
        block = inputs[start : start + step]
        if block.dtype.kind == "f":
            block = block + 0  # Turns -0.0 into 0.0.
        keys.append(np.ascontiguousarray(block).view(piece).reshape(len(block), -1) @ weights)
    return np.concatenate(keys)


def _checked_inputs(given: Any, source: str, options: DataOptions) -> NDArray[Any]:
    """Return the inputs as an array of numbers, records or texts, and refuse anything else."""
    try:
        inputs = np.asarray(given)
    except ValueError:
        raise InputError(f"{source}: the inputs differ in shape; pad or crop them") from None
    if inputs.ndim == 1 and inputs.size and isinstance(inputs[0], str | bytes):
        if not options.text:
            raise InputError(
                f"{source}: expected the inputs as numbers, but found texts; name their field "
                "with dataset.text"
            )
        if not all(isinstance(text, str | bytes) for text in inputs):
            raise InputError(f"{source}: some of the inputs are texts, and others are not")
        return as_text(inputs, object)
    fields = [inputs[name] for name in inputs.dtype.names or ()] or [inputs]
    if not (inputs.ndim and inputs.size and all(each.dtype.kind in "biuf" for each in fields)):
        raise InputError(
            f"{source}: expected the inputs as numbers, one example after another, but found "
            f"{inputs.dtype} of shape {inputs.shape}"
        )
    return inputs


def _without_secret_test_set(pieces: Sequence[Part]) -> Iterator[Part]:
    """Leave out a test set whose labels are all -1, as Hugging Face marks secret ones."""
    numbered = [piece for piece in pieces if piece.labels.dtype.kind in "if"]
    is_a_value = any(piece.split == "train" and (piece.labels <= -1).any() for piece in numbered)
    for piece in pieces:
        is_unknown = piece.labels.dtype.kind in "if" and (piece.labels == -1).all()
        if piece.split == "test" and is_unknown and not is_a_value:
            note(f"Left out {counted(len(piece), 'test example')} labelled -1")
        else:
            yield piece


def _join(split: Split, pieces: Sequence[Part], source: object) -> Part:
    """Concatenate the pieces of one split, and refuse pieces whose inputs differ in shape."""
    first = pieces[0]
    if len(pieces) == 1:
        return replace(first, split=split)
    for piece in pieces:
        if first.inputs.dtype.names and piece.inputs.dtype != first.inputs.dtype:
            raise InputError(f"{source}: the inputs differ in their fields; pad them all alike")
        if piece.inputs.shape[1:] != first.inputs.shape[1:]:
            raise InputError(
                f"{source}: the inputs of {piece.owners[0] or split} have shape "
                f"{piece.inputs.shape[1:]}, but those of {first.owners[0] or split} "
                f"{first.inputs.shape[1:]}; give them one shape"
            )
    return Part(
        split,
        np.concatenate([piece.inputs for piece in pieces]),
        np.concatenate([piece.labels for piece in pieces]),
        np.concatenate([piece.owners for piece in pieces]),
    )


def _unify_spellings(parts: dict[Split, Part], options: DataOptions) -> dict[Split, Part]:
    """Give each class and client one spelling, which is the training set's."""
    merge, train = options.spelling == "merge", parts["train"]
    train = replace(train, labels=one_spelling(train.labels, "class", merge))
    if options.by_owner:
        train = replace(train, owners=one_spelling(train.owners, "client", merge))
    alike: dict[Split, Part] = {**parts, "train": train}
    for split in sorted(parts.keys() - {"train"}):
        labels = respelled(parts[split].labels, train.labels, f"the {split} set's labels")
        owners = parts[split].owners
        if options.by_owner:
            owners = respelled(owners, train.owners, f"the {split} set's clients")
        alike[split] = replace(parts[split], labels=labels, owners=owners)
    return alike
