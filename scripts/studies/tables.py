"""Tables of results, on disk and in the docs."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import pandas as pd

from scopefl.system.disk import write_whole
from scopefl import InputError


def read_table(file: Path, columns: list[str]) -> pd.DataFrame:
    """Return a table's rows, or none if it has not been measured."""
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


def holds(table: pd.DataFrame, values: Mapping[str, object]) -> bool:
    """Say whether some row has all of these values."""
    return bool((table[list(values)] == pd.Series(values)).all(axis=1).any())


def write_table(file: Path, table: pd.DataFrame) -> None:
    """Replace a table in one step, so that a kill leaves the old one or the new."""
    file.parent.mkdir(parents=True, exist_ok=True)
    text = table.to_csv(index=False, float_format="%.6g", lineterminator="\n")
    write_whole(file, text.encode())


def markdown_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def refresh(pages: Iterable[Path], tables: Sequence[str]) -> None:
    """Put each table in place of the one that begins with the same two cells."""
    for page in pages:
        text = page.read_text("utf-8")
        for table in tables:
            start = re.escape("|".join(table.split("|")[:3]))
            old = rf"^{start}\|.*(\n\|.*)*"
            text = re.sub(old, lambda _, new=table: new, text, flags=re.MULTILINE)
        page.write_text(text, "utf-8")
