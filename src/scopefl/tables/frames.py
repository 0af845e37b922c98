"""Read a table whose rows have one length, however large, into a pandas frame."""

import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scopefl.errors import InputError
from scopefl.tables.cells import BLANKS, decimal_mark, is_blank, is_infinity, is_number, to_number
from scopefl.tables.loading import Document
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import HeaderTest, Table, read_table, words_above_numbers

_SAMPLE_ROWS = 200
_BLANK_SPELLINGS = BLANKS | {blank.upper() for blank in BLANKS} | {"NaN"}
_PYTHON_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# As a float, such a code would lose its leading zeros or its last digits.
_CODE = re.compile(r"0\d+|\d{16,}")
_TOO_MANY_CELLS = (
    "a row has more cells than the first: give each column a title, put quotes round a cell that "
    "holds the delimiter, and remove any rows above the titles"
)


@dataclass(frozen=True)
class Frame:
    """A table as a data frame.

    Attributes:
        name: What messages call the table.
        cells: Indexed by line, with the titles as columns, or "1", "2", ... without a header. A
            column that has only numbers, blanks (NaN) and infinities is float64. Any other holds
            trimmed text, in which a blank stays as it was written.
        has_header: Whether the titles are the file's.
        decimal: The decimal mark, with which ``to_number`` reads a cell of a text column.
    """

    name: str
    cells: pd.DataFrame
    has_header: bool
    decimal: str


def read_frame(
    document: Document,
    options: ReadOptions,
    is_header: HeaderTest = words_above_numbers,
    text_columns: Collection[str] = (),
) -> Frame:
    """Read a document with pandas, in the layout that ``read_table`` finds in its first rows.

    Args:
        document: What ``load`` returned.
        options: The delimiter, decimal mark and header, as far as the user has said.
        is_header: Tells a header from data when the user has not.
        text_columns: The titles, in any letter case, of columns that stay text, such as labels.

    Returns:
        The table without empty rows, or repeats of its header.
    """
    head = read_table(document, options, is_header, most_rows=_SAMPLE_ROWS)
    _refuse_group_names(head)
    width = len(head.titles) or max(len(row.cells) for row in head.rows)
    titles = head.titles or [str(k + 1) for k in range(width)]
    kept_as_text = {title.strip().casefold() for title in text_columns}
    free = [k for k in range(width) if titles[k].casefold() not in kept_as_text]

    # pandas is many times faster on the columns that start with numbers as Python writes them.
    has_points = options.decimal == "." or (options.decimal is None and head.delimiter != ";")
    quick = [k for k in free if has_points and all(map(_is_python_number, set(head.column(k))))]
    try:
        cells = _parse(document, head, width, quick)
    except InputError:
        raise
    except ValueError:  # One of them has something else further down.
        quick = []
        cells = _parse(document, head, width, quick)

    distinct = {k: cells[k].unique() for k in free if k not in quick}
    numeric = [k for k, texts in distinct.items() if all(map(_is_quantity, texts))]
    evidence = [text for k in numeric for text in distinct[k]]
    evidence += [text for k in quick if numeric for text in head.column(k)]
    decimal = decimal_mark(evidence, head.name, head.delimiter, options)
    columns = dict(cells.items())
    for k in numeric:
        values = {text: _value(text, decimal, head.name) for text in distinct[k]}
        columns[k] = cells[k].map(values).astype(np.float64)
    frame = pd.DataFrame(columns).set_axis(titles, axis=1)
    return Frame(head.name, frame, head.header is not None, decimal)


def _refuse_group_names(head: Table) -> None:
    """Refuse a header that is shorter than a row of words under it, as merged cells leave it."""
    second = head.rows[0]
    has_gaps = "" in [*head.titles, ""][1 : len(second.cells)]
    if head.header and has_gaps and words_above_numbers(second, head.rows[1:]):
        raise InputError(
            f"line {head.header.line} of {head.name} is a row of group names above the titles on "
            f"line {second.line}: remove it"
        )


def _parse(document: Document, head: Table, width: int, floats: list[int]) -> pd.DataFrame:
    """Return the rows from the first under the header on, with columns numbered from 0."""
    first, text = head.rows[0], document.text
    if head.delimiter == " ":
        text = text.replace("\t", " ")
    # One column more than any of the first rows has, in which a longer row shows.
    count = head.margin + max(width, *(row.width for row in head.rows)) + 1
    numbers = {head.margin + k for k in floats}
    settings: dict[str, Any] = {
        "sep": head.delimiter,
        "names": range(count),
        "dtype": {k: np.float64 if k in numbers else object for k in range(count)},
        "na_values": dict.fromkeys(numbers, _BLANK_SPELLINGS),
        "keep_default_na": False,
        "index_col": False,
        "skipinitialspace": True,
        "skip_blank_lines": False,
    }
    # Later versions are exact by themselves, and warn of this option.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        settings["float_precision"] = "round_trip"
    data = io.BytesIO(text.encode())
    for _ in range(first.line - 1):
        data.readline()
    try:
        cells = pd.read_csv(data, **settings)
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise InputError(
            f"{head.name} has a quote that is never closed, or {_TOO_MANY_CELLS} "
            f"(counting from line {first.line}: {cause})"
        ) from None

    columns: dict[int, Any] = {}
    is_filled = np.zeros(len(cells), bool)
    breaks = np.zeros(len(cells), int)
    for k in range(count):
        column = cells[k]
        if k in numbers:
            columns[k - head.margin] = column.to_numpy()
            is_filled |= column.notna().to_numpy()
            continue
        codes, texts = pd.factorize(column.fillna(""))
        trimmed = np.array([each.strip() for each in texts], object)
        columns[k - head.margin] = trimmed[codes]
        is_filled |= (trimmed != "")[codes]
        breaks += np.array([each.count("\n") for each in texts], int)[codes]
    lines = first.line + np.arange(len(cells)) + np.cumsum(breaks) - breaks
    for k in set(columns) - set(range(width)):
        stray = columns.pop(k) != ""
        if stray.any():
            raise head.error(lines[stray.argmax()], _TOO_MANY_CELLS)
    if not floats and not all(map(is_number, head.titles)):
        is_filled &= np.any([columns[k] != title for k, title in enumerate(head.titles)], axis=0)
    series = {k: pd.Series(column, lines, dtype=column.dtype) for k, column in columns.items()}
    frame = pd.DataFrame(series)
    return frame if is_filled.all() else frame[is_filled]


def _is_python_number(cell: str) -> bool:
    return cell in _BLANK_SPELLINGS or bool(_PYTHON_NUMBER.fullmatch(cell) and _is_quantity(cell))


def _is_quantity(cell: str) -> bool:
    if is_number(cell):
        return not _CODE.fullmatch(cell)
    return is_blank(cell) or is_infinity(cell)


def _value(cell: str, decimal: str, name: str) -> float:
    if is_infinity(cell):
        return -np.inf if cell.startswith("-") else np.inf
    value = to_number(cell, decimal)
    if value is None:
        raise InputError(f"{cell!r} in {name} is not a number like 1234{decimal}5")
    return value
