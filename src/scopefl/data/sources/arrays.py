"""Arrays by name, as Keras, MedMNIST, TensorFlow Federated and one's own scripts write them."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.data.corpus import Corpus, Kind, Part
from scopefl.data.options import BY_NAME, DataOptions, setting
from scopefl.data.sources.array_files import ARRAY_SUFFIXES, Found, Loader, arrays_in
from scopefl.data.sources.fields import (
    INPUTS,
    TOKEN_FIELDS,
    Fields,
    check_unused,
    choose_fields,
    find_file_sets,
    has_labels,
    parts_of,
    split_keys,
)
from scopefl.data.sources.files import Files, Name, is_model_file, suffix
from scopefl.data.sources.names import (
    Path,
    advice_on_class_names,
    assign_splits,
    classes_by_name,
    is_split_name,
    may_be_chosen,
    owners_of,
    path_of,
    place_files,
    shard,
    stem,
)
from scopefl.errors import InputError
from scopefl.system.messages import note, some


class _Group(NamedTuple):
    """Arrays that describe the same examples, by their fields. ``file`` holds the first of them."""

    path: Path
    file: Name
    arrays: dict[str, Loader]


def find_arrays(files: Files, names: Sequence[Name]) -> list[Name]:
    """Return the files of arrays, but for those that are named as saved models are."""
    found = [name for name in names if suffix(name) in ARRAY_SUFFIXES]
    return [name for name in found if files.is_one_file or not is_model_file(name)]


def read_arrays(
    files: Files, names: Sequence[Name], options: DataOptions
) -> tuple[Corpus, list[Name]]:
    """Read the arrays among these files. Their names, and their files', tell splits and owners.

    Returns:
        The examples, and the files that were accounted for.
    """
    names = find_arrays(files, names)
    found = {
        name: arrays_in(files, name, options) for name in names if _may_be_needed(name, options)
    }
    if not any(found.values()):
        raise InputError(f"{files.path} holds no arrays to read")
    # The files of one array, which is then named after its file.
    single = {name: own[0][1] for name, own in found.items() if len(own) == 1}
    groups = _group_arrays(found, single, options)
    if any(len(group.arrays) > 1 and has_labels(group.arrays, options) for group in groups):
        return _read_groups(groups, files, options), names
    if len(single) < len(found):
        largest = max(groups, key=lambda group: len(group.arrays))
        choose_fields(largest.arrays, options, files.where(largest.file))
    if options.label in BY_NAME:
        return _read_by_name(single, files, options), names
    # If they are pickles, loading them says so.
    shapes = {single[name]().shape[1:] for name in list(single)[-2:]}
    advice = advice_on_class_names(single) if len(shapes) == 1 else ""
    raise InputError(f"{files.path} holds no labels; add an array y for each x{advice}")


def _may_be_needed(name: Name, options: DataOptions) -> bool:
    """Return False for a file that the user's patterns leave out, if they name whole files."""
    names_files = any(suffix(Name(pattern)) in ARRAY_SUFFIXES for pattern in options.train)
    return suffix(name) == ".npy" or not names_files or may_be_chosen(name, options)


def _group_arrays(
    found: Mapping[Name, Sequence[Found]],
    single: Mapping[Name, Loader],
    options: DataOptions,
) -> list[_Group]:
    """Sort the arrays into groups: by file and HDF5 group, and by the split in their names."""
    containers: dict[tuple[Path, object], _Group] = {}

    def add(path: Path, origin: object, file: Name, key: str, load: Loader) -> None:
        group = containers.setdefault((path, origin), _Group(path, file, {}))
        group.arrays[key] = cache(load)

    paired = set()
    for fileset in find_file_sets(list(single), options):
        paired |= set(fileset.names)
        for word, name in zip(fileset.words, fileset.names, strict=True):
            add(fileset.path, shard(name), fileset.names[0], word, single[name])
    for name, arrays in found.items():
        if name in single and len(found) > 1:
            if name not in paired:
                add(name.parts[:-1], shard(name), name, stem(name), single[name])
            continue
        for keys, load in arrays:
            # In x/train, the field comes first.
            if len(keys) > 1 and is_split_name(keys[-1], strictly=True):
                keys = (*keys[:-2], keys[-1], keys[-2])
            # The only file's name says nothing, and would hide a group that has the same.
            folders = path_of(name) if len(found) > 1 else ()
            add((*folders, *keys[:-1]), name, name, keys[-1] if keys else stem(name), load)

    groups: dict[tuple[Path, object], _Group] = {}
    for (path, origin), container in containers.items():
        for key, (word, field) in split_keys(container.arrays, options).items():
            own = (*path, word) if word else path
            group = groups.setdefault((own, origin), _Group(own, container.file, {}))
            group.arrays[field] = container.arrays[key]
    return list(groups.values())


