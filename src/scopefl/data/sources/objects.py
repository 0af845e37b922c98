"""Data that is given from Python: torch's and Hugging Face's datasets, arrays and data frames.

Tuples, lists and dicts of those, nested to any depth, name the splits and the owners.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.utils.data import DataLoader, Dataset, Subset

from scopefl.data.columns import Table
from scopefl.data.corpus import Corpus, Kind, Split
from scopefl.data.encoding import as_records
from scopefl.data.limits import MAX_EXAMPLES, check_size
from scopefl.data.options import COLUMN_KEYS, FIELD_KEYS, SPLIT_KEYS, DataOptions
from scopefl.data.sources.fields import (
    TOKEN_FIELDS,
    check_unused,
    choose_fields,
    parts_of,
    split_keys,
)
from scopefl.data.sources.names import Path, assign_splits, is_split_name, owners_of
from scopefl.data.sources.pixels import Picture, from_image, note_opacity, stack
from scopefl.data.sources.table_examples import examples_in
from scopefl.errors import InputError
from scopefl.system.blame import blaming
from scopefl.system.messages import note, some

_SOURCE = "the dataset"
_LABEL = "the labels"

_BY_POSITION: dict[int, tuple[str, ...]] = {
    2: ("train", "test"),
    3: ("train", "validation", "test"),
}
_ARRAYS = (np.ndarray, torch.Tensor, pd.DataFrame, pd.Series)


class _Pairs(dict[str, Any]):
    """The fields x and y of a dataset whose examples have no names of their own."""


class _Fields(dict[str, Any]):
    """Arrays by name that are known to make one dataset."""


def read_objects(given: Any, options: DataOptions) -> Corpus:
    """Read one dataset, its splits, one for each owner, or a function that returns these."""
    if callable(given):
        with blaming("the dataset's function fails"):
            given = given()
    members = datasets_in(given, options)
    if not members:
        raise InputError(f"{_SOURCE} is empty")
    places = assign_splits([path for path, _ in members], options, _SOURCE)
    owners = owners_of(places) if len(members) > 1 else ["/".join(members[0][0])]
    chosen = [
        (place.split, owner, dataset)
        for (_, dataset), place, owner in zip(members, places, owners, strict=True)
        if place.split
    ]
    if isinstance(given, list) and len(given) == len(chosen) > 1 and not any(owners):
        note(
            f"The list is taken for the splits {', '.join(split for split, _, _ in chosen)}; "
            "partition=natural makes its datasets the clients"
        )
    if all(_is_frame_and_labels(dataset) for _, _, dataset in chosen):
        chosen = [(s, o, x.assign(**{_LABEL: _label_column(y)})) for s, o, (x, y) in chosen]
        options = replace(options, label=_LABEL)
    if all(isinstance(dataset, pd.DataFrame) for _, _, dataset in chosen):
        options.note_unused((*FIELD_KEYS, *COLUMN_KEYS, *SPLIT_KEYS), "a data frame")
        tables = [
            Table.of_frame(f"the data frame {owner}".strip(), frame, split=split, owner=owner)
            for split, owner, frame in chosen
        ]
        return examples_in(_SOURCE, tables, options)
    return _read_datasets(chosen, options)


def _label_column(labels: Any) -> Any:
    """Return one label for each row. A pandas column keeps its type, and loses its index."""
    column = labels.iloc[:, 0] if isinstance(labels, pd.DataFrame) else labels
    return column.array if isinstance(column, pd.Series) else np.ravel(labels)


def _read_datasets(members: Sequence[tuple[Split, str, Any]], options: DataOptions) -> Corpus:
    """Read datasets that are no data frames, each given with its split and its owner."""
    datasets, unused, used_keys = [], dict[str, None](), {*SPLIT_KEYS, "ignore", "keep"}
    for split, owner, dataset in members:
        name = " ".join(filter(None, (_SOURCE, owner, f"({split})")))
        arrays = read_fields(dataset, name, options)
        if not arrays:
            note(f"Left out {name}, which is empty")
            continue
        is_named = not isinstance(arrays, _Pairs)
        fields = choose_fields(arrays, options if is_named else DataOptions(), name)
        check_unused({key: partial(_scalars, arrays[key]) for key in fields.unused}, options, name)
        unused |= dict.fromkeys(fields.unused)
        used_keys |= set(FIELD_KEYS) if is_named else {"text"}
        datasets.append((arrays, fields, split, owner, name))
    inputs = [(arrays, fields.inputs[0], name) for arrays, fields, _, _, name in datasets]
    kind: Kind | None = "tokens" if any(key in TOKEN_FIELDS for _, key, _ in inputs) else None
    if any(isinstance(first, Picture) for arrays, key, _ in inputs for first in arrays[key][:1]):
        _stack_pictures(inputs)
        kind, used_keys = "images", used_keys | {"image_size"}
    if unused:
        note(f"Left out of each example: {some(unused)}")
    options.note_unused(used_keys, _SOURCE)
    parts = [part for dataset in datasets for part in parts_of(*dataset, options)]
    return Corpus.gather(_SOURCE, parts, options, kind)


def _scalars(cells: Any) -> NDArray[Any]:
    """Return a field with one value for each example as an array, and any other as an empty one."""
    is_listed = isinstance(cells, list) or np.ndim(cells) == 1
    return np.array(cells if is_listed and all(map(np.isscalar, cells)) else [])


def read_fields(dataset: Any, name: str, options: DataOptions) -> dict[str, Any]:
    """Return the values of each field of one dataset, or nothing if it is empty."""
    kind = type(dataset).__name__
    with blaming(f"{name} must give (input, label) pairs or dicts, and this {kind} does not"):
        if _is_pair_of_arrays(dataset):
            inputs, labels = map(as_array, dataset)
            return _Pairs(x=inputs, y=labels) if len(inputs) else {}
        if isinstance(dataset, Mapping):
            arrays = {str(key): cells for key, cells in dataset.items()}
            used = choose_fields(arrays, options, name).used
            return arrays | {key: as_array(arrays[key]) for key in used}
        return _collect(_items(dataset), name, options)


def _items(dataset: Any) -> Iterable[Any]:
    """Return the examples of a dataset or a loader, one at a time and in a fixed order."""
    if isinstance(dataset, DataLoader):
        # A loader may shuffle, batch and drop, but only its sampler chooses examples.
        chosen = getattr(dataset.sampler, "indices", None)
        dataset = dataset.dataset if chosen is None else Subset(dataset.dataset, chosen)
    if hasattr(dataset, "__len__") and not hasattr(dataset, "__iter__"):
        return (dataset[i] for i in range(len(dataset)))
    items: Iterable[Any] = dataset
    return items


def _collect(dataset: Iterable[Any], name: str, options: DataOptions) -> dict[str, Any]:
    """Return a list for each field of a dataset's examples, which are pairs or dicts."""
    columns: dict[str, Any] = {}
    size, inputs, used = 0, ["x"], ["x", "y"]
    for number, item in enumerate(dataset):
        if not number and isinstance(item, Mapping):
            fields = choose_fields(list(item), options, f"an example of {name}")
            columns, inputs, used = {key: [] for key in item}, fields.inputs, fields.used
        if not isinstance(item, Mapping):
            given, label, *rest = item
            item = {"x": given, "y": label}
            if not number:
                columns = _Pairs(x=[], y=[])
            if not number and rest:
                note(f"Left out what follows the label in each example of {name}")
        for key, cells in columns.items():
            if key in inputs:
                cell, nbytes = _as_input(item[key], options)
                size += nbytes
            elif key in used:
                cell = as_array(item[key]).tolist()
            else:  # Kept only if it is small enough to mark a split.
                cell = item.get(key) if np.isscalar(item.get(key)) else None
            cells.append(cell)
        check_size(size, name)
        if number >= MAX_EXAMPLES:
            raise InputError(f"{name} has over {MAX_EXAMPLES:,} examples; give a part of it")
    cells = columns[inputs[0]] if columns else []
    if cells and isinstance(cells[0], dict):
        columns[inputs[0]] = as_records({key: [c[key] for c in cells] for key in cells[0]}, name)
    return columns


