"""From the bytes of a CSV file to a header and rows of trimmed cells."""

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import dropwhile, islice
from pathlib import Path
from typing import NamedTuple

from scopefl.errors import InputError

MAX_BYTES = 50_000_000

# In order of preference: a comma may be a decimal mark, or part of a name.
_DELIMITERS = "\t;,|"
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\x1a]")
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?(?=[\r\n])', re.IGNORECASE)
_NOT_TEXT = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b", b"%PDF")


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


def error_at(path: Path, line: int, message: str) -> InputError:
    return InputError(f"{message} ({path}, line {line})")


def read_sheet(path: Path, encoding: str | None) -> Sheet:
    """Blank rows, blank columns on the left, and one-cell titles above the header are dropped."""
    text = _decode(path, _read_bytes(path), encoding)
    text = unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text)))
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


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    if len(data) > MAX_BYTES:
        raise InputError(
            f"{path} is over the limit of {MAX_BYTES // 10**6} MB: "
            "build a market of this size in Python, with Market.from_arrays"
        )
    return data


def _decode(path: Path, data: bytes, fallback: str | None) -> str:
    """Unicode shows itself in the bytes. A code page does not, so the caller has to name it."""
    if data.startswith(_NOT_TEXT):
        raise InputError(f"{path} is not a text file: save the table as CSV")
    encoding = _unicode_form(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        try:
            text = data.decode(fallback or encoding)
        except LookupError:
            raise InputError(f"{fallback!r} is not an encoding: try cp1252 or shift_jis") from None
        except UnicodeError:
            raise error_at(
                path,
                _last_line(data[: error.start].decode(encoding, "replace")),
                f"the text is not {fallback or encoding}: save it as CSV UTF-8, or name its "
                "encoding, such as --encoding cp1252 for Western Windows",
            ) from None
    if "\0" in text:
        line = _last_line(text.partition("\0")[0])
        raise error_at(path, line, "a zero byte is not text: save the table as CSV again")
    return text


def _last_line(text: str) -> int:
    return 1 + text.count("\n") + text.count("\r") - text.count("\r\n")


def _unicode_form(data: bytes) -> str:
    # UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "UTF-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "UTF-16"
    # With no mark, UTF-16 has a zero byte beside each delimiter and line end.
    even, odd = data[:4096:2].count(0), data[1:4096:2].count(0)
    if even + odd > data.count(b"\n", 0, 4096) + 1:
        return "UTF-16-BE" if even > odd else "UTF-16-LE"
    return "UTF-8"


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
