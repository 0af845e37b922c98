"""Arrays by name, as Keras, MedMNIST, TensorFlow Federated and one's own scripts write them."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Kind, Part, Reading, Split
from scopefl.data.packing import as_records
from scopefl.data.sources import fields
from scopefl.data.sources.files import Files, Name, suffix
from scopefl.data.sources.formats.containers import Loader, arrays_in
from scopefl.data.sources.places import (
    classes_by_name,
    naming_classes,
    places,
    places_of,
    settled,
    shard,
    split_in,
    split_reader,
    stem,
)
from scopefl.data.sources.tabular.beside import as_arrays
from scopefl.data.sources.tabular.loading import tables_among
from scopefl.errors import InputError
from scopefl.system.wording import some

# As in trainX and ytest.
_JOINED = re.compile(
    r"^[xy](?=train|test|val)|(train|test|ing|val|valid|ation|dev|set|data)(?=[xy]$)", re.IGNORECASE
)

_Groups = dict[tuple[Split | None, str, int], dict[str, Loader]]
"""By split, by owner, and by their number among the groups of that split and owner."""


class _Array(NamedTuple):
    place: tuple[str, ...]
    key: str
    shard: str
    load: Loader


def claim(endings: tuple[str, ...], files: Files, reading: Reading) -> list[Name]:
    """Take also the files that hold nothing but the labels or the owners of these arrays."""
    names = {name for name in files if suffix(name) in endings}
    others = [name for name in files if suffix(name) in fields.ARRAYS and name not in names]
    # Of one field in several forms, the first is taken.
    ranked = [*sorted(names), *others, *tables_among(files)]
    groups = fields.kept_apart(ranked, reading) if names else []
    own = {name for g in groups if g.inputs in names for name in g.files.values()}
    serves_others = not own and names <= {name for g in groups for name in g.files.values()}
    return [] if serves_others else list(names | own)


def read(endings: tuple[str, ...], files: Files, reading: Reading) -> Corpus:
    """The names of the arrays, and of their files and folders, tell splits and owners apart."""
    found = {n: arrays_in(files, n, reading) for n in files if suffix(n) in fields.ARRAYS}
    alone = {name: own[0][1] for name, own in found.items() if len(own) == 1}
    names = [name for name in files if name in alone or name not in found]
    apart = [group for group in fields.kept_apart(names, reading) if group.inputs in alone]
    found = {name: own for name, own in found.items() if suffix(name) in endings}
    paired = {name for group in apart for name in group.files.values()}
    if len(found) < len(files) == len(paired):
        return _read_apart(files, apart, alone, reading)
    arrays = [_placed(name, *array, len(found)) for name, own in found.items() for array in own]
    if not (groups := _grouped(arrays, reading)):
        raise InputError(f"{files.path} holds no arrays")
    if any(len(group) > 1 and _has_labels(group, reading) for group in groups.values()):
        files.keep(found)
    elif reading.label in fields.BY_NAME and alone.keys() == found.keys():
        return _read_by_name(files, alone, reading)
    elif apart:
        files.keep(paired)
        return _read_apart(files, apart, alone, reading)
    elif alone.keys() == found.keys():
        # If they are pickles, that is the thing to say.
        shapes = {alone[name]().shape[1:] for name in list(alone)[-2:]}
        hint = naming_classes(list(alone)) if len(shapes) == 1 else ""
        raise fields.NoLabelsError(f"{files.path} holds no labels; add an array y for each x{hint}")
    return _read_groups(files, groups, reading)


def _read_groups(files: Files, groups: _Groups, reading: Reading) -> Corpus:
    parts: list[Part] = []
    unused: list[str] = []
    kind: Kind | None = None
    splits = settled([split for split, _, _ in groups])
    wrappers = {owner.rpartition("/")[0] for _, owner, _ in groups if owner}
    wrapper = f"{wrappers.pop()}/" if len(wrappers) == 1 else ""
    for split, ((named, owner, _), group) in zip(splits, groups.items(), strict=True):
        prefix = "".join(f"{part}/" for part in (owner, named) if part)
        # Such as the names of the classes, beside a group for each owner.
        is_aside = not prefix and len(groups) > 2 and not _has_labels(group, reading)
        if split is None or is_aside or (split != "train" and len(group) == 1):
            unused += [prefix + key for key in group]
            continue
        source = f"{files.path} ({prefix[:-1]})" if prefix else str(files.path)
        chosen = fields.choose_fields(group, reading, source, owned=bool(owner))
        owners = group[chosen.owners]() if chosen.owners else owner.removeprefix(wrapper)
        inputs, labels = _examples_first(group[chosen.inputs](), group[chosen.labels](), files)
        spare = [key for key in group if key not in (*chosen, *reading.ignore)]
        if more := fields.companions(chosen.inputs, spare):
            inputs = as_records({chosen.inputs: inputs} | {k: group[k]() for k in more}, source)
        part = Part.checked(split, inputs, labels, source, owners, reading)
        parts += fields.by_marks(
            part, chosen, group[chosen.marks]() if chosen.marks else (), source
        )
        unused += [prefix + key for key in spare if key not in more]
        kind = "tokens" if chosen.inputs in fields.TOKEN_FIELDS else None
    notes = [f"Left out the arrays {some(unused)}"] if unused else []
    return Corpus.gather(files.path, parts, reading, kind, notes)


def _read_by_name(files: Files, alone: Mapping[Name, Loader], reading: Reading) -> Corpus:
    """Read an array for each class, as in ``cat.npy``."""
    names, parts = list(alone), []
    classes = classes_by_name(names, str(reading.label))
    for name, (split, _), (label, owner) in zip(names, places_of(names), classes, strict=True):
        inputs, source = np.atleast_1d(alone[name]()), str(files.where(name))
        labels = [label] * len(inputs)
        parts.append(Part.checked(split or "train", inputs, labels, source, owner, reading))
    return Corpus.gather(files.path, parts, reading)


def _placed(name: Name, keys: tuple[str, ...], load: Loader, files: int) -> _Array:
    # The only file's name says nothing, and would hide a group that has the same.
    path = keys if keys and files == 1 else (*name.parts[:-1], stem(name), *keys)
    # In x/train, the field comes first.
    if len(keys) > 1 and not split_in(keys[-1])[1]:
        path = (*path[:-2], path[-1], path[-2])
    return _Array(path[:-1], path[-1], shard(name), load)


def _read_apart(
    files: Files, apart: Sequence[fields.Apart], alone: Mapping[Name, Loader], reading: Reading
) -> Corpus:
    """Files that hold one field each are told apart by their own names."""

    def arrays(group: fields.Apart) -> Iterator[_Array]:
        place = (*group.place.parts[:-1], stem(group.place))
        for role, (word, name) in zip((None, "label", "client"), group.files.items(), strict=False):
            if role is None or name in alone:
                own = {word: alone[name]}
            else:
                own = as_arrays(files, group, role, reading, alone[group.inputs])
            yield from (_Array(place, key, shard(group.place), load) for key, load in own.items())

    groups = _grouped([array for group in apart for array in arrays(group)], reading)
    return _read_groups(files, groups, reading)


def _grouped(arrays: list[_Array], reading: Reading) -> _Groups:
    """Arrays that come to one name, as the shards of a set do, each get a group."""
    spaced = [_JOINED.sub(r"\g<0>_", array.key) for array in arrays]
    read_key = split_reader(spaced)
    named = filter(None, (reading.label, reading.client, reading.split, *fields.MARKERS))
    whole = set(map(str.lower, named))  # is_test is not the test set's field "is".
    slots = []
    sources = defaultdict[object, set[tuple[Any, ...]]](set)
    placed = places([array.place for array in arrays])
    for array, key, (split, owner) in zip(arrays, spaced, placed, strict=True):
        own, field = (None, key) if array.key.lower() in whole else read_key(key)
        slots.append((own or split, owner, field if own else array.key))
        sources[slots[-1]].add(array[:3])
    groups: _Groups = {}
    for array, slot in zip(arrays, slots, strict=True):
        number = sorted(sources[slot]).index(array[:3])
        groups.setdefault((slot[0], slot[1], number), {})[slot[2]] = array.load
    return groups


def _has_labels(group: Mapping[str, Loader], reading: Reading) -> bool:
    wanted = [reading.label.lower()] if reading.label else fields.LABELS
    return any(key.lower() in wanted for key in group)


def _examples_first(
    inputs: NDArray[Any], labels: NDArray[Any], files: Files
) -> tuple[NDArray[Any], NDArray[Any]]:
    """In MATLAB the examples are often counted by the last axis."""
    is_matlab = any(suffix(name) == ".mat" for name in files)
    if (
        is_matlab
        and inputs.shape[:1] != labels.shape[:1]
        and inputs.shape[-1:] == labels.shape[-1:]
    ):
        return np.moveaxis(inputs, -1, 0), labels.T
    return inputs, labels
