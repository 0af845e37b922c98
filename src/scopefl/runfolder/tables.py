"""Reading the tables of a run folder, also after a spreadsheet has saved them again."""

import csv
import io
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, get_args, get_type_hints

import numpy as np
import pandas as pd

from scopefl.errors import InputError
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.tables.text_files import open_own_table, unguarded

SERVERS = "servers.csv"

_BLANKS = ["", "NA", "N/A", "#N/A", "NaN", "nan", "<NA>", "None", "null", "NULL"]
_NEVER_EMPTY = ("reward", "seconds")


def read_table(
    path: Path,
    row: type[RoundRow | ClientRow],
    rounds: int,
    each: int,
    is_finished: bool,
    metrics: Sequence[str] = (),
) -> pd.DataFrame:
    """Return ``each`` rows for each finished round. One more round may be under way."""
    types = {name: _column_type(hint) for name, hint in get_type_hints(row).items()}
    types |= dict.fromkeys(metrics, float)
    required = [name for name in types if name not in row._field_defaults]
    count, spare = rounds * each, 0 if is_finished else each
    try:
        file, delimiter, mark = open_own_table(path)
        with file:
            filled = (line for line in file if line.strip(f'{delimiter}" \n'))
            header = next(filled, "").rstrip(f"{delimiter} \n")
            lines, further = list(islice(filled, count)), sum(1 for _ in filled)
        names = [name.strip(' "').lower() for name in header.split(delimiter)]
        spellings = {name.lower(): name for name in metrics}
        names = [spellings.get(name, name) for name in names]
        if missing := [name for name in required if name not in names]:
            raise ValueError(f"its first line names no column {missing[0]!r}")
        _check_cells(lines, delimiter, names)
        table = pd.read_csv(
            io.StringIO("".join(lines).replace(mark, ".")),
            sep=delimiter,
            names=names,
            dtype=types,
            index_col=False,
            skipinitialspace=True,
            keep_default_na=False,  # A client may be called NA.
            na_values={name: [""] if types.get(name) is str else _BLANKS for name in names},
        )
    except (OSError, ValueError, TypeError, OverflowError, csv.Error) as error:
        raise InputError(f"{path} is missing or damaged: {str(error).strip()}") from error
    if len(table) < count or further > spare:
        raise InputError(
            f"{path.parent} is damaged: {path.name} has {len(table) + further} rows, but the "
            f"finished rounds need {count} (run.json has rounds_finished={rounds})"
        )
    for name in names:
        if types.get(name) is str:
            cells = table[name].dropna().unique()
            table[name] = table[name].replace({x: unguarded(x) for x in cells if x != unguarded(x)})
    lacking = {
        name: pd.Series(index=table.index, dtype=types[name]) for name in types.keys() - names
    }
    return _in_order(path, table.assign(**lacking)[list(types)], each)


def read_servers(folder: Path) -> pd.DataFrame:
    """Return the servers' ``x`` and ``y``, from a run with positions."""
    try:
        file, delimiter, mark = open_own_table(folder / SERVERS)
        with file:
            table = pd.read_csv(file, sep=delimiter, decimal=mark, index_col="server")
        return table.sort_index()[["x", "y"]].astype(float)
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"{folder / SERVERS} is missing or damaged: {error}") from error


def _check_cells(lines: list[str], delimiter: str, names: list[str]) -> None:
    """Some programs drop the empty cells at the end of a row, but then they do so in every row."""
    is_trimmed = not any(line.rstrip(" \n").endswith(delimiter) for line in lines)
    always = [at for at, name in enumerate(names) if name in _NEVER_EMPTY]
    least = max(always) + 1 if is_trimmed else len(names)
    for number, cells in enumerate(
        csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    ):
        if len(cells) < least or any(cells[len(names) :]):
            raise ValueError(f"its row {number} has {len(cells)} cells for {len(names)} columns")


def _in_order(path: Path, table: pd.DataFrame, each: int) -> pd.DataFrame:
    """Undo a spreadsheet's sorting, and see that no row stands in for another."""
    places = np.arange(len(table))
    expected = {"round": places // each + 1} | (
        {"client": places % each} if "client" in table else {}
    )
    table = table.sort_values(list(expected), ignore_index=True)
    for name, numbers in expected.items():
        if len(wrong := np.flatnonzero(table[name] != numbers)):
            raise InputError(
                f"{path} is damaged: a row is lost or repeated near round {wrong[0] // each + 1}"
            )
    return table


def _column_type(hint: Any) -> Any:
    kind, *optional = get_args(hint) or (hint,)
    return "Int64" if kind is int and optional else kind
