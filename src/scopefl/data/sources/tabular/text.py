"""Tables that were saved as text or as a workbook."""

import io
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from scopefl.data.corpus import Reading
from scopefl.data.sources.pixels import is_picture
from scopefl.data.sources.tabular.table import BLANKS, INFINITIES, Column, Table, is_blank
from scopefl.data.sources.unread import OTHER_WAY
from scopefl.errors import InputError
from scopefl.tables.delimited import read_delimited
from scopefl.tables.numerals import is_number, is_numeric, number_reader
from scopefl.tables.problems import Problems
from scopefl.tables.sheet import MAX_LINES, Row, Sheet
from scopefl.tables.text_files import decode
from scopefl.tables.workbook import SIGNATURES, read_workbook

MAX_BYTES = 2 * 10**9

# Where each cell is looked at on its own.
_MAX_IRREGULAR_BYTES = 250 * 10**6
_MAX_IRREGULAR_CELLS = 50_000_000
_LARGE = 2 * 10**6
_SAMPLE = 1_000
_OPTION = re.compile(r"(?:pass )?--decimal \. or ,")
# Without zeros in front, and short enough for a float, so that no id loses a digit.
_PLAIN_NUMBER = re.compile(r"(?!\d{16})[-+]?(0|[1-9]\d*|(?=\.\d))(\.\d*)?([eE][-+]?\d+)?")
_BLANK_SPELLINGS = {f(blank) for blank in BLANKS for f in (str.lower, str.upper)} | {"NaN"}
_LIBSVM = re.compile(r"([^\s:,]+( +\d+:[^\s:,]+)+ *\r?\n){2}")


def read_table(path: Path, content: bytes, reading: Reading, titled: bool | None = None) -> Table:
    """Whether the first row holds titles is told from the cells, unless ``titled`` says."""
    try:
        if content.startswith(SIGNATURES):
            _check_count(path, len(content), _MAX_IRREGULAR_BYTES, "bytes")
            sheet = read_workbook(path, content, None, "data", reading.decimal or ".")
            return _table(sheet, reading, titled, str(path))
        text = text_of(path, content, reading)
        if _LIBSVM.match(text[:_LARGE]):
            raise InputError(
                f"{path} is in LIBSVM's sparse format, which sklearn.datasets.load_svmlight_file "
                f"reads. {OTHER_WAY}"
            )
        why = ""
        if len(text) > _LARGE:
            try:
                return _at_once(path, text, reading, titled)
            except (ValueError, pd.errors.ParserWarning) as error:
                why = f" for a table that is not regular ({str(error).strip():.200})"
        _check_count(path, len(content), _MAX_IRREGULAR_BYTES, f"bytes{why}")
        _check_count(path, text.count("\n"), MAX_LINES, f"lines{why}")
        _check_count(path, max(map(text.count, ",;\t| ")), _MAX_IRREGULAR_CELLS, f"cells{why}")
        return _table(read_delimited(path, text), reading, titled, str(path))
    except InputError as error:
        # These readers serve `scopefl match` too, and name its options.
        if _OPTION.search(str(error)):
            advice = "set dataset.decimal to point or comma"
            raise InputError(_OPTION.sub(advice, str(error))) from None
        raise


