"""From the bytes of a CSV file to a header and rows of trimmed cells."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from scopefl.errors import InputError
from scopefl.text_files import error_at, read_text

# In order of preference: a comma may be a decimal mark, or part of a name.
_DELIMITERS = "\t;,|"
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)


class Row(NamedTuple):
    """``cells`` stops at the last filled cell; ``width`` counts the empty ones after it too."""

    line: int
    cells: list[str]
    width: int


@dataclass(frozen=True)
class Sheet:
    path: Path
    delimiter: str
    header: Row
    rows: list[Row]

    def error(self, row: Row, message: str) -> InputError:
        return error_at(self.path, row.line, message)


def read_sheet(path: Path, encoding: str | None) -> Sheet:
    """Blank rows, blank columns on the left, and one-cell titles above the header are dropped."""
    text = read_text(path, encoding, "build a market of this size with Market.from_arrays")
    if declared := _SEPARATOR_LINE.match(text):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = max(_DELIMITERS, key=lambda mark: _rows_split_by(mark, text))

    rows = _without_margin(list(_parse(path, text, delimiter)))
    if not rows:
        raise InputError(f"{path} is empty")
    rows = _without_margin(list(dropwhile(lambda row: len(row.cells) < 2, rows)))
    if not rows:
        raise InputError(f"{path} has one column: separate cells by commas, semicolons or tabs")
    if len(rows) == 1:
        raise InputError(f"{path} has one row: it needs a header, and rows under it")
    return Sheet(path, delimiter, rows[0], rows[1:])


def _rows_split_by(delimiter: str, text: str) -> int:
    """How many of the first rows have this delimiter between two cells."""
    # A sample under the csv module's limit on a field cannot make the reader raise.
    rows = csv.reader(io.StringIO(text[:100_000], None), delimiter=delimiter, skipinitialspace=True)
    return sum(any(cell.strip() for cell in cells[1:]) for cells in islice(rows, 200))


def _parse(path: Path, text: str, delimiter: str) -> Iterator[Row]:
    # The blank line added here is read as a row of no cells, unless an open quote swallows it.
    reader = csv.reader(
        io.StringIO(text + "\n\n\n", None), delimiter=delimiter, skipinitialspace=True
    )
    unclosed = 'a quote (") is never closed, or a cell is far too long'
    raw: list[str] = []
    line = next_line = 1
    try:
        for raw in reader:
            line, next_line = next_line, reader.line_num + 1
            cells = [cell.strip() for cell in raw]
            while cells and not cells[-1]:
                cells.pop()
            # A table pasted from Markdown ends with its code fence.
            if cells and cells != ["```"]:
                yield Row(line, cells, len(raw))
    except csv.Error:
        raise error_at(path, next_line, unclosed) from None
    if raw:
        raise error_at(path, line, unclosed)


def _without_margin(rows: list[Row]) -> list[Row]:
    margin = min((next(k for k, cell in enumerate(row.cells) if cell) for row in rows), default=0)
    if not margin:
        return rows
    return [Row(row.line, row.cells[margin:], row.width - margin) for row in rows]