def _read_groups(groups: Sequence[_Group], files: Files, options: DataOptions) -> Corpus:
    """Give each group its split and owner, choose its inputs and labels, and load those."""

    def has_examples(group: _Group) -> bool:
        has_inputs = any(key.lower() in INPUTS for key in group.arrays)
        is_site = len(group.arrays) > 1 and group.path != () and not is_split_name(group.path[-1])
        return has_inputs or is_site or has_labels(group.arrays, options)

    # Others hold such things as the names of the classes.
    unused = [(g.path, key) for g in groups if not has_examples(g) for key in g.arrays]
    groups = list(filter(has_examples, groups))
    _check_one_format(groups, files)
    paths, shown = [group.path for group in groups], list(map(_path_with_suffix, groups))
    places = assign_splits(paths, options, files.path, shown=shown)
    chosen = []
    for group, place, owner in zip(groups, places, owners_of(places), strict=True):
        if place.split != "train" and len(group.arrays) == 1:
            unused += [(group.path, key) for key in group.arrays]
        elif place.split:
            source = f"{files.path} ({'/'.join(group.path)})" if group.path else str(files.path)
            fields = choose_fields(group.arrays, options, source, has_owner=bool(owner))
            check_unused({key: group.arrays[key] for key in fields.unused}, options, source)
            unused += [(group.path, key) for key in fields.unused]
            chosen.append((group, fields, place.split, owner, source))
    _put_examples_first([(group, fields) for group, fields, *_ in chosen], files)
    parts = []
    for group, fields, split, owner, source in chosen:
        arrays = {key: group.arrays[key]() for key in group.arrays if key in fields.used}
        parts += parts_of(arrays, fields, split, owner, source, options)
    if unused:
        note(f"Left out the arrays {some('/'.join((*path, key)) for path, key in unused)}")
    has_tokens = any(fields.inputs[0] in TOKEN_FIELDS for _, fields, *_ in chosen)
    kind: Kind | None = "tokens" if has_tokens else None
    return Corpus.gather(files.path, parts, options, kind)


def _path_with_suffix(group: _Group) -> Path:
    """Return a group's path with its file's suffix, as a pattern may have it."""
    depth = len(group.file.parts)
    if group.path[:depth] == path_of(group.file):
        return (*group.file.parts, *group.path[depth:])
    return group.path


def _check_one_format(groups: Sequence[_Group], files: Files) -> None:
    """Ask which to read of files such as ``train.npz`` and ``train.h5``."""
    seen: dict[tuple[Path, str], Name] = {}
    for group in groups:
        first = seen.setdefault((group.path, shard(group.file)), group.file)
        if first != group.file:
            raise InputError(
                f"{files.path}: {first} and {group.file} may hold the same examples. Name the "
                f"files to read, as in {setting('train', [first])}"
            )


def _put_examples_first(groups: Sequence[tuple[_Group, Fields]], files: Files) -> None:
    """Move the examples to the first axis of MATLAB's arrays that have them on the last.

    A square array is read as the other files are.
    """
    axes = {}
    for number, (group, fields) in enumerate(groups):
        if suffix(group.file) == ".mat":
            inputs, labels = group.arrays[fields.inputs[0]](), group.arrays[fields.labels]()
            ends = (0, -1) if inputs.ndim > 1 and labels.ndim else ()
            axes[number] = {end for end in ends if inputs.shape[end] == labels.shape[end]}
    plain = {end for own in axes.values() if len(own) == 1 for end in own}
    for number, own in axes.items():
        group, fields = groups[number]
        if len(own) > 1 and len(plain) != 1:
            raise InputError(
                f"{files.where(group.file)}: {fields.inputs[0]} has as many rows as columns, so "
                "either may be the examples; save it as .npz, with a row for each example"
            )
        if (own & plain) == {-1}:
            for key in (fields.inputs[0], fields.labels):
                group.arrays[key] = _last_axis_first(group.arrays[key]())


def _last_axis_first(array: NDArray[Any]) -> Loader:
    return lambda: np.moveaxis(array, -1, 0)


def _read_by_name(single: Mapping[Name, Loader], files: Files, options: DataOptions) -> Corpus:
    """Read an array for each class, as in ``cat.npy``."""
    chosen = place_files({name: path_of(name) for name in single}, options, files.path)
    classes = classes_by_name(list(chosen.values()), str(options.label))
    parts = []
    for (name, place), (label, owner) in zip(chosen.items(), classes, strict=True):
        inputs, source = np.atleast_1d(single[name]()), str(files.where(name))
        labels = [label] * len(inputs)
        parts.append(Part.checked(place.split or "train", inputs, labels, owner, source, options))
    return Corpus.gather(files.path, parts, options)
