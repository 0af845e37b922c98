"""Labels and owners that are kept beside a table: in files of their own, or in its name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Reading
from scopefl.data.labels import checked_labels
from scopefl.data.sources.fields import ARRAYS, LABELS, MARKERS, Apart
from scopefl.data.sources.files import Files, Name, suffix
from scopefl.data.sources.formats.containers import Loader, arrays_in
from scopefl.data.sources.places import classes_by_name, marked_splits
from scopefl.data.sources.tabular.encoding import lacking, marker_among
from scopefl.data.sources.tabular.features import OF_SPLITS, ROW_NUMBERS
from scopefl.data.sources.tabular.loading import is_text, load
from scopefl.data.sources.tabular.table import Column, Table, python_number
from scopefl.data.sources.tabular.text import read_table, text_of
from scopefl.errors import InputError
from scopefl.system.wording import some
from scopefl.tables.numerals import is_number

_ROLES = ("label", "client")


class _Beside(NamedTuple):
    """What a file says of each row of the inputs.

    ``more`` are its columns of owners and splits. ``spent`` are the inputs' columns that held
    the ids, which have done their work, or a copy of the labels, which would give them away.
    """

    cells: "pd.Series[Any]"
    more: dict[str, "pd.Series[Any]"]
    spent: list[str]


def joined(files: Files, group: Apart, reading: Reading) -> tuple[Table, Reading] | None:
    """Return the inputs with their labels and owners as columns, and the reading that names those.

    Return None if the inputs have the labels already.
    """
    table, (_, labels, *_) = _load(files, group.inputs, reading), group.files.values()
    if (table.titled or suffix(labels) in ARRAYS) and table.find(reading.label) is not None:
        return None
    found = {
        role: (word, _beside(files, group, role, table, reading))
        for role, word in zip(_ROLES, list(group.files)[1:], strict=False)
    }
    kept = {table.find(given) for given in (reading.client, reading.split, *reading.ignore)}
    spent = {title for _, own in found.values() for title in own.spent}
    kept |= {_marker(table, [title], reading) for title in spent}
    cells, named = table.cells.drop(columns=list(spent - kept)), {}
    for role, (word, own) in found.items():
        named[role] = title = f"{word} file" if word in cells else word
        more = [each.rename(name) for name, each in own.more.items() if name not in cells]
        cells = pd.concat([cells, *more, own.cells.rename(title)], axis=1)
    return replace(table, cells=cells), replace(reading, **named)  # type: ignore[arg-type]


def _load(files: Files, name: Name, reading: Reading) -> Table:
    """With no labels in it to go by, a first row of numbers holds titles only if it counts up."""
    table = load(files, name, reading)
    if not is_text(name) or table.cells.empty:
        return table
    first = table.titles if table.titled else table.cells.iloc[0].tolist()
    numbers = [python_number(str(cell)) for cell in first[first[0] == "" :]]
    counts = numbers == [*range(len(numbers))] or (
        table.titled and numbers == [*range(1, len(first) + 1)]
    )
    titled = counts and (table.titled or first[0] == "" or len(first) > 2)
    if None in numbers or titled == table.titled:
        return table
    return read_table(files.where(name), files[name], reading, titled)


def _beside(files: Files, group: Apart, role: str, inputs: Table, reading: Reading) -> _Beside:
    word, name = list(group.files.items())[1 + _ROLES.index(role)]
    given, count = getattr(reading, role), len(inputs.cells)
    if suffix(name) in ARRAYS:
        own = _of_array(files, name, reading)
    else:
        own = _one_column(files, name, reading, count) or _load(files, name, reading)
    title = own.find(given)
    # pandas numbers the columns that have no name, in both tables.
    alike = [t for t in own.titles if not is_number(t) and inputs.find(t) is not None]
    keys = [t for t in alike if t != title and t.lower() not in LABELS and own.titles[1:]]
    rest = [t for t in own.titles if t not in (title, *keys) and not ROW_NUMBERS.fullmatch(t)]
    more = []
    if role == "label" and len(rest) > (title is None):
        client = own.find(reading.client) if len(group.files) == len(_ROLES) else None
        more = [t for t in rest if t in (client, _marker(own, rest, reading))]
    titles = [t for t in rest if t not in more]
    titles = titles or [t for t in keys if not pd.Index(own.texts(t)).is_unique] or own.titles[-1:]
    if title is None and titles[1:] and own.titled and given and given.lower() != word:
        raise InputError(lacking(own, role, given))
    titles = [title] if title else [t for t in titles if t.lower() in LABELS][:1] or titles
    rows, used = _rows(own, inputs, [key for key in keys if key not in titles])

    def paired(cells: NDArray[Any]) -> "pd.Series[Any]":
        return pd.Series(cells[rows], inputs.cells.index, cells.dtype)

    return _Beside(
        paired(_one_of(own, titles, role)),
        {other: paired(own.texts(other)) for other in more},
        [str(inputs.find(t)) for t in alike if t in (*used, *titles) or ROW_NUMBERS.fullmatch(t)],
    )


def _marker(table: Table, titles: Sequence[str], reading: Reading) -> str | None:
    """In one split's file, the column that marks the splits may name just that one."""
    if reading.split:
        return table.find(reading.split)
    plain = (
        title
        for title in filter(OF_SPLITS.fullmatch, titles)
        if all(marked_splits(title, table.texts(title)).values())
    )
    return marker_among(titles, [table]) or next(plain, None)


