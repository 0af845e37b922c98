"""Image files, sorted into a folder for each class."""

import re
from functools import partial
from typing import NamedTuple

import numpy as np

from scopefl.data.corpus import Corpus, Part, Reading, Split, spare_validation
from scopefl.data.labels import respelled
from scopefl.data.sources.fields import NoLabelsError
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.formats.layouts import lay_out, shared_depth
from scopefl.data.sources.formats.rivals import check_tables
from scopefl.data.sources.pixels import Encoded, decode_all, is_picture
from scopefl.data.sources.places import classes_in, places, settled
from scopefl.data.sources.tabular.loading import tables_among
from scopefl.errors import InputError
from scopefl.system.wording import counted, in_order, some
from scopefl.tables import text_files

_ANNOTATIONS = "val_annotations.txt"
_CELL = re.compile(r'[^\s,;"]+')


class _Entry(NamedTuple):
    split: Split
    owner: str
    label: str


def claim(files: Files, _reading: Reading) -> list[Name]:
    pictures = [name for name in files if is_picture(name.name)]
    return pictures + tables_among(files) if len(pictures) > 1 else []


def read(files: Files, reading: Reading) -> Corpus:
    entries, notes = _entries(files, reading)
    if reading.label is None:
        by_folder = {name: entry.label for name, entry in entries.items()}
        notes += check_tables(
            files.only(n for n in files if n.name != _ANNOTATIONS), by_folder, reading
        )
    files.keep(name for name in files if is_picture(name.name) or name.name == _ANNOTATIONS)
    if not any(entry.split == "train" for entry in entries.values()):
        raise NoLabelsError(_without_classes(files))
    classes = {entry.label for entry in entries.values() if entry.split == "train"}
    for split in ("test", "validation"):
        own = {name: entry.label for name, entry in entries.items() if entry.split == split}
        spelt = respelled(np.array([*own.values()], str), np.array([*classes]))[0] if own else ()
        unknown = [] if reading.regression else sorted(set(map(str, spelt)) - classes)
        tested = any(entry.split == "test" for entry in entries.values())
        if own and split == "validation" and tested and not reading.own_validation:
            notes.append(spare_validation(len(own)))
        elif len(unknown) == len(set(own.values())) == 1:
            notes.append(f"Left out {counted(len(own), f'{split} image')} without a class")
        elif unknown:
            raise InputError(
                f"{files.path}: the {split} class {unknown[0]!r} has no training images"
            )
        else:
            continue
        entries = {name: entry for name, entry in entries.items() if name not in own}
    names = sorted(entries, key=lambda name: entries[name].split)
    images = [Encoded(files.where(name), partial(files.__getitem__, name)) for name in names]
    pixels, more = decode_all(images, reading.image_size, files.path)
    splits, owners, labels = map(np.array, zip(*(entries[name] for name in names), strict=True))
    parts = [
        Part(split, pixels[rows], labels[rows], owners[rows])
        for split in dict.fromkeys(splits.tolist())
        for rows in [slice(splits.searchsorted(split), splits.searchsorted(split, "right"))]
    ]
    return Corpus.gather(files.path, parts, reading, "images", notes + more)


def _entries(files: Files, reading: Reading) -> tuple[dict[Name, _Entry], list[str]]:
    pictures = [name for name in files if is_picture(name.name)]
    if reading.label == "file":
        return _by_name(pictures)
    placed, notes = lay_out(list(dict.fromkeys(name.parts[:-1] for name in pictures)), reading)
    shared = shared_depth(place.owner for place in placed.values())
    annotated = _annotations(files)
    entries, strays = {}, []
    for name in pictures:
        place = placed.get(name.parts[:-1])
        label = annotated.get(name) or (place.below[0] if place and place.below else None)
        if place and label:
            entries[name] = _Entry(place.split, "/".join(place.owner[shared:]), label)
        else:
            strays.append(name)
    if strays:
        notes.append(
            f"Left out {counted(len(strays), 'image')} outside the folders of splits and classes, "
            f"such as {strays[0]}"
        )
    return entries, notes


def _by_name(pictures: list[Name]) -> tuple[dict[Name, _Entry], list[str]]:
    """Read ``train/cat.12.jpg``. Held-out images whose names hold no such class are left out."""
    found = places([name.parts[:-1] for name in pictures])
    splits = settled([split for split, _ in found])
    entries: dict[Name, _Entry] = {}
    for split in ("train", "validation", "test"):
        own = [k for k, each in enumerate(splits) if each == split]
        stems = [pictures[k].stem for k in own]
        trained = [name.stem for name, entry in entries.items() if entry.split == "train"]
        known = {entry.label for entry in entries.values()}
        # With the training set's names, so that a test set of one class is read like them.
        named = classes_in(trained + stems, numbered=True) if stems else []
        labels = [label for label, _ in named[len(trained) :]]
        if split == "train" or known.intersection(labels):
            entries |= {
                pictures[k]: _Entry(split, found[k][1], label)
                for k, label in zip(own, labels, strict=True)
                if label
            }
    strays = len(pictures) - len(entries)
    return entries, [f"Left out {counted(strays, 'image')} without a class"] * bool(strays)


def _without_classes(files: Files) -> str:
    entries = _by_name([name for name in files if is_picture(name.name)])[0]
    classes = in_order(entry.label for entry in entries.values())
    message = (
        f"{files.path} holds no images in a folder for their class; sort them so, or put a table "
        "of their names and labels beside them"
    )
    if 1 < len(classes) <= len(entries) / 2 and not any(map(str.isdigit, classes)):
        message += (
            f". If the files' names hold the classes ({some(classes)}), set dataset.label=file"
        )
    return message


def _annotations(files: Files) -> dict[Name, str]:
    """Tiny-ImageNet lists the class of each file in ``val/images/``."""
    return {
        name.parent / "images" / cells[0]: cells[1]
        for name in files
        if name.name == _ANNOTATIONS
        for line in text_files.decode(files.where(name), files[name], None).splitlines()
        for cells in [_CELL.findall(line)]
        if len(cells) > 1
    }
