"""Image files, labelled by the names of their folders, by their own, or by a listing table."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from scopefl.data.columns import Column, Nested, Table, determines
from scopefl.data.corpus import Corpus, Part, Split
from scopefl.data.labels import spelling
from scopefl.data.options import DataOptions
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.marks import may_mark_splits, split_fields
from scopefl.data.sources.names import (
    Path,
    Place,
    assign_splits,
    classes_in,
    is_split_name,
    owners_of,
    path_of,
    split_word,
)
from scopefl.data.sources.pixels import ImageFile, ImageFiles, is_image
from scopefl.data.sources.table_files import read_text
from scopefl.errors import InputError
from scopefl.system.messages import counted, in_order, note, some

ANNOTATIONS = "val_annotations.txt"

_CELL = re.compile(r'[^\s,;"]+')
_STORAGE = r"im(a?g|age)|part|batch|shard|chunk|dis[kc]|data|folder|dir|upload|export|dcim|archive"
_MORE_STORAGE = rf"{_STORAGE}|pic(ture)?|photo|scan|site|client|day|vol(ume)?|set|fold"
_ONLY_STORAGE = re.compile(rf"(({_STORAGE}|mask|thumb(nail)?|unlabell?ed)e?s?|[\d\W_])+", re.I)
_WITH_STORAGE = re.compile(rf"(?<![a-z])({_MORE_STORAGE})e?s?(?![a-z])", re.IGNORECASE)
_OF_LABELS = re.compile(r"label|class|target|categor|diagnos|finding|\bdx\b|^y$", re.IGNORECASE)

_SAMPLE = 1_000
_OF_IMAGES = re.compile(r"id|im(a?g|age)|file|name|path|photo|picture|scan", re.IGNORECASE)


class _Entry(NamedTuple):
    """What an image's path says of it."""

    split: Split
    owner: Path
    label: str


def read_images(
    files: Files, names: Sequence[Name], options: DataOptions
) -> tuple[Corpus, list[Name]]:
    """Read the images among these files, without decoding any yet.

    Returns:
        The examples, and the files that were accounted for.
    """
    images = [name for name in names if is_image(name.name)]
    annotations = [name for name in names if name.name == ANNOTATIONS]
    if options.label == "file":
        entries = _by_file_name(images, files, options)
    else:
        entries = _by_folder(images, _read_annotations(files, annotations, options), files, options)
    if not any(entry.split == "train" for entry in entries.values()):
        raise _no_classes(images, files)
    if not options.regression:
        entries = _with_known_classes(entries, files)
    places = [Place(entry.split, entry.owner) for entry in entries.values()]
    labels = [entry.label for entry in entries.values()]
    positions, source = np.arange(len(entries)), str(files.path)
    whole = Part.checked("train", positions, labels, owners_of(places), source, options)
    parts = whole.by_split(np.array([place.split for place in places], object))
    corpus = Corpus.gather(source, [replace(part, rows=None) for part in parts], options, "images")
    raw = ImageFiles([image_file(files, name) for name in entries], options.image_size, source)
    return replace(corpus, raw=raw), [*images, *annotations]


def _by_folder(
    images: Sequence[Name], annotated: dict[Name, str], files: Files, options: DataOptions
) -> dict[Name, _Entry]:
    """Return each image's entry from its folders.

    Those are ``[owner/][split/][owner/]class/``, or ``class/split/``.
    """
    folders = {name.parts[:-1]: name.parts[:-1] for name in images if len(name.parts) > 1}
    leaves = {folder[-1] for folder in folders}
    if len(leaves) > 1 and all(map(is_split_name, leaves)):
        folders = {f: (*f[:-2], f[-1], f[-2]) for f in folders if len(f) > 1}
    # The last folder is a class, whatever it is called. Beside train/<class>/, one such as test/
    # with the images right in it has none.
    depths = [d for f in folders.values() for d, part in enumerate(f[:-1]) if _is_train(part)]
    if depths and not all(_is_train(f[min(depths)]) for f in folders if len(f) > min(depths)):
        folders = {
            folder: own
            for folder, own in folders.items()
            if len(own) > min(depths) + 1 or any(split_word(part)[0] for part in own[:-1])
        }
    above = list(dict.fromkeys(folder[:-1] for folder in folders.values()))
    places = dict(
        zip(above, assign_splits(above, options, files.path, outermost=True), strict=True)
    )

    layout: dict[Path, tuple[Split, Path, Path]] = {}
    for folder, own in folders.items():
        split, path, depth = places[own[:-1]]
        if depth is None:  # A train/ that all the folders have still lies above their classes.
            depth = next((d for d, name in enumerate(path) if is_split_name(name)), None)
        start = 0 if depth is None else depth + 1
        if split:
            layout[folder] = split, path[:start], own[start:]
    entries = _choose_level(layout, files, options)
    chosen, strays = {}, []
    for name in images:
        entry = entries.get(name.parts[:-1])
        if entry:
            chosen[name] = entry._replace(label=annotated.get(name, entry.label))
        elif name.parts[:-1] not in folders:
            strays.append(name)
    if strays and chosen:
        count = counted(len(strays), "image")
        note(f"Left out {count} outside the folders of the classes, such as {strays[0]}")
    return chosen


