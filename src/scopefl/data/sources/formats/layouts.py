"""Which split, owner and class the folders above an image stand for."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import takewhile
from typing import NamedTuple

from scopefl.data.corpus import Reading, Split
from scopefl.data.sources.fields import NoLabelsError
from scopefl.data.sources.places import SplitReader, split_in, split_reader
from scopefl.errors import InputError
from scopefl.system.wording import in_order, some

Folder = tuple[str, ...]

LEVELS = ("outer", "inner", "folder", "file")
_OWNER = re.compile(r"site|client|user|hospital|cent(er|re)|node|device|writer", re.IGNORECASE)


class Place(NamedTuple):
    """``below`` are the folders between the split and the image. The first is the class."""

    split: Split
    owner: Folder
    below: Folder


def lay_out(folders: Sequence[Folder], reading: Reading) -> tuple[dict[Folder, Place], list[str]]:
    """Place the folders that hold images, and leave out those that have no place."""
    if reading.label not in (None, *LEVELS):
        raise NoLabelsError(
            f"dataset.label={reading.label}, but the labels of images are their folders; leave it "
            "unset, choose between two levels of folders with outer or inner, or give the folder "
            "that also holds the table with that column"
        )
    joined = split_reader(name for folder in folders for name in folder)
    with_splits = _by_split(folders, split_in, exact=True) or _by_split(folders, split_in)
    if not with_splits and len(run_together := _by_split(folders, joined)) == len(folders):
        with_splits = run_together
    placed = with_splits or _split_last(folders) or {f: Place("train", (), f) for f in folders}
    # Folders that wrap all the classes, as in train/images/<class>/, stand for nothing.
    trained = [place.below for place in placed.values() if place.split == "train" and place.below]
    wrapping = shared_depth([below[:-1] for below in trained])
    placed = {
        folder: place._replace(below=place.below[min(wrapping, len(place.below) - 1) :])
        for folder, place in placed.items()
    }
    # train/ and test/ with nothing in them but images are no classes.
    outer = {joined(place.below[0]) for place in placed.values() if place.below}
    splits = {split for split, _ in outer}
    are_splits = ({"train"} < splits and None not in splits) or outer >= {
        ("train", ""),
        ("test", ""),
    }
    if not with_splits and reading.label is None and are_splits:
        return {}, []
    return _owners_inside(placed, reading, has_splits=bool(with_splits))


def shared_depth(folders: Iterable[Folder]) -> int:
    """Return how many levels all the folders have in common, from the top."""
    levels = zip(*folders, strict=False)
    return len(list(takewhile(lambda names: len(set(names)) == 1, levels)))


def _by_split(
    folders: Sequence[Folder], read: SplitReader, exact: bool = False
) -> dict[Folder, Place]:
    """Read ``[<owner>/]train/<class>/``. If not ``exact``, a split may be named ``seg_train``."""

    def splits(folder: Folder) -> dict[int, Split]:
        words = enumerate(map(read, folder))
        return {depth: split for depth, (split, rest) in words if split and not (exact and rest)}

    # A class may be called "train" too, but it has no class under it.
    depths = [d for f in folders for d, split in splits(f[:-1]).items() if split == "train"]
    placed = {}
    for folder in folders if depths else ():
        if found := splits(folder):
            depth = next((d for d in found if min(depths) <= d < len(folder) - 1), min(found))
            owner = filter(None, (*folder[:depth], read(folder[depth])[1]))
            placed[folder] = Place(found[depth], tuple(owner), folder[depth + 1 :])
    return placed


def _split_last(folders: Sequence[Folder]) -> dict[Folder, Place]:
    """Read ``<class>/train/``."""
    placed = {}
    for folder in filter(None, folders):
        split, rest = split_in(folder[-1])
        if split is None or rest or len(folder) < 2:
            return {}
        placed[folder] = Place(split, (), folder[:-1])
    return placed


def _owners_inside(
    placed: Mapping[Folder, Place], reading: Reading, has_splits: bool
) -> tuple[dict[Folder, Place], list[str]]:
    """Tell ``<owner>/<class>/`` from ``<class>/<any folder>/``, and say which it was taken for."""
    trained = [place for place in placed.values() if place.split == "train" and place.below]
    inner: dict[str, set[str]] = defaultdict(set)
    for place in trained:
        inner[place.below[0]].update(place.below[1:2])
    uses = Counter(name for names in inner.values() for name in names)
    if reading.label == "outer" or len(uses) < 2 or any(len(p.below) < 2 for p in trained):
        if reading.label == "inner":
            raise InputError("dataset.label=inner, but not every image lies two folders deep")
        return dict(placed), []
    recurring = max(uses.values()) > 1
    needs_owners = reading.by_owner and len({place.owner for place in trained}) == 1
    named_so = all(map(_OWNER.match, inner))
    chosen = reading.label == "inner"
    if not (chosen or needs_owners or named_so or (recurring and not has_splits)):
        note = (
            f"The folders {some(in_order(uses))} lie inside the classes; "
            "dataset.label=inner makes them the classes"
        )
        return dict(placed), [note] if recurring else []
    moved = {
        folder: Place(split, (*owner, below[0]), below[1:]) if below[1:] else place
        for folder, place in placed.items()
        for split, owner, below in [place]
    }
    note = (
        f"The folders {some(in_order(inner))} are taken for owners; "
        "dataset.label=outer makes them the classes"
    )
    return moved, [] if chosen or named_so else [note]