def text_of(path: Path, content: bytes, reading: Reading) -> str:
    _check_count(path, len(content), MAX_BYTES, "bytes")
    text = decode(path, content, reading.encoding, "dataset.encoding=")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_tabular(path: Path, content: bytes) -> bool:
    """Tell a table from prose, which may have the same ending: its rows are of one length."""
    start = content[:_LARGE]
    try:
        lines = decode(path, start[: len(start) // 4 * 4], "latin-1").splitlines()
        sheet = read_delimited(path, "\n".join(lines[: min(100, max(len(lines) - 1, 2))]))
    except InputError:
        return False
    widths = pd.Series([row.width for row in (sheet.header, *sheet.rows)])
    return bool(widths.value_counts().max() >= 0.9 * len(widths))


def _table(sheet: Sheet, reading: Reading, titled: bool | None, name: str) -> Table:
    if not (titled := _has_header(sheet) if titled is None else titled):
        width = max(len(row.cells) for row in (sheet.header, *sheet.rows))
        sheet = replace(sheet.without_header(), header=Row.of(0, map(str, range(1, width + 1))))
    titles = sheet.header.cells
    _check_count(sheet.path, len(titles) * len(sheet.rows), _MAX_IRREGULAR_CELLS, "cells")
    for row in sheet.rows:
        if len(row.cells) > len(titles):
            raise sheet.error(
                row,
                f"the row has {len(row.cells)} cells, but the header {len(titles)}: give each "
                "column a title, and put quotes round a cell that holds the separator",
            )
    cells = [row.cells + [""] * (len(titles) - len(row.cells)) for row in sheet.rows]
    frame = pd.DataFrame(cells, [row.line for row in sheet.rows], titles, dtype=object)
    # Files that were pasted together repeat their header.
    frame = frame[[row != titles or not titled for row in cells]]
    return Table.of(name, frame, number=_number_reader(sheet, reading.decimal), titled=titled)


def _at_once(path: Path, text: str, reading: Reading, titled: bool | None) -> Table:
    """Learn the form of a large table from its first lines, and let pandas read the rest so.

    Raise ValueError at whatever it would read otherwise than ``_table``.
    """
    lines = text[:_LARGE].split("\n")[:-1][:_SAMPLE]
    sheet = read_delimited(path, "\n".join(lines))
    head = _table(sheet, reading, titled, str(path))
    if head.cells.empty or sheet.delimiter == ";" or head.number("1.5") != 1.5:
        raise ValueError("its separator is a semicolon, or its decimal mark a comma")
    named = {head.find(given) for given in (reading.label, reading.client, reading.split)}
    numeric = [
        place
        for place, (title, cells) in enumerate(head.cells.items())
        if title not in named and any(cells) and all(map(_is_plain, cells.unique()))
    ]
    start, width = int(head.cells.index[0]), len(head.titles)
    text = text[sum(len(line) + 1 for line in lines[: start - 1]) :].rstrip("\n")
    if head.titled:
        text = text.replace(f"\n{lines[sheet.header.line - 1]}\n", "\n\n")
    options: dict[str, Any] = {
        # One column more, in which a row that is too long shows.
        "names": range(width + 1),
        "dtype": dict.fromkeys(range(width + 1), object) | dict.fromkeys(numeric, np.float64),
        "na_values": dict.fromkeys(numeric, _BLANK_SPELLINGS),
        "sep": sheet.delimiter,
    }
    # Later versions are exact by themselves, and warn of this option.
    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):
        options["float_precision"] = "round_trip"
    options |= dict.fromkeys(("index_col", "keep_default_na", "skip_blank_lines"), False)
    with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
        frame = pd.read_csv(io.BytesIO(text.encode()), skipinitialspace=True, **options)
    frame = frame.fillna({place: "" for place in frame if place not in numeric})
    if len(frame) != text.count("\n") + 1 or any(map(str.strip, frame.pop(width).unique())):
        raise ValueError("a row has too many cells, or a cell a line break")
    frame = frame.set_axis(head.titles, axis=1).set_axis(range(start, start + len(frame)))
    frame = frame[(frame.notna() & (frame != "")).any(axis=1)]
    whole = replace(head, cells=frame)
    first = replace(head, cells=frame[: len(head.cells)])
    if not first.cells.index.equals(head.cells.index) or not all(
        _same_cells(head, first, title) for title in head.titles
    ):
        raise ValueError("its first lines are set out in a way of their own")
    return whole


def _same_cells(ours: Table, theirs: Table, title: str) -> bool:
    a, b = (Column.of(title, [table]) for table in (ours, theirs))
    x, y = (np.where(np.isinf(each.numbers), np.inf, each.numbers) for each in (a, b))
    return np.array_equal(x, y, equal_nan=True) and bool(
        not a.worded.any() or (a.texts == b.texts).all()
    )


def _is_plain(cell: str) -> bool:
    return (
        bool(_PLAIN_NUMBER.fullmatch(cell))
        or cell in _BLANK_SPELLINGS
        or cell.lower() in INFINITIES
    )


def _has_header(sheet: Sheet) -> bool:
    """Tell titles from a first example, as the files of the UCI repository begin with."""
    titles, rows = sheet.header.cells, sheet.rows[:_SAMPLE]
    rows = [row for row in rows if row.cells != titles] or rows
    numbers, recurring = [], 0
    for place, title in enumerate(titles):
        below = [row.cell(place) for row in rows]
        recurring += bool(title) and title in below
        if is_number(title):
            numbers.append(pd.to_numeric(title.replace(",", "."), errors="coerce"))
        elif title.lower() not in BLANKS | INFINITIES and is_numeric(
            [cell for cell in below if not is_blank(cell)]
        ):
            return True
    if any(map(is_picture, titles)):
        return False
    if not numbers:
        return 2 * recurring <= len(titles)
    # Titles may be years or wavelengths, but those run in order, and none is a class.
    steps = np.diff(numbers)
    is_class = any(row.cells[-1] == titles[-1] for row in sheet.rows[:_SAMPLE])
    # The class may also come first, before measurements.
    if any(number % 1 for number in numbers[1:]) and titles[0].lstrip("-").isdigit():
        is_class |= any(row.cells[0] == titles[0] for row in rows)
    return bool((steps > 0).all() or (steps < 0).all()) and not is_class


def _number_reader(sheet: Sheet, decimal: str | None) -> Callable[[str], float | None]:
    read = number_reader(sheet, decimal, Problems(), named=False)

    def number(cell: str) -> float | None:
        return None if not is_number(cell) or math.isnan(x := read(sheet.header, cell)) else x

    return number


def _check_count(path: Path, count: int, limit: int, what: str) -> None:
    if count > limit:
        raise InputError(f"{path} is over the limit of {limit:,} {what}; save it as Parquet")