def _is_train(name: str) -> bool:
    return split_word(name)[0] == "train"


def _choose_level(
    layout: dict[Path, tuple[Split, Path, Path]], files: Files, options: DataOptions
) -> dict[Path, _Entry]:
    """Return each folder's entry, given its split, its owner, and its names below the split."""
    trained = [below for split, _, below in layout.values() if split == "train"]
    # Folders that wrap all the classes, as in train/images/<class>/, stand for nothing.
    wrapping = _shared_depth(below[:-1] for below in trained)
    trained = [below[wrapping:] for below in trained]
    owners = {owner for split, owner, _ in layout.values() if split == "train"}
    is_inner = _are_classes_inner(trained, options.by_owner and len(owners) == 1, files, options)
    entries = {}
    for folder, (split, owner, below) in layout.items():
        below = below[min(wrapping, len(below) - 1) :]
        if is_inner and len(below) > 1:
            owner, below = (*owner, below[0]), below[1:]
        entries[folder] = _Entry(split, owner, below[0])
    classes = in_order(entry.label for entry in entries.values() if entry.split == "train")
    held_out = [name for name in classes if is_split_name(name) and not _is_train(name)]
    if options.label is None and len(classes) > 1 and (held_out or _are_storage(classes)):
        raise InputError(
            f"{files.path}: the folders {some(classes)} sound like places for storage or splits, "
            "not like classes. Sort the images into a folder for each class, or put a table of "
            "their names and labels beside them. If they are the classes, set dataset.label=folder"
        )
    return entries if len(classes) > 1 or options.regression else {}


def _are_classes_inner(
    trained: Sequence[Path], needs_owners: bool, files: Files, options: DataOptions
) -> bool:
    """Return True for ``<owner>/<class>/`` and False for ``<class>/<any folder>/``, or ask."""
    if not all(len(below) > 1 for below in trained):
        if options.label == "inner":
            raise InputError("dataset.label=inner, but not every image lies two folders deep")
        return False
    pairs = {below[:2] for below in trained}
    outer, inner = in_order(pair[0] for pair in pairs), Counter(pair[1] for pair in pairs)
    if options.label in ("inner", "outer") or len(inner) < 2:
        return options.label == "inner"
    if needs_owners:
        note(f"The folders {some(outer)} are the clients, and the folders in them the classes")
        return True
    if max(inner.values()) == 1 and not _are_storage(outer):
        return False
    raise InputError(
        f"{files.path} has two levels of folders. If {some(in_order(inner))} are the classes, set "
        f"dataset.label=inner; if {some(outer)} are, set dataset.label=outer"
    )


def _are_storage(names: Sequence[str]) -> bool:
    """Return whether folders have names such as ``images_1`` or ``batch2``, and not classes'."""
    is_named_so = any(_ONLY_STORAGE.fullmatch(n) and re.search("[A-Za-z]", n) for n in names)
    return is_named_so or all(map(_WITH_STORAGE.search, names))


def _shared_depth(paths: Iterable[Sequence[str]]) -> int:
    """Return how many levels all the paths have in common, from the top."""
    return len(list(takewhile(lambda names: len(set(names)) == 1, zip(*paths, strict=False))))


def _by_file_name(images: Sequence[Name], files: Files, options: DataOptions) -> dict[Name, _Entry]:
    """Return each image's entry, with the class from a name such as ``train/cat.12.jpg``.

    Held-out images whose names hold no such class are left out.
    """
    folders = list(dict.fromkeys(name.parts[:-1] for name in images))
    places = dict(zip(folders, assign_splits(folders, options, files.path), strict=True))
    entries: dict[Name, _Entry] = {}
    for split in ("train", "validation", "test"):
        own = [name for name in images if places[name.parts[:-1]].split == split]
        trained = [name.stem for name, entry in entries.items() if entry.split == "train"]
        known = {entry.label for entry in entries.values()}
        # With the training set's names, so that a test set of one class is read like them.
        named = classes_in(trained + [name.stem for name in own], numbered=True) if own else []
        labels = [label for label, _ in named[len(trained) :]]
        if split == "train" or known.intersection(labels):
            for name, label in zip(own, labels, strict=True):
                if label:
                    entries[name] = _Entry(split, places[name.parts[:-1]].path, label)
    if entries and len(entries) < len(images):
        note(f"Left out {counted(len(images) - len(entries), 'image')} without a class")
    return entries


