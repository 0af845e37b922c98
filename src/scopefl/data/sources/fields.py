"""Which of several named fields or files are the inputs, the labels and the owners."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from scopefl.data.corpus import Part, Reading
from scopefl.data.sources.files import Name, suffix
from scopefl.data.sources.places import marked_splits, shard, stem
from scopefl.errors import InputError
from scopefl.system.wording import some

NUMPY, HDF5, MATLAB, TORCH = (".npz", ".npy"), (".h5", ".hdf5", ".hdf"), (".mat",), (".pt", ".pth")
ARRAYS = (*NUMPY, *HDF5, *MATLAB, *TORCH)
# The values of dataset.label that take the classes from names.
BY_NAME = ("file", "folder")
TOKEN_FIELDS = ("input_ids", "tokens")

_BESIDE_TOKENS = re.compile(r".*(mask|_ids|lengths?)")
_IMAGES = ("pixel_values", "image", "images", "img", "imgs")
_GENERAL = ("features", "inputs", "input", "data", "arr_0", "pixels", "samples", "values", "fea")
INPUTS = ("x", *_IMAGES, *TOKEN_FIELDS, *_GENERAL)
LABELS = ("y", "label", "labels", "target", "targets", "fine_label", "class", "arr_1", "gnd")
_OWNERS = ("client", "clients", "client_id", "site", "user", "owner", "writer_id")
# These may also be the people inside a site.
_PEOPLE = ("subject", "subjects", "subject_id", "users", "user_id")
OF_LABELS = re.compile(r"label|class|target|categor|diagnos|finding|truth|^(dx|y)$", re.IGNORECASE)
MARKERS = ("split", "is_train", "is_test")
_BETWEEN_WORDS = re.compile(
    r"[-_. /]+|(?<=[a-z])(?=[A-Z])|(?i:(?<=\b[xy])(?=train|test|val)|(?<=train|.test)(?=[xy]$))"
)


class NoLabelsError(InputError):
    """The files of one form hold no labels, so another form may be what was meant."""


class Fields(NamedTuple):
    """``marks`` say to which split each example belongs."""

    inputs: str
    labels: str
    owners: str | None
    marks: str | None


def choose_fields(
    names: Collection[str], reading: Reading, source: object, owned: bool = True
) -> Fields:
    """Take those that the user names, else those with a usual name, else the only one left."""
    left = {name.lower(): name for name in names if name not in reading.ignore}
    listing = f"{source} holds {some(names, 12) or 'nothing'}"
    if unknown := [name for name in reading.ignore if name not in names]:
        raise NoLabelsError(f"{listing}, but not dataset.ignore's {some(unknown)}")

    def take(key: str, named: str | None, usual: Sequence[str]) -> str | None:
        if named is not None and named.lower() not in left:
            raise NoLabelsError(f"{listing}, but not dataset.{key}={named}")
        return next((left.pop(n) for n in ([named.lower()] if named else usual) if n in left), None)

    def ending_in(letter: str) -> str | None:
        """As in train_set_x. Other pairs, such as pos_x and pos_y, are axes."""
        found = [name for name in left if re.search(rf"(set|data)_{letter}$", name)]
        return left.pop(found[0]) if len(found) == 1 else None

    labels = take("label", reading.label, LABELS)
    owners = take("client", reading.client, _OWNERS if owned else (*_OWNERS, *_PEOPLE))
    marks = take("split", reading.split, MARKERS)
    labels = labels or ending_in("y")
    if labels is None:
        fix = "call the labels y, or name them with dataset.label"
        raise NoLabelsError(f"{listing}; {fix if len(names) > 1 else 'add the labels, as y'}")
    inputs = take("text", reading.text, INPUTS) or ending_in("x")
    inputs = inputs or (left.popitem()[1] if len(left) == 1 else None)
    if inputs is None:
        raise InputError(f"{listing}; call the inputs x, or list the others in dataset.ignore")
    return Fields(inputs, labels, owners, marks)


def companions(inputs: str, names: Iterable[str]) -> list[str]:
    """Return the fields that a model may take beside its tokens, such as their mask."""
    is_tokens = inputs in TOKEN_FIELDS
    return [n for n in names if is_tokens and n != inputs and _BESIDE_TOKENS.fullmatch(str(n))]


def by_marks(part: Part, fields: Fields, given: Any, source: object) -> list[Part]:
    """Divide the examples by their marks. One number, such as the test set's share, is none."""
    marks = np.asarray(given).astype(str).reshape(-1)
    meanings = marked_splits(fields.marks or "", marks.tolist())
    if len(meanings) < 2:
        named = [split for split in meanings.values() if split]
        return [replace(part, split=named[0]) if named else part]
    if len(marks) != len(part) or None in meanings.values():
        raise InputError(
            f"{source}: {fields.marks} must say train, test or validation for each of the "
            f"{len(part):,} examples, but holds {some(sorted(meanings))}; correct it, or list it "
            "in dataset.ignore to have a test set drawn by lot"
        )
    splits = np.array([meanings[mark] for mark in marks.tolist()])
    return [part.select(splits == split, split) for split in dict.fromkeys(splits.tolist())]


class Apart(NamedTuple):
    """Files that hold one field each, under the word for it. The inputs are the first."""

    place: Name
    files: dict[str, Name]

    @property
    def inputs(self) -> Name:
        return next(iter(self.files.values()))


def kept_apart(names: Sequence[Name], reading: Reading) -> list[Apart]:
    """Find the files whose paths differ only in a word, as ``X_train`` and ``y_train`` do.

    The inputs may lack the word, as in ``train`` beside ``train_labels``.
    """

    def by_rest(usual: Sequence[str]) -> dict[tuple[str, ...], tuple[str, Name]]:
        return {
            rest: (field, name)
            for field in reversed(usual)
            for name in reversed(names)
            for rest in _without(field, words[name])
        }

    words = {name: _words(name) for name in names}
    inputs = {own: ("x", name) for name, own in words.items()} | by_rest(INPUTS)
    labels = by_rest([reading.label.lower()] if reading.label else []) or by_rest(LABELS)
    owners = by_rest([reading.client.lower()] if reading.client else (*_OWNERS, *_PEOPLE))
    groups = []
    for rest, label in labels.items():
        if rest in inputs and inputs[rest][1] != label[1]:
            word, name = inputs[rest]
            bare = re.sub(rf"(?i)(^|[-_. ]){word}$|^{word}[-_. ]", "", stem(name))
            fields = [inputs[rest], label]
            # In a form of its own, such a file may as well describe each owner.
            if (owner := owners.get(rest)) and (
                reading.by_owner
                or reading.client
                or suffix(owner[1]) in (suffix(name), suffix(label[1]))
            ):
                fields.append(owner)
            groups.append(Apart(name.parent / f"{bare or 'x'}{shard(name)}.csv", dict(fields)))
    # Further down lie such files as UCI-HAR's body_acc_x_train and body_acc_y_train.
    top = min((len(group.place.parts) for group in groups), default=0)
    return sorted((g for g in groups if len(g.place.parts) == top), key=lambda g: g.place)


def _words(name: Name) -> tuple[str, ...]:
    words = _BETWEEN_WORDS.split("/".join((*name.parts[:-1], stem(name), shard(name))))
    return tuple(word.lower() for word in words if word)


def _without(field: str, words: tuple[str, ...]) -> Iterator[tuple[str, ...]]:
    own = tuple(field.split("_"))
    for at in range(len(words)):
        if words[at : at + len(own)] == own:
            yield words[:at] + words[at + len(own) :]
