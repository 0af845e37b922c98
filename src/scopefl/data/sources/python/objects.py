"""Data that is given from Python: torch's and Hugging Face's datasets, arrays and data frames."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray
from PIL import Image
from torch.utils.data import DataLoader, Subset

from scopefl.data.corpus import Corpus, Kind, Part, Reading
from scopefl.data.limits import MAX_EXAMPLES, check_size
from scopefl.data.packing import as_records
from scopefl.data.sources.fields import (
    TOKEN_FIELDS,
    Fields,
    by_marks,
    choose_fields,
    companions,
)
from scopefl.data.sources.pixels import Picture, from_image, stack
from scopefl.data.sources.python.nesting import (
    is_frame_and_labels,
    is_pair_of_arrays,
    members_of,
)
from scopefl.data.sources.tabular.encoding import encode_tables
from scopefl.data.sources.tabular.table import Table
from scopefl.errors import InputError
from scopefl.models.blame import blaming
from scopefl.system.wording import some

_LABEL = "the labels"


@dataclass
class _Items:
    """The examples of one dataset, and the names of the fields that they were read from.

    ``fields`` has all parts of the inputs, if they have several. ``inputs`` is then the first.
    """

    inputs: Any = field(default_factory=list)
    labels: Any = field(default_factory=list)
    owners: list[str] = field(default_factory=list)
    used: Fields | None = None
    unused: list[str] = field(default_factory=list)
    marks: Any = field(default_factory=list)
    fields: dict[str, Any] = field(default_factory=dict)


def read_objects(given: Any, reading: Reading) -> Corpus:
    """Read one dataset, its splits, one for each owner, or a function that returns these."""
    source = "the dataset"
    if callable(given):
        with blaming("the dataset's function fails"):
            given = given()
    members = members_of(given, reading)
    if not members:
        raise InputError(f"{source} is empty")
    if all(is_frame_and_labels(each) for _, _, each in members):
        members = [(s, o, x.assign(**{_LABEL: np.ravel(y)})) for s, o, (x, y) in members]
        reading = replace(reading, label=_LABEL)
    if all(isinstance(frame, pd.DataFrame) for _, _, frame in members):
        tables = [
            Table.of_frame(f"the data frame {owner}".strip(), frame, split=split, owner=owner)
            for split, owner, frame in members
        ]
        return encode_tables(source, tables, reading)
    names = [" ".join(filter(None, (source, owner, f"({split})"))) for split, owner, _ in members]
    read = [read_dataset(each[2], name, reading) for each, name in zip(members, names, strict=True)]
    notes = [f"Left out {name}, which is empty" for name in _empty(names, read)]
    if (
        isinstance(given, list)
        and len(given) == len(members) > 1
        and not any(owner for _, owner, _ in members)
    ):
        notes.append(
            f"The list is taken for the splits {', '.join(split for split, _, _ in members)}; "
            "partition=natural makes its datasets the clients"
        )
    heeded = ["label", "client", "ignore", "split"] if any(items.used for items in read) else []
    heeded += ["text"] * any(isinstance(first, str) for i in read for first in i.inputs[:1])
    kind: Kind | None = "tokens" if set(read[0].used or ()) & set(TOKEN_FIELDS) else None
    if any(isinstance(first, Picture) for items in read for first in items.inputs[:1]):
        kind, heeded = "images", [*heeded, "image_size"]
        notes += _stack_pictures(read, names)
    if unused := dict.fromkeys(name for items in read for name in items.unused):
        notes.append(f"Left out of each example: {some(unused)}")
    parts = []
    for (split, owner, _), items, name in zip(members, read, names, strict=True):
        if len(items.inputs):
            inputs = as_records(items.fields, name) if items.fields else items.inputs
            part = Part.checked(split, inputs, items.labels, name, items.owners or owner, reading)
            parts += by_marks(part, items.used, items.marks, name) if items.used else [part]
    return Corpus.gather(source, parts, reading, kind, notes + reading.unheeded(heeded, source))


def _empty(names: list[str], read: list[_Items]) -> list[str]:
    return [name for name, items in zip(names, read, strict=True) if not len(items.inputs)]


def read_dataset(dataset: Any, name: str, reading: Reading) -> _Items:
    kind = type(dataset).__name__
    with blaming(f"{name} must give (input, label) pairs or dicts, and this {kind} does not"):
        if is_pair_of_arrays(dataset):
            inputs, labels = map(as_array, dataset)
            return _Items(inputs, labels)
        if isinstance(dataset, Mapping):
            fields = choose_fields(list(dataset), reading, name)
            spare = [key for key in dataset if key not in (*fields, *reading.ignore)]
            more = companions(fields.inputs, spare)
            return _Items(
                as_array(dataset[fields.inputs]),
                as_array(dataset[fields.labels]),
                as_array(dataset[fields.owners]).tolist() if fields.owners else [],
                fields,
                [key for key in spare if key not in more],
                as_array(dataset[fields.marks]) if fields.marks else [],
                {key: as_array(dataset[key]) for key in (fields.inputs, *more) if more},
            )
        return _collect(_items(dataset), name, reading)


def _items(dataset: Any) -> Iterable[Any]:
    if isinstance(dataset, DataLoader):
        # A loader may shuffle, batch and drop, but only its sampler chooses examples.
        chosen = getattr(dataset.sampler, "indices", None)
        dataset = dataset.dataset if chosen is None else Subset(dataset.dataset, chosen)
    if hasattr(dataset, "__len__") and not hasattr(dataset, "__iter__"):
        return (dataset[i] for i in range(len(dataset)))
    items: Iterable[Any] = dataset
    return items


def _collect(dataset: Iterable[Any], name: str, reading: Reading) -> _Items:
    items, size, more = _Items(), 0, list[str]()
    for number, item in enumerate(dataset):
        if isinstance(item, Mapping):
            if not items.used:
                items.used = choose_fields(list(item), reading, f"an example of {name}")
                spare = [key for key in item if key not in (*items.used, *reading.ignore)]
                more = companions(items.used.inputs, spare)
                items.unused = [key for key in spare if key not in more]
            given, label = item[items.used.inputs], item[items.used.labels]
            given = {key: item[key] for key in (items.used.inputs, *more)} if more else given
            if items.used.owners:
                items.owners.append(str(as_array(item[items.used.owners])))
            if items.used.marks:
                items.marks.append(str(as_array(item[items.used.marks])))
        else:
            given, label, *rest = item
            items.unused = ["what follows the label"] if rest else []
        if isinstance(given, Mapping):
            for key, part in given.items():
                items.fields.setdefault(str(key), []).append(as_array(part))
            size += sum(each[-1].nbytes for each in items.fields.values())
            items.inputs.append(next(iter(items.fields.values()))[-1])
        elif isinstance(given, str):
            items.inputs.append(given)
        elif isinstance(given, Image.Image):
            items.inputs.append(from_image(given, reading.image_size))
            size += items.inputs[-1].pixels.nbytes
        else:
            items.inputs.append(as_array(given))
            size += items.inputs[-1].nbytes
        items.labels.append(as_array(label).tolist())
        check_size(size, name)
        if number >= MAX_EXAMPLES:
            raise InputError(f"{name} has over {MAX_EXAMPLES:,} examples; give a part of it")
    return items


def as_array(given: Any) -> NDArray[Any]:
    if isinstance(given, torch.Tensor):
        dense = given.to_dense()
        return (dense.float() if dense.dtype == torch.bfloat16 else dense).numpy(force=True)
    return np.asarray(given)


def _stack_pictures(read: list[_Items], names: list[str]) -> list[str]:
    """Stack the pictures of all the datasets at once, so that they get the same channels."""
    labelled = [
        (picture, f"image {number} of {name}")
        for items, name in zip(read, names, strict=True)
        for number, picture in enumerate(items.inputs)
    ]
    if not all(isinstance(picture, Picture) for picture, _ in labelled):
        raise InputError("some examples are Pillow images and others arrays; transform all alike")
    pixels, notes = stack(*zip(*labelled, strict=True))
    for items in read:
        items.inputs, pixels = np.split(pixels, [len(items.inputs)])
    return notes