def _as_input(given: Any, options: DataOptions) -> tuple[Any, int]:
    """Return one example's input as text, pixels, an array or a dict of arrays, and its bytes."""
    if isinstance(given, str):
        return given, len(given)
    if isinstance(given, Image.Image):
        picture = from_image(given, options.image_size)
        return picture, picture.pixels.nbytes
    if isinstance(given, Mapping):
        arrays = {str(key): as_array(part) for key, part in given.items()}
        return arrays, sum(array.nbytes for array in arrays.values())
    array = as_array(given)
    return array, array.nbytes


def as_array(given: Any) -> NDArray[Any]:
    """Return a tensor, or anything that NumPy takes, as an array."""
    if isinstance(given, torch.Tensor):
        dense = given.to_dense()
        return (dense.float() if dense.dtype == torch.bfloat16 else dense).numpy(force=True)
    return np.asarray(given)


def _stack_pictures(inputs: Sequence[tuple[dict[str, Any], str, str]]) -> None:
    """Stack the pictures of all the datasets at once, so that they get the same channels."""
    pictures = [picture for arrays, key, _ in inputs for picture in arrays[key]]
    names = [
        f"image {k} of {name}" for arrays, key, name in inputs for k in range(len(arrays[key]))
    ]
    if not all(isinstance(picture, Picture) for picture in pictures):
        raise InputError("some examples are Pillow images and others arrays; transform all alike")
    pixels = stack(pictures, names)
    note_opacity(pixels)
    for arrays, key, _ in inputs:
        arrays[key], pixels = np.split(pixels, [len(arrays[key])])