def _one_of(table: Table, titles: Sequence[str], role: str) -> NDArray[Any]:
    """Return one column, or the classes that several stand for.

    Labels that were saved as floats stay so, since the inputs' table may have another decimal mark.
    """
    if len(titles) == 1:
        column = Column.of(titles[0], [table])
        is_typed = role == "label" and table.cells[titles[0]].dtype.kind == "f"
        return column.numbers if is_typed else column.texts
    columns = np.column_stack([Column.of(title, [table]).numbers for title in titles])
    try:
        return checked_labels(columns, len(columns), "").astype(str).astype(object)
    except InputError:
        raise InputError(
            f"{table.name} has the columns {some(titles, 12)}; name one with dataset.{role}"
        ) from None


def _rows(own: Table, inputs: Table, keys: Sequence[str]) -> tuple[NDArray[np.intp], list[str]]:
    """Return the row of ``own`` for each of the inputs, and the column that told it, if one did.

    A column with a title goes before pandas' row numbers, which each table may have got anew.
    """
    keys = sorted(keys, key=lambda key: bool(ROW_NUMBERS.fullmatch(key)))
    titled = [key for key in keys if not ROW_NUMBERS.fullmatch(key)]

    def ids(table: Table, titles: Sequence[str]) -> pd.MultiIndex:
        return pd.MultiIndex.from_arrays([table.texts(str(table.find(t))) for t in titles])

    for tried in filter(None, (*([key] for key in titled), titled, keys)):
        if (ours := ids(own, tried)).is_unique:
            if (missing := (rows := ours.get_indexer(ids(inputs, tried))) < 0).any():
                wanted = Column.of(str(inputs.find(tried[0])), [inputs])
                others = f" with the same {some(t or 'row number' for t in tried[1:])}"
                raise wanted.error(missing, f"is not in {own.name}{others * (len(tried) > 1)}")
            return rows, tried[:1]
    if keys and not ids(own, keys).equals(ids(inputs, keys)):
        raise InputError(f"{own.name} and {inputs.name} differ in {some(keys)}, which is no id")
    if len(own.cells) != len(inputs.cells):
        raise InputError(
            f"{own.name} has {len(own.cells):,} rows, but {inputs.name} has "
            f"{len(inputs.cells):,}; they need one each"
        )
    return np.arange(len(own.cells)), keys[:1]


def _of_array(files: Files, name: Name, reading: Reading) -> Table:
    where, found = str(files.where(name)), arrays_in(files, name, reading)
    if len(found) != 1:
        raise InputError(f"{where} must hold one array, with a row for each of the table's")
    cells = np.atleast_1d(found[0][1]())
    if cells.size != len(cells):
        cells = checked_labels(cells, len(cells), where)
    if cells.dtype.kind == "S":
        cells = np.char.decode(cells, "utf-8", "backslashreplace")
    return Table.of_frame(where, pd.DataFrame({"1": cells.ravel().tolist()}), titled=False)


def as_arrays(
    files: Files, group: Apart, role: str, reading: Reading, inputs: Loader
) -> dict[str, Loader]:
    """Read the labels or the owners of an array from a table, by the names that they go by."""
    rows = Table("its array", pd.DataFrame(index=range(len(np.atleast_1d(inputs())))))
    own = _beside(files, group, role, rows, reading)
    found = {getattr(reading, role) or list(group.files)[1 + _ROLES.index(role)]: own.cells}
    named = {each.lower() for each in (reading.client, reading.split, *reading.ignore) if each}
    for title, cells in own.more.items():
        found[title if title.lower() in (*named, *MARKERS) else MARKERS[0]] = cells
    return {key: partial(_as_array, cells) for key, cells in found.items()}


def _as_array(cells: "pd.Series[Any]") -> NDArray[Any]:
    if cells.dtype.kind == "f":
        return cells.to_numpy()
    return np.asarray(cells, int if cells.str.fullmatch(r"0|[1-9][0-9]{0,8}").all() else str)


def _one_column(files: Files, name: Name, reading: Reading, count: int) -> Table | None:
    """Read a file with one cell on each line, for ``count`` examples, and perhaps a title."""
    if not is_text(name) or suffix(name) in (".xlsx", ".xls", ".ods"):
        return None
    lines = text_of(files.where(name), files[name], reading).strip().split("\n")
    middle = lines[len(lines) // 2 :][:2]
    if any(mark in line.strip(",;\t ") for line in middle for mark in ",;\t") or any(
        len(words := line.split()) > 1 and all(map(is_number, words)) for line in middle
    ):
        return None
    cells = [line.strip(",;\t ").strip('"') for line in lines]
    # pandas gives a column without a name the title 0.
    titled = len(cells) > 1 and (
        (is_number(cells[1]) and not is_number(cells[0]))
        or (len(cells) == count + 1 and (cells[0] == "0" or _is_title(cells)))
    )
    frame = pd.DataFrame({cells[0] if titled else "1": cells[titled:]}, dtype=object)
    return Table.of(str(files.where(name)), frame.set_axis(frame.index + 1 + titled), titled=titled)


def _is_title(cells: Sequence[str]) -> bool:
    return not is_number(cells[0]) and cells[0] not in cells[1:]


def labelled_by_name(tables: Mapping[Name, Table], how: str) -> list[Table]:
    named = classes_by_name(list(tables), how)
    if nameless := [
        t.name for t, (label, _) in zip(tables.values(), named, strict=True) if not label
    ]:
        raise InputError(f"dataset.label={how}, but the {how} of {nameless[0]} names no class")
    return [
        replace(table, cells=table.cells.assign(**{how: label}), owner=owner)
        for table, (label, owner) in zip(tables.values(), named, strict=True)
    ]
