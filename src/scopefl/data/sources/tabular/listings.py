"""Tables that list image files, and say what is known of each."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial

import pandas as pd

from scopefl.data.corpus import Reading
from scopefl.data.sources.files import Files, Name
from scopefl.data.sources.pixels import Encoded, is_picture
from scopefl.data.sources.places import places, split_in, stem
from scopefl.data.sources.tabular.table import Column, Table, is_nested
from scopefl.system.wording import counted

_SAMPLE = 1_000
_OF_IMAGES = re.compile(r"id|im(a?g|age)|file|name|path|photo|picture|scan", re.IGNORECASE)


class Album:
    """The images under a path, by the names that a table may give them."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._by_stem: dict[str, list[Name]] = defaultdict(list)
        for name in files:
            if is_picture(name.name):
                self._by_stem[name.stem.casefold()].append(name)

    def __bool__(self) -> bool:
        return bool(self._by_stem)

    def column(self, table: Table, reading: Reading) -> str | None:
        """Return the title of the column that names the images, if one does."""
        if not self:
            return None
        sample = sampled(table)
        taken = {table.find(given) for given in (reading.label, reading.client, *reading.ignore)}
        counts = {}
        for place, title in enumerate(table.titles):
            if title in taken or is_nested(sample.cells[title]):
                continue
            # Ages and counts are the names of some images too, where those are numbered.
            may_be_id = _OF_IMAGES.search(title) or (place == 0 and not table.titled)
            if may_be_id or Column.of(title, [sample]).worded.any():
                paths = set(map(_parts, sample.texts(title)))
                found = sum(path[-1] in self._by_stem for path in paths)
                counts[title] = found, bool(_OF_IMAGES.search(title)), max(map(len, paths))
        best = max(counts, key=counts.__getitem__, default=None)
        return best if best is not None and 3 * counts[best][0] > len(sample.cells) else None

    def candidates(self, listing: Name, table: Table, title: str) -> Iterator[list[Name]]:
        """Of images with one name, take those whose path fits the cell and the table best."""
        split = next(filter(None, (split_in(p)[0] for p in (stem(listing), *listing.parts))), None)

        def fit(name: Name, cell: str) -> tuple[int, ...]:
            folders = [part.casefold() for part in name.parts[:-1]]
            return (
                _common(folders[::-1], _parts(cell)[-2::-1]),
                cell.casefold().endswith(name.suffix.casefold()),
                _common(name.parts, listing.parts),
                split is not None and any(split_in(folder)[0] == split for folder in folders),
            )

        for cell in table.texts(title):
            names = self._by_stem.get(_parts(cell)[-1], [])
            if len(names) > 1:
                fits = [fit(name, cell) for name in names]
                names = [n for n, own in zip(names, fits, strict=True) if own == max(fits)]
            yield names

    def find(self, listing: Name, table: Table, title: str) -> list[Name]:
        column, found = Column.of(title, [table]), []
        for cell, names in zip(column.texts, self.candidates(listing, table, title), strict=True):
            if any(self._files[name] != self._files[names[0]] for name in names[1:]):
                problem = f"may be {names[0]} or {names[1]}; write its folder into the table"
                raise column.error(column.texts == cell, problem)
            found.append(names[0] if names else None)
        if (missing := pd.isna(pd.Series(found, dtype=object)).to_numpy()).any():
            raise column.error(
                missing,
                f"names no image under {self._files.path}, which lacks "
                f"{counted(int(missing.sum()), 'image')} of the table's {len(found):,}; fetch "
                "and unpack them, or remove their rows",
            )
        return list(filter(None, found))

    def labelled_by_folder(self, listing: Name, table: Table, reading: Reading) -> Table:
        if (title := self.column(table, reading)) is None:
            return table
        folders = [name.parent.name for name in self.find(listing, table, title)]
        return replace(table, cells=table.cells.assign(folder=folders))

    def fill(
        self, tables: Mapping[Name, Table], title: str, reading: Reading
    ) -> tuple[list[Table], set[Name]]:
        """Put the images in the place of their names. Return the tables, and the images used."""
        filled, used = [], set()
        for listing, table in tables.items():
            if title not in table.cells or (label := table.find(reading.label)) is None:
                filled.append(table)
                continue
            # A row without a label, such as one of totals, is left out later and needs no image.
            labelled = table.cells[~Column.of(label, [table]).blank]
            names = self.find(listing, replace(table, cells=labelled), title)
            used |= set(names)
            images = [
                Encoded(self._files.where(n), partial(self._files.__getitem__, n)) for n in names
            ]
            cells = table.cells.assign(**{title: pd.Series(images, labelled.index, object)})
            # One table may list the images of both train/ and test/.
            folders = list(dict.fromkeys(name.parts[:-1] for name in names))
            splits = {f: split for f, (split, _) in zip(folders, places(folders), strict=True)}
            if reading.split or table.split != "train" or len(set(splits.values()) - {None}) < 2:
                filled.append(replace(table, cells=cells))
                continue
            own = pd.Series([splits[name.parts[:-1]] or "train" for name in names], labelled.index)
            own = own.reindex(cells.index, fill_value="train")
            filled += [replace(table, cells=cells[own == s], split=s) for s in own.unique()]
        return filled, used


def sampled(table: Table) -> Table:
    return replace(table, cells=table.cells[:: len(table.cells) // _SAMPLE + 1])


def _parts(cell: str) -> tuple[str, ...]:
    """Return the folders and the bare name in a path, from whichever system it comes."""
    *folders, last = re.split(r"[/\\]+", cell.casefold())
    return *folders, last.rpartition(".")[0] if is_picture(last) else last.removesuffix(".0")


def _common(ours: Sequence[str], theirs: Sequence[str]) -> int:
    pairs = enumerate(zip(ours, theirs, strict=False))
    return next((at for at, (a, b) in pairs if a != b), min(len(ours), len(theirs)))
