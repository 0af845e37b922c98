"""Tables that list image files, and say what is known of each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import takewhile

import numpy as np

from scopefl.data.columns import Column, Nested, Table
from scopefl.data.options import ReadOptions
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.marks import split_fields
from scopefl.data.sources.names import assign_splits, is_split_name, path_of, split_word
from scopefl.data.sources.pixels import ImageFile, is_image
from scopefl.system.wording import counted

_SAMPLE = 1_000
_OF_IMAGES = re.compile(r"id|im(a?g|age)|file|name|path|photo|picture|scan", re.IGNORECASE)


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

    def column(self, table: Table, options: ReadOptions) -> str | None:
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
                paths = set(map(_parts, sample.texts(title)))
                found = sum(path[-1] in self._by_stem for path in paths)
                scores[title] = found, is_titled, max(map(len, paths))
        best = max(scores, key=scores.__getitem__, default=None)
        return best if best is not None and 3 * scores[best][0] > len(sample) else None

    def candidates(self, listing: Name, cell: str) -> list[Name]:
        """Return the images that a cell may mean: those whose path fits it and its table best."""
        names = self._by_stem.get(_parts(cell)[-1], [])
        if len(names) < 2:
            return names
        split = split_word("/".join(path_of(listing)))[0]

        def fit(name: Name) -> tuple[int, ...]:
            folders = [part.casefold() for part in name.parts[:-1]]
            return (
                _common(folders[::-1], _parts(cell)[-2::-1]),
                cell.casefold().endswith(name.suffix.casefold()),
                _common(name.parts, listing.parts),
                split is not None and any(split_word(folder)[0] == split for folder in folders),
            )

        fits = list(map(fit, names))
        best = max(fits)
        return [name for name, own in zip(names, fits, strict=True) if own == best]

    def fill(
        self, listing: Name, table: Table, title: str, options: ReadOptions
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


def _parts(cell: str) -> tuple[str, ...]:
    """Return the folders and the bare name in a path, from whichever system it comes."""
    *folders, last = re.split(r"[/\\]+", cell.casefold())
    return *folders, last.rpartition(".")[0] if is_image(last) else last


def _common(ours: Sequence[str], theirs: Sequence[str]) -> int:
    """Return how many names two paths start with in common."""
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(ours, theirs, strict=False))))
