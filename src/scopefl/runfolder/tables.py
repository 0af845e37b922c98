"""Reading the tables of a run folder, also after a spreadsheet has saved them again."""

import csv
import io
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args, get_type_hints

import numpy as np
import pandas as pd

from scopefl.errors import InputError
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.tables import rows
from scopefl.tables.cells import BLANKS, is_number
from scopefl.tables.formulas import unguarded
from scopefl.tables.loading import load
from scopefl.tables.options import ReadOptions

SERVERS = "servers.csv"

_OPTIONS = ReadOptions(header=True, max_bytes=sys.maxsize)
_SAMPLE_ROWS = 20
_BLANK_NUMBERS = [*BLANKS, *(blank.upper() for blank in BLANKS), "NaN", "None"]
_NEVER_EMPTY = ("reward", "seconds")


class _Lines(NamedTuple):
    """A table's titles, the lines under them that are not empty, and how those are written."""

    titles: list[str]
    lines: list[str]
    delimiter: str
    decimal: str


def read_table(
    path: Path,
    row: type[RoundRow | ClientRow],
    rounds: int,
    rows_per_round: int,
    is_finished: bool,
    metrics: Sequence[str] = (),
    logged: Sequence[str] = (),
) -> pd.DataFrame:
    """Return the rows of a run's finished rounds.

    Args:
        path: ``rounds.csv`` or ``clients.csv``.
        row: its columns and their types.
        rounds: how many rounds have finished.
        rows_per_round: 1, or the number of clients.
        is_finished: if not, the file may also hold a part of one more round.
        metrics: further columns of numbers.
        logged: more of those. An unfinished run may not have added them to the file yet.
    """
    types = {name: _column_type(hint) for name, hint in get_type_hints(row).items()}
    types |= dict.fromkeys((*metrics, *logged), float)
    count = rounds * rows_per_round
    table, found = pd.DataFrame(), 0
    try:
        if count or is_finished:
            text = _read_lines(path, count)
            found = len(text.lines)
            optional = {*row._field_defaults, *(() if is_finished else logged)}
            required = [name for name in types if name not in optional]
            table = _parse(text._replace(lines=text.lines[:count]), types, required)
    except (OSError, ValueError, TypeError, OverflowError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged: {str(error).strip()}") from error
    if len(table) < count or found > (count if is_finished else count + rows_per_round):
        raise InputError(
            f"{path.parent} is damaged: {path.name} has {found} rows, but the finished rounds "
            f"need {count} (run.json has rounds_finished={rounds})"
        )
    for name, kind in types.items():
        if name not in table:
            table[name] = pd.Series(index=table.index, dtype=kind)
        elif kind is str:
            cells = table[name].dropna().unique()
            table[name] = table[name].replace({x: unguarded(x) for x in cells if x != unguarded(x)})
    return _in_order(path, table[list(types)], rows_per_round)


def read_servers(folder: Path) -> pd.DataFrame:
    """Return the servers' ``x`` and ``y``, from a run with positions."""
    types = {"server": int, "x": float, "y": float}
    try:
        table = _parse(_read_lines(folder / SERVERS, sys.maxsize), types, list(types))
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"{folder / SERVERS} is missing or damaged: {error}") from error
    return table.set_index("server").sort_index()[["x", "y"]]


def _read_lines(path: Path, needed: int) -> _Lines:
    """Have the table reader decode a file, and find its header and delimiter."""
    data = path.read_bytes()
    if data.startswith(b"round,") and data.count(b"\n") > needed:
        data = data[: data.rfind(b"\n") + 1]  # A kill may have cut a later row in mid-character.
    document = load(path, _OPTIONS, data)
    head = rows.read_table(document, _OPTIONS, most_rows=_SAMPLE_ROWS)
    lines = document.text.split("\n")[head.rows[0].line - 1 :]
    cells = (cell for each in head.rows for cell in each.cells)
    has_commas = head.delimiter != "," and any("," in cell and is_number(cell) for cell in cells)
    return _Lines(
        titles=[*[""] * head.margin, *head.titles],
        lines=[line for line in lines if line.strip(f'{head.delimiter}" ')],
        delimiter=head.delimiter,
        decimal="," if has_commas else ".",
    )


def _parse(text: _Lines, types: dict[str, Any], required: Sequence[str]) -> pd.DataFrame:
    """Turn lines into typed columns. Titles may be in any letter case."""
    known = {name.lower(): name for name in types}
    names = [known.get(title.lower(), f"other {at}") for at, title in enumerate(text.titles)]
    for name in required:
        if name not in names:
            raise ValueError(f"its first line names no column {name!r}")
    _check_cells(text.lines, text.delimiter, names)
    return pd.read_csv(
        io.StringIO("\n".join(text.lines)),
        sep=text.delimiter,
        decimal=text.decimal,
        names=names,
        dtype=types,
        index_col=False,
        skipinitialspace=True,
        keep_default_na=False,  # A client may be called NA.
        na_values={name: [""] if types.get(name) is str else _BLANK_NUMBERS for name in names},
    )


def _check_cells(lines: list[str], delimiter: str, names: list[str]) -> None:
    """Refuse a row that has lost cells, or has gained some."""
    # Some programs drop the empty cells at the end of a row, but then they do so in every row.
    is_trimmed = not any(line.rstrip(" \n").endswith(delimiter) for line in lines)
    always = [at for at, name in enumerate(names) if name in _NEVER_EMPTY]
    least = max(always, default=0) + 1 if is_trimmed else len(names)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    for number, cells in enumerate(reader, 1):
        if len(cells) < least or any(cells[len(names) :]):
            raise ValueError(f"its row {number} has {len(cells)} cells for {len(names)} columns")


def _in_order(path: Path, table: pd.DataFrame, rows_per_round: int) -> pd.DataFrame:
    """Undo a spreadsheet's sorting, and check that no row stands in for another."""
    places = np.arange(len(table))
    expected = {"round": places // rows_per_round + 1}
    if "client" in table:
        expected["client"] = places % rows_per_round
    table = table.sort_values(list(expected), ignore_index=True)
    for name, numbers in expected.items():
        wrong = np.flatnonzero(table[name] != numbers)
        if len(wrong):
            near = expected["round"][wrong[0]]
            raise InputError(f"{path} is damaged: a row is lost or repeated near round {near}")
    return table


def _column_type(hint: Any) -> Any:
    kind, *optional = get_args(hint) or (hint,)
    return "Int64" if kind is int and optional else kind
