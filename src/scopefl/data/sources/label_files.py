"""Labels and owners in files of their own, as ``y_train.txt`` beside ``X_train.txt``."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.columns import Column, Nested, Table
from scopefl.data.labels import as_text, checked_labels
from scopefl.data.options import DataOptions
from scopefl.data.sources.array_files import ARRAY_SUFFIXES, arrays_in
from scopefl.data.sources.features import ROW_NAMES
from scopefl.data.sources.fields import LABELS, FileSet
from scopefl.data.sources.files import Files, Name, suffix
from scopefl.data.sources.marks import may_mark_splits, split_fields
from scopefl.data.sources.table_files import (
    header_verdict,
    is_pandas_header,
    read_table_file,
    read_text,
)
from scopefl.errors import InputError
from scopefl.system.messages import note, some
from scopefl.tables.cells import is_number
from scopefl.tables.rows import Row, words_above_numbers

_TITLES = {"label": "the labels", "client": "the clients"}
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", "")


def join_label_files(files: Files, fileset: FileSet, options: DataOptions) -> Table | None:
    """Return a table of the inputs, with the labels and owners from their own files as columns.

    Return None if the inputs have the column of labels themselves.
    """
    table = _read_inputs(files, fileset.names[0], options)
    has_titles = table.has_header or suffix(fileset.names[1]) in ARRAY_SUFFIXES
    if has_titles and table.find(options.label) is not None:
        return None
    redundant: set[str | None] = set()
    inputs = table
    for role, word, name in zip(_TITLES, fileset.words[1:], fileset.names[1:], strict=False):
        own = _read_field(files, name, len(inputs), options)
        given = getattr(options, role)
        keys = _id_titles(own, inputs, options)
        rest = [t for t in own.titles if t not in keys and not ROW_NAMES.fullmatch(t)]
        carried = (
            _owner_and_split_titles(own, rest, options) if role == "label" and len(rest) > 1 else []
        )
        chosen = _field_titles(own, [t for t in rest if t not in carried], role, word, given)
        rows = _paired_rows(own, inputs, keys)
        table = table.with_column(given or _TITLES[role], _one_column(own, chosen, role)[rows])
        for title in carried:
            table = table.with_column(title, own.texts(title)[rows])
        # Ids have done their work, and a copy of the labels would give them away.
        redundant |= {inputs.find(title) for title in (*keys, *chosen) if not is_number(title)}
    named = (options.client, options.split, *options.ignore, *options.keep)
    redundant -= {None, *map(inputs.find, named)}
    if any(redundant):
        note(
            f"Left out, as the file of labels has them too: {some(sorted(filter(None, redundant)))}"
        )
    return replace(table, cells=table.cells.drop(columns=list(redundant)))


def options_with_titles(tables: Sequence[Table], options: DataOptions) -> DataOptions:
    """Return the options with the titles that ``join_label_files`` gave its columns."""
    has_owners = any(_TITLES["client"] in table.cells for table in tables)
    client = _TITLES["client"] if has_owners else options.client
    return replace(options, label=options.label or _TITLES["label"], client=client)


def _read_inputs(files: Files, name: Name, options: DataOptions) -> Table:
    """Read the file of inputs. An array becomes a table with one nested column."""

    def is_header(row: Row, below: Sequence[Row]) -> bool | None:
        # A wrong "no" shows, as the inputs then have one row more than the labels.
        if is_pandas_header(row.cells):
            return header_verdict(options, row, below)
        verdict = words_above_numbers(row, below)
        return verdict if verdict is not None or not any(map(is_number, row.cells)) else False

    if suffix(name) not in ARRAY_SUFFIXES:
        return read_table_file(files, name, options, is_header)
    array = _only_array(files, name, options)
    rows = [Nested(row) for row in (array[:, None] if array.ndim == 1 else array)]
    return Table(str(files.where(name)), pd.DataFrame({"x": rows}, range(1, len(rows) + 1)))


def _read_field(files: Files, name: Name, count: int, options: DataOptions) -> Table:
    """Read the labels or the owners of ``count`` examples. One more row than that is a header."""
    where = str(files.where(name))
    if suffix(name) in ARRAY_SUFFIXES:
        cells = _only_array(files, name, options)
        if cells.size != len(cells):
            cells = checked_labels(cells, len(cells), where)
        cells = as_text(cells) if cells.dtype.kind in "SO" else cells
        return Table.of_frame(where, pd.DataFrame({"1": cells.ravel()}), has_header=False)
    # A file of one column has no delimiter, whatever spaces its names have.
    is_text = suffix(name) in _TEXT_SUFFIXES
    lines = read_text(files, name, options).strip().split("\n")[:100] if is_text else []
    has_names = lines and not all(map(is_number, lines[-1].split()))
    is_single = has_names and not any(re.search(r"[,;|\t]", line) for line in lines)
    plain = replace(options, header=None, delimiter="," if is_single else None)

    def is_header(row: Row, below: Sequence[Row]) -> bool:
        return bool(words_above_numbers(row, below))

    table = read_table_file(files, name, plain, is_header)
    if table.has_header:
        return table
    columns = [table.texts(title) for title in table.titles]
    is_new = all(not is_number(cells[0]) and cells[0] not in cells[1:] for cells in columns)
    if len(table) == count + 1 and (is_new or is_pandas_header([cells[0] for cells in columns])):
        return read_table_file(files, name, replace(plain, header=True))
    return table


def _only_array(files: Files, name: Name, options: DataOptions) -> NDArray[Any]:
    arrays = arrays_in(files, name, options)
    if len(arrays) != 1:
        raise InputError(f"{files.where(name)} must hold one array, with a row for each example")
    return np.atleast_1d(arrays[0][1]())


def _id_titles(own: Table, inputs: Table, options: DataOptions) -> list[str]:
    """Return the columns that say which example a row is about: the user's, or those in common."""
    if options.id:
        for name in options.id:
            inputs.require("id", name)
        return [own.require("id", name) for name in options.id]
    if len(own.titles) == 1:
        return []
    shared = [t for t in own.titles if not is_number(t) and inputs.find(t) is not None]
    shared = [t for t in shared if t.lower() not in LABELS and t != own.find(options.label)]
    # pandas may have numbered each table anew, so a column with a title goes first.
    return [title for title in shared if not ROW_NAMES.fullmatch(title)] or shared


