"""Which files are tables, and which of those hold the examples."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from scopefl.data.corpus import Reading
from scopefl.data.sources.fields import ARRAYS
from scopefl.data.sources.files import Files, Name, is_paper, suffix
from scopefl.data.sources.pixels import is_picture
from scopefl.data.sources.places import SPLIT_ENDINGS, places_of, stem, with_a_place
from scopefl.data.sources.tabular.table import Table
from scopefl.data.sources.tabular.text import is_tabular, read_table
from scopefl.data.sources.tabular.typed import read_arff, read_arrow, read_json
from scopefl.data.sources.unread import is_unread
from scopefl.errors import InputError

_Reader = Callable[[Path, bytes, Reading], Table]

_USUAL = (".csv", ".tsv", ".xlsx", ".xls", ".ods")
# Of one table in several forms, the first here is read.
_READERS: dict[str, _Reader] = {
    **dict.fromkeys(_USUAL, read_table),
    **dict.fromkeys((".parquet", ".pq", ".arrow", ".feather"), read_arrow),
    **dict.fromkeys((".jsonl", ".ndjson", ".json"), read_json),
    ".arff": read_arff,
    **dict.fromkeys((".tab", ".psv", ".data", *SPLIT_ENDINGS, ".dat", ".txt", ""), read_table),
}
# In a folder, such a file is as likely to describe the data as to be it.
_DOUBTFUL = (".json", ".dat", ".txt", "")


def tables_among(files: Files) -> list[Name]:
    """A file of an unknown ending may be a table, unless others plainly are."""
    names = [
        name
        for name in files
        if not (is_unread(name) or is_picture(name.name) or suffix(name) in ARRAYS)
        and (files.is_one_file or not is_paper(name))
    ]
    is_plain = any(not _is_doubtful(name) for name in names)
    return [name for name in names if suffix(name) in _READERS or not is_plain]


def _is_doubtful(name: Name) -> bool:
    return suffix(name) in _DOUBTFUL or suffix(name) not in _READERS


def load(files: Files, name: Name, reading: Reading) -> Table:
    return _READERS.get(suffix(name), read_table)(files.where(name), files[name], reading)


def load_wanted(
    files: Files, reading: Reading, wanted: Callable[[Table], bool]
) -> dict[Name, Table]:
    """Load the CSV files and workbooks, and the other tables unless those have a ``wanted`` one."""
    names = tables_among(files)
    usual = with_a_place([name for name in names if suffix(name) in _USUAL])
    tables = {name: load(files, name, reading) for name in usual}
    splits = {name: split for name, (split, _) in zip(names, places_of(names), strict=True)}
    if any(wanted(table) and splits[name] in (None, "train") for name, table in tables.items()):
        return tables
    loaded: dict[Name, Table] = {}
    found = set()
    order = [*_READERS, *map(suffix, names)]
    for name in sorted(with_a_place(names), key=lambda name: order.index(suffix(name))):
        twin = name.parent, name.name.lower().rpartition(suffix(name) or "/")[0], stem(name)
        if twin not in found and (table := tables.get(name) or load_if_table(files, name, reading)):
            loaded[name] = table
            found |= {twin} if wanted(table) else set()
    return dict(sorted((tables | loaded).items()))


def load_if_table(files: Files, name: Name, reading: Reading) -> Table | None:
    if files.is_one_file or not _is_doubtful(name):
        return load(files, name, reading)
    if suffix(name) != ".json":
        return load(files, name, reading) if is_tabular(files.where(name), files[name]) else None
    try:
        return load(files, name, reading)
    except InputError as error:
        if error.__cause__:  # It is damaged, and not just something else.
            raise
        return None


def of_one_kind(tables: Mapping[Name, Table], wanted: Sequence[Name]) -> dict[Name, Table]:
    """Keep the tables that are ``wanted``, and those so like them that they should have been."""
    titles = set(tables[wanted[0]].titles)
    forms = {suffix(name) for name in wanted}
    return {
        name: table
        for name, table in tables.items()
        if name in wanted
        or (suffix(name) in forms and 2 * len(titles & set(table.titles)) >= len(table.titles))
    }


def is_text(name: Name) -> bool:
    """Whether a table's file leaves it open if its first row holds titles."""
    return _READERS.get(suffix(name), read_table) is read_table
