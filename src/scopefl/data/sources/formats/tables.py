"""Tables with a row for each example, alone or with the labels or images that lie beside them."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from scopefl.data.corpus import Corpus, Reading
from scopefl.data.sources.fields import (
    ARRAYS,
    BY_NAME,
    OF_LABELS,
    NoLabelsError,
    kept_apart,
)
from scopefl.data.sources.files import Files, Name, suffix
from scopefl.data.sources.pixels import is_picture
from scopefl.data.sources.places import naming_classes, places_of, with_a_place
from scopefl.data.sources.tabular import beside
from scopefl.data.sources.tabular.copies import copies_among
from scopefl.data.sources.tabular.encoding import encode_tables, lacking
from scopefl.data.sources.tabular.listings import Album
from scopefl.data.sources.tabular.loading import load_wanted, of_one_kind, tables_among
from scopefl.data.sources.tabular.table import Table
from scopefl.errors import InputError
from scopefl.system.wording import some


def claim(files: Files, reading: Reading) -> list[Name]:
    """Take also the images and the arrays of labels, and leave the labels of arrays to those."""
    if not (names := set(tables_among(files))):
        return []
    pictures = [name for name in files if is_picture(name.name)]
    arrays = [name for name in files if suffix(name) in ARRAYS]
    for group in kept_apart([*sorted(names), *arrays], reading) if arrays else ():
        if group.inputs not in arrays:
            names |= set(group.files.values())
        elif not pictures:
            names -= set(group.files.values())
    return [*names, *pictures]


def read(files: Files, reading: Reading) -> Corpus:
    """The names of the files and their folders tell splits and owners apart."""
    if corpus := _read_apart(files, reading):
        return corpus

    def is_labelled(table: Table) -> bool:
        return table.find(reading.label) is not None

    by_name = reading.label in BY_NAME
    tables, album = load_wanted(files, reading, lambda t: by_name or is_labelled(t)), Album(files)
    labelled = [name for name, table in tables.items() if is_labelled(table)]
    if by_name and tables and not labelled and not _listing(tables, album, reading):
        tables = _placed(of_one_kind(tables, _commonest(tables)))
        files.keep(tables)
        return _encode(files, beside.labelled_by_name(tables, str(reading.label)), reading)
    if reading.label == "folder" and not labelled:
        tables = {n: album.labelled_by_folder(n, t, reading) for n, t in tables.items()}
        labelled = [name for name, table in tables.items() if is_labelled(table)]
    if not labelled:
        raise _no_labels(tables, album, reading)
    tables = of_one_kind(tables, labelled)
    tables = {name: tables[name] for name in with_a_place(list(tables))}
    copies = copies_among(tables, reading)
    tables = _placed({name: table for name, table in tables.items() if name not in copies})
    chosen, images = list(tables.values()), set[Name]()
    first = next((table for table in chosen if table.split == "train"), chosen[0])
    if (title := album.column(first, reading)) is not None:
        chosen, images = album.fill(tables, title, reading)
    files.keep([*tables, *images, *copies])
    notes = [f"Left out as copies of rows in other files: {some(copies, 3)}"] * bool(copies)
    return _encode(files, chosen, reading).noting(*notes)


def _read_apart(files: Files, reading: Reading) -> Corpus | None:
    arrays = [name for name in files if suffix(name) in ARRAYS]
    groups = kept_apart(with_a_place([*tables_among(files), *arrays]), reading)
    groups = [group for group in groups if group.inputs not in arrays]
    # The columns are called alike in every split, whatever its files are.
    words = list(max((group.files for group in groups), key=len, default=()))
    tables, named = {}, reading
    for group in groups:
        alike = group._replace(files=dict(zip(words, group.files.values(), strict=False)))
        if not (found := beside.joined(files, alike, reading)):
            return None
        tables[group.place] = found[0]
        named = replace(found[1], client=found[1].client or named.client)
    if not tables:
        return None
    files.keep(name for group in groups for name in group.files.values())
    inputs, *others = groups[0].files.values()
    corpus = encode_tables(files.path, list(_placed(tables).values()), named)
    return corpus.noting(f"Paired the rows of {inputs} with those of {some(others)}")


def _placed(tables: Mapping[Name, Table]) -> dict[Name, Table]:
    return {
        name: replace(table, split=split or "train", owner=owner)
        for (name, table), (split, owner) in zip(
            tables.items(), places_of(list(tables)), strict=True
        )
    }


def _encode(files: Files, tables: Sequence[Table], reading: Reading) -> Corpus:
    corpus = encode_tables(files.path, tables, reading)
    if corpus.kind != "images" and reading.image_size:
        corpus = corpus.noting("dataset.image_size has no effect, as the tables name no images")
    untitled = [table.name for table in tables if not table.titled]
    return corpus.noting(
        *(f"{n} has no header, so its columns are numbered from 1" for n in untitled[:1])
    )


def _commonest(tables: Mapping[Name, Table]) -> list[Name]:
    """Return the tables with the columns that most cells stand under."""
    cells = Counter[frozenset[str]]()
    for table in tables.values():
        cells[frozenset(table.titles)] += table.cells.size
    titles = cells.most_common(1)[0][0]
    return [name for name, table in tables.items() if set(table.titles) == titles]


def _listing(tables: Mapping[Name, Table], album: Album, reading: Reading) -> Table | None:
    return next((t for t in tables.values() if album.column(t, reading) is not None), None)


def _no_labels(tables: Mapping[Name, Table], album: Album, reading: Reading) -> InputError:
    if not tables:
        return NoLabelsError()
    if listing := _listing(tables, album, reading):
        return NoLabelsError(lacking(listing, "label", reading.label))
    kind = _placed({name: tables[name] for name in _commonest(tables)})
    first = next(
        (table for table in kind.values() if table.split == "train"), tables[next(iter(kind))]
    )
    # Where a column may be the label, the files are more likely to be days or sites.
    has_own = any(map(OF_LABELS.search, first.titles))
    return NoLabelsError(
        lacking(first, "label", reading.label) + ("" if has_own else naming_classes(list(kind)))
    )