def _with_known_classes(entries: dict[Name, _Entry], files: Files) -> dict[Name, _Entry]:
    """Leave out a held-out set that is one folder of no class, as ``test/images/`` is."""
    classes = {spelling(e.label) for e in set(entries.values()) if e.split == "train"}
    for split in ("test", "validation"):
        own = [name for name, entry in entries.items() if entry.split == split]
        labels = {entries[name].label for name in own}
        unknown = sorted(label for label in labels if spelling(label) not in classes)
        if len(unknown) == len(labels) == 1:
            note(f"Left out {counted(len(own), f'{split} image')} without a class")
            entries = {name: entry for name, entry in entries.items() if entry.split != split}
        elif unknown:
            raise InputError(
                f"{files.path}: the {split} class {unknown[0]!r} has no training images"
            )
    return entries


def _no_classes(images: Sequence[Name], files: Files) -> InputError:
    message = (
        f"{files.path} holds no images in a folder for each class; sort them so, or put a table "
        "of their names and labels beside them"
    )
    stems = [name.stem for name in images if re.search(r"[^\W\d]", name.stem)]
    classes = in_order(label for label, _ in classes_in(stems, numbered=True)) if stems else []
    if 1 < len(classes) <= len(stems) / 2 and not any(map(str.isdigit, classes)):
        message += (
            f". If the files' names hold the classes ({some(classes)}), set dataset.label=file"
        )
    return InputError(message)


def _read_annotations(files: Files, names: Sequence[Name], options: DataOptions) -> dict[Name, str]:
    """Return the class of each file in ``val/images/``, which Tiny-ImageNet lists."""
    classes = {}
    for name in names:
        for cells in map(_CELL.findall, read_text(files, name, options).splitlines()):
            if len(cells) > 1:
                classes[name.parent / "images" / cells[0]] = cells[1]
    return classes


def image_file(files: Files, name: Name) -> ImageFile:
    """Return an image among the files, unread."""
    return ImageFile(name, partial(files.read, name), files.path)


