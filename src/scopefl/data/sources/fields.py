"""Which of several named arrays, fields or files are the inputs, the labels and the owners."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Part, Split
from scopefl.data.encoding import as_records
from scopefl.data.options import DataOptions, setting
from scopefl.data.sources.files import Name, suffix
from scopefl.data.sources.marks import marked_splits, may_mark_splits, split_fields
from scopefl.data.sources.names import Path, path_of, shard, split_word, stem
from scopefl.errors import InputError
from scopefl.system.messages import some

TOKEN_FIELDS = ("input_ids", "tokens")
INPUTS = (
    *("x", "pixel_values", "image", "images", "img", "imgs", *TOKEN_FIELDS, "features", "inputs"),
    *("input", "data", "arr_0", "pixels", "samples", "values", "fea"),
)
LABELS = ("y", "label", "labels", "target", "targets", "fine_label", "class", "arr_1", "gnd")
_OWNERS = ("client", "clients", "client_id", "site", "user", "owner", "writer_id")
# These may also be the people inside a site.
_PEOPLE = ("subject", "subjects", "subject_id", "users", "user_id")
_BESIDE_TOKENS = re.compile(r".*(mask|_ids|lengths?)")
_BETWEEN_WORDS = re.compile(
    r"[-_. /]+|(?<=[a-z])(?=[A-Z])|(?i:(?<=\b[xy])(?=train|test|val)|(?<=train|.test)(?=[xy]$))"
)


class Fields(NamedTuple):
    """The names of the fields by their use.

    Attributes:
        inputs: several where tokens come with their mask and the like.
        marks: those that say which split each example belongs to.
    """

    inputs: list[str]
    labels: str
    owners: str | None
    marks: list[str]
    unused: list[str]

    @property
    def used(self) -> list[str]:
        """All the fields that are read."""
        return [*self.inputs, self.labels, *filter(None, [self.owners]), *self.marks]


def has_labels(names: Collection[str], options: DataOptions) -> bool:
    """Return whether one of the fields is the user's label, or has a usual name for labels."""
    if options.label:
        return options.label.lower() in map(str.lower, names)
    return any(name.lower() in LABELS or _ends_in("y", name.lower()) for name in names)


def split_keys(names: Collection[str], options: DataOptions) -> dict[str, tuple[str, str]]:
    """Split each name such as ``x_train`` into its split, or empty text, and its field."""
    given = [name.lower() for name in (options.label, options.client, options.text) if name]
    whole = {*given, *map(str.lower, options.ignore), *map(str.lower, split_fields(names, options))}
    usual = (*INPUTS, *LABELS, *_OWNERS, *given)
    found = {}
    for name in names:
        meaning, rest = split_word(name)
        if not meaning and split_word(name, anywhere=True)[1].lower() in usual:
            meaning, rest = split_word(name, anywhere=True)
        if meaning and name.lower() not in whole:
            found[name] = ("holdout" if meaning == "held_out" else meaning), rest or "x"
    # Alone, a name such as test or test_score is no field of a test set.
    if len(found) == 1:
        found = {name: own for name, own in found.items() if own[1].lower() in usual}
        found = {name: own for name, own in found.items() if split_word(name)[1]}
    return {name: found.get(name, ("", name)) for name in names}


def _ends_in(letter: str, name: str) -> bool:
    """Return whether a name is such as ``set_x``. Other pairs, like pos_x and pos_y, are axes."""
    return bool(re.search(rf"(^|_)(set|data)_{letter}$", name))


def choose_fields(
    names: Collection[str], options: DataOptions, source: object, has_owner: bool = True
) -> Fields:
    """Choose the fields that the user names, else those with a usual name, else the one left."""
    left = {name.lower(): name for name in names if name not in options.ignore}
    listing = f"{source} holds {some(names, 12) or 'nothing'}"

    def take(key: str, usual: Sequence[str]) -> str | None:
        named = getattr(options, key)
        if named is None:
            return next((left.pop(name) for name in usual if name in left), None)
        if named.lower() not in left:
            raise InputError(f"{listing}, but not dataset.{key}={named}")
        return left.pop(named.lower())

    def ending_in(letter: str) -> str | None:
        found = [name for name in left if _ends_in(letter, name)]
        return left.pop(found[0]) if len(found) == 1 else None

    labels = take("label", LABELS) or ending_in("y")
    owners = take("client", _OWNERS if has_owner else (*_OWNERS, *_PEOPLE))
    marks = [left.pop(name.lower()) for name in split_fields(list(left.values()), options)]
    if options.split and options.split.lower() not in map(str.lower, marks):
        raise InputError(f"{listing}, but not dataset.split={options.split}")
    if labels is None:
        fix = "call the labels y, or name them with dataset.label"
        raise InputError(f"{listing}; {fix if len(names) > 1 else 'add the labels, as y'}")
    inputs = take("text", INPUTS) or ending_in("x")
    if inputs is None and len(left) != 1:
        raise InputError(f"{listing}; call the inputs x, or list the others in dataset.ignore")
    inputs = inputs or left.popitem()[1]
    more = token_companions(inputs, left.values())
    unused = [name for name in left.values() if name not in more]
    return Fields([inputs, *more], labels, owners, marks, unused)


