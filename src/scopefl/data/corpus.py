"""Data as a source gives it, before anything is held out, numbered or scaled."""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray

from scopefl.data.form import Form
from scopefl.data.labels import Labels, checked_labels, checked_targets, respelled
from scopefl.errors import InputError
from scopefl.system.wording import counted, some

Kind = Literal["images", "features", "tokens"]
Split = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Reading:
    """What the user said of how to read the data: mostly ``dataset`` keys of the same names."""

    label: str | None = None
    client: str | None = None
    ignore: tuple[str, ...] = ()
    image_size: int | None = None
    split: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    by_owner: bool = False
    own_validation: bool = False
    text: str | None = None
    regression: bool = False

    def unheeded(self, heeded: Collection[str], form: str) -> list[str]:
        """Return a note on each key that is set, and means nothing for this form of data."""
        return [
            f"dataset.{key} has no effect on {form}"
            for key, value in vars(self).items()
            if value and not isinstance(value, bool) and key not in heeded
        ]


_PLAINLY = Reading()


@dataclass(frozen=True)
class Part:
    """Examples of one split. ``owners`` names who holds each, and is empty text if unknown.

    ``rows`` are their numbers in the source, where it has rows between them that are not here.
    """

    split: Split
    inputs: NDArray[Any]
    labels: Labels
    owners: NDArray[np.str_]
    rows: NDArray[np.int64] | None = None

    @classmethod
    def checked(
        cls,
        split: Split,
        inputs: Any,
        labels: Any,
        source: str,
        owners: Any = "",
        reading: Reading = _PLAINLY,
    ) -> Self:
        """``owners`` is one name for all the examples, or one for each.

        The inputs are numbers, records of several fields, or for ``reading.text`` texts.
        """
        try:
            numbers = np.asarray(inputs)
        except ValueError:
            raise InputError(f"{source}: the inputs differ in shape; pad or crop them") from None
        are_texts = numbers.ndim == 1 and numbers.size and isinstance(numbers[0], str)
        if are_texts and reading.text:
            if not all(isinstance(text, str) for text in numbers):
                raise InputError(f"{source}: some of the inputs are texts, and others are not")
            numbers = numbers.astype(object)
        elif not (numbers.ndim and numbers.size and _are_numbers(numbers)):
            raise InputError(
                f"{source}: expected the inputs as numbers, one example after another, but found "
                f"{numbers.dtype} of shape {numbers.shape}"
                + "; for texts, name their field with dataset.text"
                * bool(are_texts)
            )
        count, names = len(numbers), np.asarray(owners).astype(str).reshape(-1)
        if len(names) not in (1, count):
            raise InputError(f"{source}: {count} examples need one client each, not {len(names)}")
        labels = (checked_targets if reading.regression else checked_labels)(labels, count, source)
        return cls(split, numbers, labels, np.broadcast_to(names, count))

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def numbers(self) -> NDArray[np.int64]:
        """By these a saved partition refers to the examples."""
        return np.arange(len(self)) if self.rows is None else self.rows

    def select(self, own: NDArray[np.bool_], split: Split) -> "Part":
        return Part(split, self.inputs[own], self.labels[own], self.owners[own], self.numbers[own])


@dataclass(frozen=True)
class Corpus:
    """``kind`` is None where the numbers do not tell it. ``notes`` are for the user."""

    source: str
    parts: dict[Split, Part]
    kind: Kind | None
    notes: tuple[str, ...]
    form: Form = field(default_factory=Form)

    @classmethod
    def gather(
        cls,
        source: object,
        pieces: Sequence[Part],
        reading: Reading,
        kind: Kind | None = None,
        notes: Iterable[str] = (),
    ) -> Self:
        """Join the pieces of each split, and settle which splits are used."""
        notes = list(notes)
        splits: dict[Split, list[Part]] = {}
        if reading.regression:  # Names of files and folders may be measurements too.
            pieces = [
                replace(piece, labels=checked_targets(piece.labels, len(piece), str(source)))
                for piece in pieces
            ]
        trained = [piece.labels for piece in pieces if piece.split == "train"]
        is_scale = any(own.dtype.kind in "if" and (own <= -1).any() for own in trained)
        for piece in pieces:
            # Hugging Face's mark for a test set whose labels are secret.
            if piece.split == "test" and not is_scale and _all_unknown(piece):
                notes.append(f"Left out {counted(len(piece), 'test example')} labelled -1")
            else:
                splits.setdefault(piece.split, []).append(piece)
        if "train" not in splits:
            raise InputError(f"{source} holds no training examples")
        if reading.own_validation:
            if "validation" not in splits:
                raise InputError(
                    f"dataset.validation_size=null asks for the data's own validation set, but "
                    f"{source} has none; give a number"
                )
        elif spare := splits.pop("validation", None):
            if "test" in splits:
                notes.append(spare_validation(sum(map(len, spare))))
            else:
                splits["test"] = spare
                notes.append("The data has no labelled test set, so its validation set is that")
        parts = {split: _join(split, group, source) for split, group in splits.items()}
        for split in sorted(parts.keys() - {"train"}):
            labels, changes = respelled(parts[split].labels, parts["train"].labels)
            parts[split] = replace(parts[split], labels=labels)
            notes += [f"Took the {split} set's labels {some(changes, 2)}"] * bool(changes)
        return cls(str(source), parts, kind, tuple(notes))

    @property
    def train(self) -> Part:
        return self.parts["train"]

    def with_inputs(self, inputs: Sequence[NDArray[Any]]) -> Self:
        """``inputs`` has an array for each part, in their order."""
        pairs = zip(self.parts.items(), inputs, strict=True)
        return replace(self, parts={name: replace(part, inputs=x) for (name, part), x in pairs})

    def noting(self, *notes: str) -> Self:
        return replace(self, notes=(*self.notes, *notes))


def spare_validation(count: int) -> str:
    return (
        f"Left out the data's own validation set of {count:,}; "
        "dataset.validation_size=null validates on it"
    )


def _are_numbers(inputs: NDArray[Any]) -> bool:
    fields = inputs.dtype.names
    return all(
        each.dtype.kind in "biuf" for each in ([inputs[f] for f in fields or ()] or [inputs])
    )


def _all_unknown(part: Part) -> bool:
    return part.labels.dtype.kind in "if" and bool((part.labels == -1).all())


def _join(split: Split, pieces: Sequence[Part], source: object) -> Part:
    if len(pieces) == 1:
        return replace(pieces[0], split=split)
    first = pieces[0]
    for piece in pieces:
        if first.inputs.dtype.names and piece.inputs.dtype != first.inputs.dtype:
            raise InputError(f"{source}: the inputs differ in their fields; pad them all alike")
        if piece.inputs.shape[1:] != first.inputs.shape[1:]:
            raise InputError(
                f"{source}: the inputs of {piece.owners[0] or split} have shape "
                f"{piece.inputs.shape[1:]}, but those of {first.owners[0] or split} "
                f"{first.inputs.shape[1:]}; give them one shape"
            )
    columns = zip(*((piece.inputs, piece.labels, piece.owners) for piece in pieces), strict=True)
    inputs, labels, owners = map(np.concatenate, columns)
    return Part(split, inputs, labels, owners)
