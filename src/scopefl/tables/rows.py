"""Split a table's text into a header and rows of cells. The rows may differ in length."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import NamedTuple

from scopefl.errors import InputError
from scopefl.system.messages import note
from scopefl.tables.cells import is_blank, is_infinity, is_number, to_number
from scopefl.tables.loading import Document
from scopefl.tables.options import ReadOptions

MAX_LINES = 2_000_000

_SAMPLE_LINES = 100
_SAMPLE_CHARACTERS = 50_000
_MOST_CAPTIONS = 10
_EXCEL_DELIMITER_LINE = re.compile(r'"?sep=(.)"?\n', re.IGNORECASE)
_QUOTED = re.compile(r'"[^"]*"')
# A comma between two digits may be a decimal mark.
_SURE_DELIMITER = re.compile(r"[;|\t]|(?<!\d),|,(?!\d)")
_MARKDOWN_RULE = re.compile(r"```\w*|:?---[-:]*")


class Row(NamedTuple):
    """Trimmed ``cells`` up to the last filled one. ``width`` counts the empty ones after it too."""

    line: int
    cells: list[str]
    width: int

    def cell(self, column: int) -> str:
        """Return the cell in a column, which is empty if the row ends before it."""
        return self.cells[column] if column < len(self.cells) else ""


HeaderTest = Callable[[Row, Sequence[Row]], bool | None]
"""Given a row and some rows below it, says whether it is a header, or None if that is not plain."""


@dataclass(frozen=True)
class Table:
    """A table without its empty rows.

    ``captions`` are the rows above it, such as a title, and ``margin`` counts the empty columns
    on its left.
    """

    name: str
    delimiter: str
    header: Row | None
    rows: list[Row]
    captions: list[Row]
    margin: int = 0

    @property
    def titles(self) -> list[str]:
        """The cells of the header, or none."""
        return self.header.cells if self.header else []

    def column(self, column: int) -> list[str]:
        """Return the cell that each row has in a column."""
        return [row.cell(column) for row in self.rows]

    def error(self, line: int, message: str) -> InputError:
        """Return an error that names this table and a line of it."""
        return InputError(f"{message} ({self.name}, line {line})")


def words_above_numbers(row: Row, below: Sequence[Row]) -> bool | None:
    """Say that a row is a header if it has a word above a column of numbers.

    It is data if its words recur in their columns, or if its numbers are in no order, as years
    or wavelengths would be. Other rows, such as 1, 2, 3 or new words above words, could be either.
    """
    below = [other for other in below if other.cells != row.cells]
    numbers, words = [], []
    for column, cell in enumerate(row.cells):
        if is_number(cell):
            numbers.append(to_number(cell, "," if "," in cell else ".") or 0.0)
        elif not is_blank(cell) and not is_infinity(cell):
            filled = [other.cell(column) for other in below if not is_blank(other.cell(column))]
            words.append((cell, filled))
    has_fractions = any(number % 1 for number in numbers)
    if any(sum(map(is_number, filled)) > 0.9 * len(filled) for _, filled in words):
        return None if has_fractions else True
    if 2 * sum(word in filled for word, filled in words) > len(words):
        return False
    in_order = sorted(set(numbers)) in (numbers, numbers[::-1])
    if not in_order and (has_fractions or not words):
        return False
    return None


def read_table(
    document: Document,
    options: ReadOptions,
    is_header: HeaderTest = words_above_numbers,
    most_rows: int | None = None,
) -> Table:
    """Split a document into its header and rows.

    Args:
        document: What ``load`` returned.
        options: The delimiter and whether there is a header, as far as the user has said.
        is_header: Tells a header from data when the user has not. If it cannot, the user is asked.
        most_rows: Read only so many rows. Otherwise the table may have up to 2 million lines.

    Returns:
        The table, without empty rows, empty columns on its left, or repeats of its header.
    """
    return find_header(split_rows(document, options, most_rows), options, is_header)


def split_rows(document: Document, options: ReadOptions, most_rows: int | None = None) -> Table:
    """Return all the rows that are not empty, as a table without a header."""
    name, text, advice = document.name, document.text, options.advice
    if most_rows is None and text.count("\n") > MAX_LINES:
        raise InputError(f"{name} is over the limit of {MAX_LINES:,} lines: {advice.too_large}")
    delimiter = (
        "," if document.is_sheet else options.delimiter or _find_delimiter(document, options)
    )
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"the delimiter must be one character, such as ';', not {delimiter!r}")
    rows = list(islice(_split(document, delimiter, options), most_rows))
    if not rows:
        raise InputError(f"{name} is empty")
    # R's write.table quotes its titles, and gives the column of row names none.
    first = rows[0]
    is_quoted = delimiter in " \t" and text.startswith('"')
    if is_quoted and {row.width for row in rows[1:]} == {first.width + 1}:
        rows[0] = Row(first.line, ["", *first.cells], first.width + 1)
    return Table(name, delimiter, None, rows, [])


def find_header(table: Table, options: ReadOptions, is_header: HeaderTest | None) -> Table:
    """Set apart the captions and the header of what ``split_rows`` returned, or ask the user.

    Without ``is_header``, the table starts at its first row, and ``options`` says what that is.
    """
    name, delimiter, advice = table.name, table.delimiter, options.advice
    start = _count_captions(table.rows, is_header, options.header) if is_header else 0
    captions, rows = table.rows[:start], table.rows[start:]
    if any(sum(map(bool, row.cells)) > 1 for row in captions):
        note(f"Read line {rows[0].line} of {name} as its header, and left out the rows above.")
    margin = 0 if rows[0].cells[0] else min(map(_count_leading_blanks, rows))
    if margin:
        rows = [Row(row.line, row.cells[margin:], row.width - margin) for row in rows]
    first, below = rows[0], rows[1:]
    has_header = options.header
    if has_header is None and is_header:
        has_header = is_header(first, below[:_SAMPLE_LINES])
    if has_header is None:
        shown = ", ".join(first.cells[:4])
        raise InputError(
            f"line {first.line} of {name} ({shown:.80}) may be a header or data. If it is a "
            f"header, {advice.header}. If it is data, {advice.no_header}"
        )
    if not has_header:
        return Table(name, delimiter, None, rows, captions, margin)
    # Files that were pasted together repeat their header. One of numbers may equal a row by chance.
    if not all(map(is_number, first.cells)):
        below = [row for row in below if row.cells != first.cells]
    if not below:
        raise InputError(f"{name} has a header, and no rows under it")
    return Table(name, delimiter, first, below, captions, margin)


def _find_delimiter(document: Document, options: ReadOptions) -> str:
    declared = _EXCEL_DELIMITER_LINE.match(document.text)
    if declared:
        return declared[1]
    start = document.text[:_SAMPLE_CHARACTERS]
    if len(document.text) > len(start):
        start = start.rpartition("\n")[0] or start
    # What stands in quotes says nothing of the delimiter.
    lines = [line.strip(" ") for line in _QUOTED.sub("x", start).split("\n") if line.strip()]
    lines = [line for line in lines if not line.startswith("# ")][:_SAMPLE_LINES] or lines
    has_one_title = len(lines) > 1 and not re.search(r"[,;|\t]", lines[0])
    if has_one_title and all(map(_is_one_value, lines[1:])):
        return ";"  # One column, whose title may have spaces and whose numbers commas.
    sample = "\n".join(lines)
    candidates = [mark for mark in ",;\t|" if mark in sample]
    # Names have spaces too, so those are offered only where little else could separate cells.
    is_separated = [bool(_SURE_DELIMITER.search(line)) for line in lines]
    if " " in sample and not any(is_separated) and all(map(is_number, sample.split())):
        return " "  # Each comma stands within a number.
    if " " in sample and not is_separated[0] and 2 * sum(is_separated) < len(lines):
        candidates.append(" ")
    if len(candidates) < 2:
        return candidates[0] if candidates else ","

    import clevercsv  # It takes a moment to import, and most files leave nothing to choose.

    dialect = clevercsv.Sniffer().sniff(sample, delimiters=candidates)
    if dialect is None or not dialect.delimiter:
        raise InputError(
            f"the cells of {document.name} may be separated by "
            f"{' or '.join(map(repr, candidates))}: {options.advice.delimiter}"
        )
    return str(dialect.delimiter)


def _is_one_value(line: str) -> bool:
    return (is_number(line) or is_blank(line)) and " " not in line


def _split(document: Document, delimiter: str, options: ReadOptions) -> Iterator[Row]:
    """Yield the rows that are not empty."""
    text = document.text.replace("\t", " ") if delimiter == " " else document.text
    reader = csv.reader(_lines(text), delimiter=delimiter, skipinitialspace=True)
    unclosed = 'a quote (") is never closed, or a cell is far too long'
    raw: list[str] = []
    line = next_line = 1
    try:
        for raw in reader:
            line, next_line = next_line, reader.line_num + 1
            if len(raw) > MAX_LINES:
                limit = f"over {MAX_LINES:,} columns"
                raise InputError(f"{document.name} has {limit}: {options.advice.too_large}")
            cells = list(map(str.strip, raw))
            while cells and not cells[-1]:
                cells.pop()
            may_be_rule = delimiter == "|" or len(cells) == 1
            is_rule = may_be_rule and _MARKDOWN_RULE.fullmatch("".join(cells))
            is_declaration = line == 1 and _EXCEL_DELIMITER_LINE.match(text)
            if cells and not is_rule and not is_declaration:
                yield Row(line, cells, len(raw))
    except csv.Error:
        raise InputError(f"{unclosed} ({document.name}, line {next_line})") from None
    if raw:
        raise InputError(f"{unclosed} ({document.name}, line {line})")


def _lines(text: str) -> Iterator[str]:
    """Yield a text's lines a block at a time, as ``StringIO`` takes four bytes for a character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 2**20) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end
    # This is read as a row of no cells, unless an open quote swallows it.
    yield "\n"


def _count_captions(rows: list[Row], is_header: HeaderTest, has_header: bool | None) -> int:
    """Count the rows above the table: those of one cell, or shorter ones above a plain header."""
    filled = [sum(map(bool, row.cells)) for row in rows[:_SAMPLE_LINES]]
    lone = len(list(takewhile(lambda count: count == 1, filled)))
    if lone == len(filled):
        return 0
    # An untitled first column leaves the header of a table of two columns with one cell.
    if lone and len(rows[lone - 1].cells) == len(rows[lone].cells) == 2:
        return lone - 1
    for start in range(lone, 0 if has_header is False else min(_MOST_CAPTIONS, len(filled) - 1)):
        verdict = is_header(rows[start], rows[start + 1 : _SAMPLE_LINES])
        if verdict is False:
            break
        is_longer = start > lone and filled[start] > max(len(r.cells) for r in rows[:start])
        # A longer row of numbers may be data under a true header, split at its decimal commas.
        if verdict and is_longer and not any(map(is_number, rows[start].cells)):
            return start
    return lone


def _count_leading_blanks(row: Row) -> int:
    return next(column for column, cell in enumerate(row.cells) if cell)