def _owner_and_split_titles(own: Table, titles: Sequence[str], options: DataOptions) -> list[str]:
    """Return the columns beside the labels that name the owners or may mark the splits."""
    named = {own.find(options.client), *split_fields(titles, options)}
    others = [title for title in titles if title != own.find(options.label)]
    return [title for title in others if title in named or may_mark_splits(title, own.texts(title))]


def _field_titles(
    own: Table, titles: list[str], role: str, word: str, given: str | None
) -> list[str]:
    """Return the column of the labels or owners, or several that may be one-hot."""
    title = own.find(given) if own.has_header else None
    if title is not None:
        return [title]
    if given and given.lower() != word and own.has_header and len(titles) > 1:
        raise InputError(own.lacking(role, given))
    return [title for title in titles if title.lower() in LABELS][:1] or titles or own.titles[-1:]


def _one_column(own: Table, titles: Sequence[str], role: str) -> Any:
    """Return one column, as numbers or exact text, or the classes that several stand for."""
    if len(titles) == 1:
        cells = own.cells[titles[0]]
        if cells.dtype.kind in "iuf":
            return cells.array
        return pd.Categorical(own.texts(titles[0])) if own.is_typed else own.texts(titles[0])
    columns = np.column_stack([Column.of(title, [own]).numbers for title in titles])
    try:
        return checked_labels(columns, len(columns), own.name)
    except InputError:
        raise InputError(
            f"{own.name} has the columns {some(titles, 12)}; name one with dataset.{role}"
        ) from None


def _paired_rows(own: Table, inputs: Table, keys: Sequence[str]) -> NDArray[np.intp]:
    """Return the row of ``own`` for each of the inputs: by the keys, or without any in order."""
    if not keys:
        if len(own) != len(inputs):
            hint = ". If the inputs start with titles, set dataset.header=true"
            raise InputError(
                f"{own.name} has {len(own):,} rows, but {inputs.name} has {len(inputs):,}; they "
                f"need one each{hint if len(inputs) == len(own) + 1 else ''}"
            )
        return np.arange(len(own))
    ours = pd.MultiIndex.from_arrays([own.texts(key) for key in keys])
    theirs = pd.MultiIndex.from_arrays([inputs.texts(str(inputs.find(key))) for key in keys])
    if ours.equals(theirs):
        return np.arange(len(own))
    if not ours.is_unique:
        raise InputError(
            f"{own.name} and {inputs.name} differ in {some(keys)}, which is no id; name the "
            "columns that pair their rows with dataset.id"
        )
    rows = ours.get_indexer(theirs)
    if (rows < 0).any():
        problem = f"is not in {own.name}"
        if len(keys) > 1:
            problem += f" with the same {some(keys[1:])}; dataset.id names the columns to pair by"
        raise Column.of(str(inputs.find(keys[0])), [inputs]).error(rows < 0, problem)
    return rows