def token_companions(inputs: str, names: Iterable[str]) -> list[str]:
    """Return the fields that a model may take beside its tokens, such as their mask."""
    if inputs not in TOKEN_FIELDS:
        return []
    return [name for name in names if name != inputs and _BESIDE_TOKENS.fullmatch(str(name))]


def parts_of(
    arrays: Mapping[str, Any],
    fields: Fields,
    split: Split,
    owner: str,
    source: str,
    options: DataOptions,
) -> list[Part]:
    """Return the examples in named arrays, divided by their marks if they have any.

    Args:
        arrays: the fields' arrays, by name.
        fields: the use of each field.
        split: the examples' split, unless they are for training and have marks.
        owner: their owner, unless a field names one for each.
        source: what a message calls the data.
        options: how to read the data.
    """
    inputs = arrays[fields.inputs[0]]
    if len(fields.inputs) > 1:
        inputs = as_records({name: arrays[name] for name in fields.inputs}, source)
    owners = arrays[fields.owners] if fields.owners else owner
    part = Part.checked(split, inputs, arrays[fields.labels], owners, source, options)
    marks = {name: np.asarray(arrays[name]) for name in fields.marks}
    # One number, such as the test set's share, marks nothing.
    marks = {name: own for name, own in marks.items() if own.ndim or own.dtype.kind in "SU"}
    if split != "train" or not marks:
        return [part]
    marks = {name: own if own.ndim else np.full(len(part), own) for name, own in marks.items()}
    return part.by_split(marked_splits(marks, len(part), options, source))


def check_unused(
    loaders: Mapping[str, Callable[[], NDArray[Any]]], options: DataOptions, source: object
) -> None:
    """Ask about a field that would be left out although it may mark a test set."""
    for name, load in loaders.items():
        try:
            values = load()
        except InputError:  # Nothing is lost with a pickle that is not needed.
            continue
        if values.ndim == 1 and len(values) > 1 and may_mark_splits(name, values):
            raise InputError(
                f"{source}: {name} may say which examples are for testing. If so, set "
                f"dataset.split={name}; if not, set {setting('ignore', [*options.ignore, name])}"
            )


class FileSet(NamedTuple):
    """Files that hold one field each of the same examples.

    Attributes:
        path: what the files' paths have in common, which may name a split or an owner.
        words: the word in each file's name for its field: the inputs, the labels, any owners.
    """

    path: Path
    words: list[str]
    names: list[Name]


def find_file_sets(names: Sequence[Name], options: DataOptions) -> list[FileSet]:
    """Find the files whose paths differ only in a word, as ``X_train`` and ``y_train`` do.

    The inputs may lack the word, as in ``train`` beside ``train_labels``. Of one field in several
    formats, the first among ``names`` is taken.
    """
    words = {name: _words(name) for name in names}

    def by_rest(usual: Sequence[str]) -> dict[Path, tuple[str, Name]]:
        return {
            rest: (field, name)
            for field in reversed(usual)
            for name in reversed(names)
            for rest in _without(field, words[name])
        }

    inputs = {words[name]: ("x", name) for name in reversed(names)} | by_rest(INPUTS)
    labels = by_rest([options.label.lower()] if options.label else []) or by_rest(LABELS)
    owners = by_rest([options.client.lower()] if options.client else (*_OWNERS, *_PEOPLE))
    sets = []
    for rest, label in labels.items():
        if rest not in inputs or inputs[rest][1] == label[1]:
            continue
        word, name = inputs[rest]
        fields = [inputs[rest], label]
        # In a format of its own, such a file may as well describe each owner.
        is_alike = rest in owners and suffix(owners[rest][1]) in (suffix(name), suffix(label[1]))
        if rest in owners and (is_alike or options.by_owner or options.client):
            fields.append(owners[rest])
        edge = r"[-_. ]" if len(word) > 1 else r"[-_. ]?"
        bare = re.sub(rf"(?i)(^|{edge}){word}$|^{word}{edge}", "", stem(name), count=1)
        if word not in words[name]:
            bare = stem(name)
        path = (*name.parts[:-1], bare) if bare else name.parts[:-1]
        sets.append(FileSet(path, [word for word, _ in fields], [name for _, name in fields]))
    # Further down lie such files as UCI-HAR's body_acc_x_train and body_acc_y_train.
    top = min((len(each.names[0].parts) for each in sets), default=0)
    sets = [each for each in sets if len(each.names[0].parts) == top]
    return sorted(sets, key=lambda each: (each.path, each.names))


def _words(name: Name) -> Path:
    words = _BETWEEN_WORDS.split("/".join((*path_of(name), shard(name))))
    return tuple(word.lower() for word in words if word)


def _without(field: str, words: Path) -> Iterator[Path]:
    """Yield the words without a field's name, once for each place where that occurs."""
    own = tuple(field.split("_"))
    for at in range(len(words)):
        if words[at : at + len(own)] == own:
            yield words[:at] + words[at + len(own) :]
