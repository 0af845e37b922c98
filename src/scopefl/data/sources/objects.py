"""Data that is given from Python: torch's and Hugging Face's datasets, arrays and data frames."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.utils.data import DataLoader, Subset

from scopefl.data.columns import Table
from scopefl.data.corpus import Corpus, Kind, Split
from scopefl.data.limits import MAX_EXAMPLES, check_size
from scopefl.data.options import COLUMN_KEYS, FIELD_KEYS, SPLIT_KEYS, ReadOptions
from scopefl.data.packing import as_records
from scopefl.data.sources.fields import TOKEN_FIELDS, check_unused, choose_fields, parts_of
from scopefl.data.sources.names import assign_splits, owners_of
from scopefl.data.sources.nesting import is_frame_and_labels, is_pair_of_arrays, members_of
from scopefl.data.sources.pixels import Picture, from_image, note_opacity, stack
from scopefl.data.sources.table_examples import examples_in
from scopefl.errors import InputError
from scopefl.system.blame import blaming
from scopefl.system.messages import note
from scopefl.system.wording import some

_SOURCE = "the dataset"
_LABEL = "the labels"


class _Pairs(dict[str, Any]):
    """The fields x and y of a dataset whose examples have no names of their own."""


def read_objects(given: Any, options: ReadOptions) -> Corpus:
    """Read one dataset, its splits, one for each owner, or a function that returns these."""
    if callable(given):
        with blaming("the dataset's function fails"):
            given = given()
    members = members_of(given, options)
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
    if all(is_frame_and_labels(dataset) for _, _, dataset in chosen):
        chosen = [(s, o, x.assign(**{_LABEL: _flat(y)})) for s, o, (x, y) in chosen]
        options = replace(options, label=_LABEL)
    if all(isinstance(dataset, pd.DataFrame) for _, _, dataset in chosen):
        options.note_unused((*FIELD_KEYS, *COLUMN_KEYS, *SPLIT_KEYS), "a data frame")
        tables = [
            Table.of_frame(f"the data frame {owner}".strip(), frame, split=split, owner=owner)
            for split, owner, frame in chosen
        ]
        return examples_in(_SOURCE, tables, options)
    return _read_datasets(chosen, options)


def _flat(labels: Any) -> Any:
    """Return one label for each row. A pandas column keeps its type, and loses its index."""
    column = labels.iloc[:, 0] if isinstance(labels, pd.DataFrame) else labels
    return column.array if isinstance(column, pd.Series) else np.ravel(labels)


def _read_datasets(members: Sequence[tuple[Split, str, Any]], options: ReadOptions) -> Corpus:
    datasets, unused, used_keys = [], dict[str, None](), {*SPLIT_KEYS, "ignore", "keep"}
    for split, owner, dataset in members:
        name = " ".join(filter(None, (_SOURCE, owner, f"({split})")))
        arrays = read_fields(dataset, name, options)
        if not arrays:
            note(f"Left out {name}, which is empty")
            continue
        is_named = not isinstance(arrays, _Pairs)
        fields = choose_fields(arrays, options if is_named else ReadOptions(), name)
        check_unused({key: partial(_short, arrays[key]) for key in fields.unused}, options, name)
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


def _short(cells: Any) -> NDArray[Any]:
    """Return a field with one value for each example as an array, and any other as an empty one."""
    is_listed = isinstance(cells, list) or np.ndim(cells) == 1
    return np.array(cells if is_listed and all(map(np.isscalar, cells)) else [])


def read_fields(dataset: Any, name: str, options: ReadOptions) -> dict[str, Any]:
    """Return the values of each field of one dataset, or nothing if it is empty."""
    kind = type(dataset).__name__
    with blaming(f"{name} must give (input, label) pairs or dicts, and this {kind} does not"):
        if is_pair_of_arrays(dataset):
            inputs, labels = map(as_array, dataset)
            return _Pairs(x=inputs, y=labels) if len(inputs) else {}
        if isinstance(dataset, Mapping):
            arrays = {str(key): cells for key, cells in dataset.items()}
            used = choose_fields(arrays, options, name).used
            return arrays | {key: as_array(arrays[key]) for key in used}
        return _collect(_items(dataset), name, options)


def _items(dataset: Any) -> Iterable[Any]:
    if isinstance(dataset, DataLoader):
        # A loader may shuffle, batch and drop, but only its sampler chooses examples.
        chosen = getattr(dataset.sampler, "indices", None)
        dataset = dataset.dataset if chosen is None else Subset(dataset.dataset, chosen)
    if hasattr(dataset, "__len__") and not hasattr(dataset, "__iter__"):
        return (dataset[i] for i in range(len(dataset)))
    items: Iterable[Any] = dataset
    return items


def _collect(dataset: Iterable[Any], name: str, options: ReadOptions) -> dict[str, Any]:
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


def _as_input(given: Any, options: ReadOptions) -> tuple[Any, int]:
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
