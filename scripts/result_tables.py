"""Reading and writing tables of results, as CSV files and as Markdown."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from scopefl import InputError
from scopefl.system.disk import write_whole

ROOT = Path(__file__).resolve().parents[1]
"""The folder of the repository."""


class MissingResultsError(InputError):
    """A table of results has not been measured."""


def read_table(file: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Read a CSV file that has no blanks in ``columns``. A missing file gives an empty table."""
    if not file.exists():
        return pd.DataFrame(columns=columns)
    try:
        table = pd.read_csv(file)
    except ValueError as error:
        raise InputError(f"{file} is damaged ({str(error).strip()}); restore it") from error
    for name in columns:
        if name not in table or table[name].isna().any():
            raise InputError(f"{file} lacks values of {name!r}; restore it, or delete it")
    return table


def read_results(folder: Path, name: str, columns: Sequence[str] = ()) -> pd.DataFrame:
    """Read an experiment's ``NAME.csv`` as ``read_table`` does, but require that it exists."""
    file = folder / f"{name}.csv"
    if not file.exists():
        raise MissingResultsError(f"{folder} has no {file.name}; --run {name} makes it")
    return read_table(file, columns)


def has_row(table: pd.DataFrame, values: Mapping[str, object]) -> bool:
    """Return whether some row has all of these values, which are given by column."""
    return bool((table[list(values)] == pd.Series(values)).all(axis=1).any())


def write_table(file: Path, table: pd.DataFrame) -> None:
    """Write a CSV file atomically, with six significant digits."""
    file.parent.mkdir(parents=True, exist_ok=True)
    text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_whole(file, text.encode())


def markdown_table(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    """Return a table in Markdown, without a final newline."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
