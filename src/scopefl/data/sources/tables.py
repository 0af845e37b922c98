"""A file or a folder of tables: which of them hold the examples, and of which split and owner."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from scopefl.data.columns import Column, Table
from scopefl.data.corpus import Corpus, Keys
from scopefl.data.options import BY_NAME, DataOptions, setting
from scopefl.data.sources.array_files import ARRAY_SUFFIXES
from scopefl.data.sources.fields import LABELS, find_file_sets
from scopefl.data.sources.files import (
    DOCUMENT_SUFFIXES,
    UNREAD_SUFFIXES,
    Files,
    Name,
    is_metadata_file,
    suffix,
)
from scopefl.data.sources.images import ImageIndex
from scopefl.data.sources.label_files import join_label_files, options_with_titles
from scopefl.data.sources.names import (
    Path,
    advice_on_class_names,
    classes_by_name,
    may_be_chosen,
    owners_of,
    path_of,
    place_files,
)
from scopefl.data.sources.pixels import is_image
from scopefl.data.sources.table_examples import examples_in
from scopefl.data.sources.table_files import (
    DOUBTFUL_SUFFIXES,
    TABLE_SUFFIXES,
    hive_folders,
    read_table_file,
)
from scopefl.errors import InputError
from scopefl.system.messages import note, some

_PART_FILE = re.compile(r"part[-.]\d+(\W.*)?")
_FEWEST_ROWS_OF_A_COPY = 10


def find_tables(files: Files, names: Sequence[Name]) -> list[Name]:
    """Return the files that may be tables. Any suffix will do, unless some plainly are tables."""
    others = (*ARRAY_SUFFIXES, *UNREAD_SUFFIXES, *DOCUMENT_SUFFIXES)
    names = [name for name in names if not is_image(name.name) and suffix(name) not in others]
    if files.is_one_file:
        return names
    names = [name for name in names if not is_metadata_file(name)]
    if any(suffix(name) in TABLE_SUFFIXES for name in names):
        return [name for name in names if suffix(name) in (*TABLE_SUFFIXES, *DOUBTFUL_SUFFIXES)]
    return names


def read_tables(
    files: Files, names: Sequence[Name], options: DataOptions
) -> tuple[Corpus, list[Name]]:
    """Read the tables among these files, with the labels or the images that lie beside them.

    Returns:
        The examples, and the files that were accounted for.
    """
    table_names, index = find_tables(files, names), ImageIndex(files, names)
    arrays = [name for name in names if suffix(name) in ARRAY_SUFFIXES]
    tables: dict[Name, Table] = {}
    paths: dict[Name, Path] = {}
    used: list[Name] = []
    for fileset in find_file_sets([*table_names, *arrays], options):
        table = join_label_files(files, fileset, options)
        if table is not None:
            tables[fileset.names[0]], paths[fileset.names[0]] = table, fileset.path
            used += fileset.names
    if tables:
        note(f"Paired the rows of {used[0]} with those of {used[1]}")
    if options.label or not tables:
        rest = [name for name in table_names if name not in used and may_be_chosen(name, options)]
        tables |= _read_example_tables(files, rest, list(tables.values()), index, options)
    if not tables:
        raise InputError(f"the patterns of the splits match no table in {files.path}")
    if used:
        options = options_with_titles(list(tables.values()), options)

    used += tables
    tables = _place_tables(tables, paths, files, options, index)
    _check_no_copies(tables, files, options)
    pieces = []
    for name, table in tables.items():
        has_label = table.find(options.label) is not None or options.label == "folder"
        title = index.column(table, options) if has_label else None
        own, images = ([table], []) if title is None else index.fill(name, table, title, options)
        pieces += own
        used += images
    if not pieces[0].has_header:
        note(f"{pieces[0].name} has no header, so its columns are numbered from 1")
    return examples_in(files.path, pieces, options), used


def _read_example_tables(
    files: Files,
    names: Sequence[Name],
    known: Sequence[Table],
    index: ImageIndex,
    options: DataOptions,
) -> dict[Name, Table]:
    """Return the tables that have the label, and those so like them that they should have."""
    tables, failures = {}, {}
    for name in names:
        try:
            tables[name] = read_table_file(files, name, options)
        except InputError as error:
            if files.is_one_file or suffix(name) in TABLE_SUFFIXES:
                raise
            failures[name] = error
    labelled = [name for name, table in tables.items() if table.find(options.label) is not None]
    listings = [name for name, table in tables.items() if index.column(table, options) is not None]
    if options.label in BY_NAME and not labelled:
        labelled = listings or _of_commonest_columns(tables)
    if not labelled and not known:
        # Of the files that may be prose, the largest is likeliest to be the data.
        largest = max([*failures, *tables], key=files.size, default=None)
        if largest in failures and not any(suffix(name) in TABLE_SUFFIXES for name in tables):
            raise failures[largest]
        if tables:
            raise _label_question(tables, listings, options)
        return {}
    reference = max(
        [*known, *(tables[name] for name in labelled)], key=lambda table: table.cells.size
    )
    for name, failure in failures.items():
        is_sibling = any(suffix(name) == suffix(n) and name.parent == n.parent for n in labelled)
        if is_sibling and suffix(name) != ".json" and _has_even_rows(files.read(name)):
            raise failure

    def is_wanted(name: Name, table: Table) -> bool:
        is_as_wide = len(table.titles) == len(reference.titles)
        if not table.has_header and not reference.has_header:
            return is_as_wide or (name in labelled and suffix(name) in TABLE_SUFFIXES)
        if name in labelled:
            return True
        if table.has_header != reference.has_header:
            return is_as_wide and any(suffix(name) == suffix(other) for other in labelled)
        shared = [title for title in table.titles if reference.find(title) is not None]
        return 2 * len(shared) >= max(len(table.titles), len(reference.titles) - 1)

    return {name: table for name, table in tables.items() if is_wanted(name, table)}


def _has_even_rows(content: bytes) -> bool:
    """Return whether nearly all the first lines have as many cells, as a table's do."""
    lines = [line for line in content[:100_000].splitlines()[:100] if line.strip()]
    counts = Counter(len(re.findall(rb"[,;|\t]", line)) or len(line.split()) for line in lines)
    return len(lines) > 1 and counts.most_common(1)[0][1] >= 0.9 * len(lines)