def datasets_in(given: Any, options: DataOptions) -> list[tuple[Path, Any]]:
    """Return each dataset in a nested object, with the keys or positions that lead to it."""
    return list(_walk(_pair_inputs_with_labels(given, options), (), options))


def _pair_inputs_with_labels(given: Any, options: DataOptions) -> Any:
    """Put inputs with their labels, where a script has them as loose arrays or lists."""
    if isinstance(given, Mapping) and all(isinstance(each, _ARRAYS) for each in given.values()):
        arrays = {str(key): array for key, array in given.items()}
        splits: dict[str, _Fields] = {}
        for key, (word, field) in split_keys(arrays, options).items():
            splits.setdefault(word, _Fields())[field] = arrays[key]
        if len(splits) in (1, len(given)):  # One table may be all of a split.
            return given
        # As in x and y beside x_test and y_test.
        splits["train"] = _Fields(splits.pop("", {}) | splits.get("train", {}))
        return splits
    if isinstance(given, Mapping):
        if not all(isinstance(each, Mapping) for each in given.values()):
            return given
        inner = {key: _pair_inputs_with_labels(each, options) for key, each in given.items()}
        return {key: _Fields(each) if _are_arrays(each) else each for key, each in inner.items()}
    if not isinstance(given, tuple | list):
        return given
    if len(given) == 4 and all(isinstance(each, _ARRAYS) and each.ndim for each in given):
        a, b, c, d = given
        # scikit-learn's train_test_split returns both inputs first.
        inputs_first = a.shape[1:] == b.shape[1:] != c.shape[1:] or len(b) != len(a) == len(c)
        return ((a, c), (b, d)) if inputs_first else ((a, b), (c, d))
    if len(given) == 2 and isinstance(given[1], list) and all(map(np.isscalar, given[1])):
        return _Fields(x=given[0], y=given[1]) if given[1] else given
    return given


def _are_arrays(given: Mapping[Any, Any]) -> bool:
    return all(isinstance(each, np.ndarray | torch.Tensor) for each in given.values())


def _is_frame_and_labels(given: Any) -> bool:
    """Return whether this is a data frame with a label for each row beside it."""
    if not (_is_pair_of_arrays(given) and isinstance(given[0], pd.DataFrame)):
        return False
    return np.shape(given[1]) in ((len(given[0]),), (len(given[0]), 1))


def _walk(given: Any, path: Path, options: DataOptions) -> Iterator[tuple[Path, Any]]:
    if isinstance(given, _Fields) or _is_frame_and_labels(given):
        yield path, given
    elif isinstance(given, Mapping) and all(map(_holds_examples, given.values())):
        for key, each in given.items():
            yield from _walk(each, (*path, str(key)), options)
    elif isinstance(given, tuple | list) and given and all(map(_holds_examples, given)):
        # A tuple lists splits, and so does a short list unless the owners are asked for.
        lists_owners = isinstance(given, list) and options.by_owner and not path
        splits = (
            None if lists_owners or any(map(is_split_name, path)) else _BY_POSITION.get(len(given))
        )
        for key, each in zip(splits or range(len(given)), given, strict=True):
            yield from _walk(each, (*path, str(key)), options)
    else:
        yield path, given


def _holds_examples(given: Any) -> bool:
    """Return True for a dataset or a collection of them, and False for one example."""
    if isinstance(given, _Fields):
        return True
    if _is_pair_of_arrays(given):
        return not _may_be_one_example(*given)
    if isinstance(given, Mapping):
        return bool(given) and all(map(_holds_examples, given.values()))
    if isinstance(given, tuple | list):
        items = isinstance(given, list) and all(isinstance(x, tuple | Mapping) for x in given[:1])
        return items or (bool(given) and all(map(_holds_examples, given)))
    if isinstance(given, Dataset | DataLoader | Iterator | pd.DataFrame):
        return True
    plain = isinstance(given, (str, bytes, np.generic, *_ARRAYS))
    return not plain and (hasattr(given, "__getitem__") or hasattr(given, "__iter__"))


def _is_pair_of_arrays(given: Any) -> bool:
    """Return whether this is ``(x, y)`` of arrays, tensors or data frames."""
    return (
        isinstance(given, tuple | list)
        and len(given) == 2
        and all(isinstance(each, _ARRAYS) and each.ndim for each in given)
    )


def _may_be_one_example(inputs: Any, labels: Any) -> bool:
    """Return whether this may be an input with a one-hot label, or with a label in brackets."""
    if len(inputs) != len(labels) or len(labels) == 1 or inputs.ndim == 1:
        return True
    return bool(labels.ndim == 1 and sorted(labels.tolist()) == [0] * (len(labels) - 1) + [1])