class ImageIndex:
    """The images under a path, by the names that a table may give them."""

    def __init__(self, files: Files, names: Sequence[Name]) -> None:
        self._files = files
        self._by_stem: dict[str, list[Name]] = defaultdict(list)
        for name in names:
            if is_image(name.name):
                self._by_stem[name.stem.casefold()].append(name)

    def column(self, table: Table, options: DataOptions) -> str | None:
        """Return the title of the column that names the images, if one does."""
        if not self._by_stem:
            return None
        sample = table.select(slice(None, None, len(table) // _SAMPLE + 1))
        taken = {table.find(given) for given in (options.label, options.client, *options.ignore)}
        scores = {}
        for place, title in enumerate(table.titles):
            if title in taken or table.is_nested(title):
                continue
            # Ages and counts are the names of some images too, where those are numbered.
            is_titled = bool(_OF_IMAGES.search(title)) or (place == 0 and not table.has_header)
            if is_titled or Column.of(title, [sample]).is_word.any():
                paths = set(map(_path_in_cell, sample.texts(title)))
                found = sum(path[-1] in self._by_stem for path in paths)
                scores[title] = found, is_titled, max(map(len, paths))
        best = max(scores, key=scores.__getitem__, default=None)
        return best if best is not None and 3 * scores[best][0] > len(sample) else None

    def candidates(self, listing: Name, cell: str) -> list[Name]:
        """Return the images that a cell may mean: those whose path fits it and its table best."""
        names = self._by_stem.get(_path_in_cell(cell)[-1], [])
        if len(names) < 2:
            return names
        split = split_word("/".join(path_of(listing)))[0]

        def fit(name: Name) -> tuple[int, ...]:
            folders = [part.casefold() for part in name.parts[:-1]]
            return (
                _shared_depth([folders[::-1], _path_in_cell(cell)[-2::-1]]),
                cell.casefold().endswith(name.suffix.casefold()),
                _shared_depth([name.parts, listing.parts]),
                split is not None and any(split_word(folder)[0] == split for folder in folders),
            )

        fits = list(map(fit, names))
        best = max(fits)
        return [name for name, own in zip(names, fits, strict=True) if own == best]

    def fill(
        self, listing: Name, table: Table, title: str, options: DataOptions
    ) -> tuple[list[Table], list[Name]]:
        """Put the images in the place of their names.

        Returns:
            The table, or one for each split if its images lie in ``train/`` and ``test/``, and the
            images that it lists.
        """
        label = table.find(options.label)
        # A row without a label, such as one of totals, is left out later and needs no image.
        is_needed = table.texts(label) != "" if label else np.ones(len(table), bool)
        names = self._find(listing, table.select(is_needed), title)
        images = np.full(len(table), None)
        images[is_needed] = [Nested(image_file(self._files, name)) for name in names]
        table = table.with_column(title, images)
        if label is None:
            table = table.with_column("folder", [name.parent.name for name in names])

        paths = [name.parts[: -2 if label is None else -1] for name in names]
        folders = list(dict.fromkeys(paths))
        is_decided = options.has_patterns or split_fields(table.titles, options)
        has_splits = any(is_split_name(part) for folder in folders for part in folder)
        if is_decided or table.split != "train" or not has_splits:
            return [table], names
        places = assign_splits(folders, options, self._files.path, outermost=True)
        by_folder = {folder: place.split for folder, place in zip(folders, places, strict=True)}
        splits = np.full(len(table), "train", object)
        splits[is_needed] = [by_folder[path] for path in paths]
        pieces = [replace(table.select(splits == s), split=s) for s in dict.fromkeys(splits)]
        return pieces, names

    def _find(self, listing: Name, table: Table, title: str) -> list[Name]:
        """Return the image that each row names, and refuse a name that fits none or several."""
        column, read = Column.of(title, [table]), self._files.read
        found = [self.candidates(listing, cell) for cell in column.texts]
        for cell, names in zip(column.texts, found, strict=True):
            if any(read(name) != read(names[0]) for name in names[1:]):
                problem = f"may be {names[0]} or {names[1]}; write its folder into the table"
                raise column.error(column.texts == cell, problem)
        missing = np.array([not names for names in found])
        if missing.any():
            raise column.error(
                missing,
                f"names no image under {self._files.path}, which lacks "
                f"{counted(int(missing.sum()), 'image')} of the table's {len(found):,}; fetch and "
                "unpack them, or remove their rows",
            )
        return [names[0] for names in found]


def check_listing(name: Name, table: Table, title: str, index: ImageIndex) -> None:
    """Ask for the label, unless a table of the images only confirms the classes of their folders.

    Args:
        name: the table's file.
        table: its cells.
        title: its column that names the images.
        index: the images.
    """
    found = [index.candidates(name, cell) for cell in table.texts(title)]
    table = table.select(np.array([bool(images) for images in found]))
    folders = np.array([images[0].parent.name for images in found if images], object)
    others = [other for other in table.titles if other != title and not table.is_nested(other)]
    columns = {other: table.texts(other) for other in others}
    # A column can be the label only if some of its cells are equal, and not all.
    choices = [other for other in others if 1 < len(pd.unique(columns[other])) < len(folders)]
    agreeing = [
        other
        for other in choices
        if determines(columns[other], folders) and determines(folders, columns[other])
    ]
    likely = [other for other in choices if _OF_LABELS.search(other)]
    is_confirmed = set(agreeing) & set(likely) if likely else agreeing
    has_marks = marks_splits(replace(table, cells=table.cells[others]), DataOptions())
    if not has_marks and (not choices or is_confirmed):
        return
    message, classes = table.lacking("label", None), in_order(folders)
    if len(classes) > 1 and not _are_storage(classes):
        message += f". If the folders are the classes ({some(classes)}), set dataset.label=folder"
    raise InputError(message)


def marks_splits(table: Table, options: DataOptions) -> bool:
    """Return whether a column says, or may say, which split each image is in."""
    titles = [title for title in table.titles if not table.is_nested(title)]
    may_mark = any(may_mark_splits(title, table.texts(title)) for title in titles)
    return may_mark or bool(split_fields(titles, options))


def _path_in_cell(cell: str) -> tuple[str, ...]:
    """Return the folders and the bare name in a path, from whichever system it comes."""
    *folders, last = re.split(r"[/\\]+", cell.casefold())
    return *folders, last.rpartition(".")[0] if is_image(last) else last