def _of_commonest_columns(tables: Mapping[Name, Table]) -> list[Name]:
    """Return the tables with the titles that most cells stand under."""
    cells = Counter[frozenset[str]]()
    for table in tables.values():
        cells[frozenset(table.titles)] += table.cells.size
    return [name for name, t in tables.items() if set(t.titles) == cells.most_common(1)[0][0]]


def _label_question(
    tables: Mapping[Name, Table], listings: Sequence[Name], options: DataOptions
) -> InputError:
    """Return the error that asks for ``dataset.label``, and lists the likeliest table's columns."""
    names = listings or _of_commonest_columns(tables)
    first = max((tables[name] for name in names), key=len)
    message = first.lacking("label", options.label)
    # Where a column may be the label, the files are more likely to be days or sites.
    has_label = any(title.lower() in LABELS for t in tables.values() for title in t.titles)
    if not listings and not has_label:
        message += advice_on_class_names(names)
    return InputError(message)


def _place_tables(
    tables: Mapping[Name, Table],
    known_paths: Mapping[Name, Path],
    files: Files,
    options: DataOptions,
    index: ImageIndex,
) -> dict[Name, Table]:
    """Give each table the split and the owner, and maybe the class, that its path names."""
    paths = {name: known_paths.get(name, _path_of_table(name)) for name in tables}
    chosen = place_files(paths, options, files.path)
    if not chosen:
        raise InputError(f"the patterns of the splits match no table in {files.path}")
    labels, owners = [""] * len(chosen), owners_of(list(chosen.values()))
    first = tables[next(iter(chosen))]
    lacks_label = options.label in BY_NAME and first.find(options.label) is None
    is_by_name = lacks_label and index.column(first, options) is None
    if is_by_name:
        named = classes_by_name(list(chosen.values()), str(options.label))
        labels, owners = [label for label, _ in named], [owner for _, owner in named]
    placed = {}
    for (name, place), label, owner in zip(chosen.items(), labels, owners, strict=True):
        owner = "/".join(filter(None, (owner, *hive_folders(name).values())))
        placed[name] = replace(tables[name], split=place.split or "train", owner=owner)
        if is_by_name and not label:
            raise InputError(f"dataset.label={options.label}, but that of {name} names no class")
        if is_by_name:
            placed[name] = placed[name].with_column(str(options.label), label)
    return placed


def _path_of_table(name: Name) -> Path:
    """Return the names that say where a table belongs. The parts of one table say nothing."""
    *folders, stem = path_of(name)
    folders = [folder for folder in folders if not hive_folders(Name(folder, stem))]
    if hive_folders(name) or _PART_FILE.fullmatch(stem):
        return tuple(re.sub(r"\.parquet$", "", folder) for folder in folders)
    return (*folders, stem)


def _check_no_copies(tables: Mapping[Name, Table], files: Files, options: DataOptions) -> None:
    """Ask which files to read if one only repeats rows of another, as a sample or a pool does."""
    if len(tables) < 2 or options.train:
        return
    rows = {name: _distinct_rows(table) for name, table in tables.items()}
    # Where many rows are equal, one table may lie in another by chance.
    fewest = {name: max(_FEWEST_ROWS_OF_A_COPY, len(table) / 2) for name, table in tables.items()}
    firsts = {name: own[0] for name, own in rows.items() if len(own) >= fewest[name]}
    wholes: dict[Name, Name] = {}
    for part, whole in permutations(sorted(firsts, key=lambda n: (-len(n.parts), n)), 2):
        at = rows[whole].searchsorted(firsts[part])
        if at == len(rows[whole]) or rows[whole][at] != firsts[part] or whole in wholes:
            continue
        if tables[part].split == tables[whole].split and np.isin(rows[part], rows[whole]).all():
            wholes.setdefault(part, whole)
    if not wholes:
        return
    part, whole = next(iter(wholes.items()))
    parts = [name for name in wholes if wholes[name] == whole]
    # Where the parts add up to it, they are the sites, and it is their pool.
    is_pool = len(parts) > 1 and sum(len(tables[name]) for name in parts) == len(tables[whole])
    kept = [name for name in tables if name not in ([whole] if is_pool else wholes)]
    settings = [
        setting(split, [name for name in kept if tables[name].split == split])
        for split in dict.fromkeys(tables[name].split for name in kept)
    ]
    raise InputError(
        f"{files.path}: every row of {part} is also in {whole}, and would count twice. Name the "
        f"files to read ({some(tables, 6)}), as in {' '.join(settings)}"
    )


def _distinct_rows(table: Table) -> Keys:
    """Return a sorted hash of each distinct row, which is the same for numbers and their text."""
    keys = np.zeros(len(table), np.uint64)
    for title in sorted(table.titles):
        if table.is_nested(title):
            return keys[:0]
        column = Column.of(title, [table])
        own = pd.util.hash_array(np.nan_to_num(column.numbers, nan=0.5, posinf=1.5, neginf=1.5))
        if column.is_word.any():
            own[column.is_word] = pd.util.hash_array(column.texts[column.is_word])
        keys = keys * np.uint64(1_000_003) + own
    return np.unique(keys)
