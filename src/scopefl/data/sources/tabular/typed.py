"""Tables whose files say what each column holds: Parquet, Arrow, JSON and ARFF."""

import csv
import json
import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from scopefl.data.corpus import Reading
from scopefl.data.limits import check_expansion, check_size
from scopefl.data.sources.pixels import Encoded, is_picture
from scopefl.data.sources.tabular.table import Table
from scopefl.data.sources.tabular.text import text_of
from scopefl.data.sources.unread import OTHER_WAY, extra
from scopefl.errors import InputError
from scopefl.tables.foreign import ForeignFileError, binary_format
from scopefl.tables.text_files import error_at

_ATTRIBUTE = re.compile(
    r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\w*)""", re.IGNORECASE
)
_SPACE = re.compile(r"\s*")
# A column of one value shrinks to almost nothing.
_MAX_RATIO = 10_000


def read_arrow(path: Path, content: bytes, _reading: Reading) -> Table:
    """Read Parquet, Feather, or the stream that Hugging Face's ``save_to_disk`` writes."""
    arrow, parquet = extra("pyarrow", path), extra("pyarrow.parquet", path)
    buffer = arrow.BufferReader(content)
    try:
        if content.startswith(b"PAR1") or path.suffix == ".parquet":
            file = parquet.ParquetFile(buffer)
            groups = map(file.metadata.row_group, range(file.num_row_groups))
            columns = (group.column(k) for group in groups for k in range(group.num_columns))
            size = sum(max(8 * c.num_values, c.total_uncompressed_size) for c in columns)
            check_expansion(size, len(content), path, "save it as CSV", _MAX_RATIO)
            table = file.read(use_threads=False)
        else:
            is_file = content.startswith(b"ARROW1")
            table = (arrow.ipc.open_file if is_file else arrow.ipc.open_stream)(buffer).read_all()
            check_size(table.nbytes, path)
        table.validate(full=True)
        # An index is a column like any other, as it may hold the labels or the owners.
        frame = table.replace_schema_metadata().to_pandas(use_threads=False)
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError) as error:
        if (found := binary_format(content)) and not content.startswith((b"PAR1", b"ARROW1")):
            raise ForeignFileError(path, found) from error
        raise InputError(f"{path} is truncated or damaged ({error}); fetch it again") from error
    return _table(path, frame)


def read_json(path: Path, content: bytes, reading: Reading) -> Table:
    """Read an object for each example: on a line each, or in one list."""
    text, decoder = text_of(path, content, reading), json.JSONDecoder()
    records: list[Any] = []
    at = _after_space(text, 0)
    try:
        while at < len(text):
            record, end = decoder.raw_decode(text, at)
            records.append(record)
            at = _after_space(text, end)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON: {error}") from error
    is_whole = len(records) == 1 and (isinstance(records[0], list) or ".jsonl" not in path.suffixes)
    listed = records[0] if is_whole else records
    if isinstance(listed, dict) and all(map(is_picture, listed)):
        listed = [{"file": name, "label": label} for name, label in listed.items()]
    if not (isinstance(listed, list) and listed and all(isinstance(x, dict) for x in listed)):
        raise InputError(
            f'{path} is JSON, but neither a list of examples such as {{"a": 1, "label": 0}} nor '
            f"in LEAF's form. {OTHER_WAY}"
        )
    check_size(8 * len(listed) * len({key for record in listed for key in record}), path)
    return _table(path, pd.DataFrame(listed))


def read_arff(path: Path, content: bytes, reading: Reading) -> Table:
    """SciPy's reader refuses text columns, and the uneven spaces in NSL-KDD's own files."""
    titles: list[str] = []
    rows: dict[int, list[str]] | None = None
    for number, raw in enumerate(text_of(path, content, reading).split("\n"), start=1):
        line = raw.strip()
        if not line or line.startswith("%"):
            continue
        attribute = _ATTRIBUTE.match(line) if rows is None else None
        if line.startswith("{") or (attribute and attribute[4].lower() == "relational"):
            raise InputError(f"{path} is sparse or relational ARFF. {OTHER_WAY}")
        if rows is not None:
            rows[number] = _arff_cells(line)
            if len(rows[number]) != len(titles):
                problem = f"the row has {len(rows[number])} cells for {len(titles)} attributes"
                raise error_at(path, number, problem)
        elif attribute:
            titles.append(attribute[1] or attribute[2] or attribute[3])
        elif line.lower().startswith("@data"):
            rows = {}
    if not rows:
        raise InputError(f"{path} is not whole ARFF: it has no rows under @data")
    return Table.of(str(path), pd.DataFrame(list(rows.values()), list(rows), titles, dtype=object))


def _arff_cells(line: str) -> list[str]:
    quotes = [mark for mark in "'\"" if mark in line]
    separator = "," if "," in line or "\t" not in line else "\t"
    if not quotes:
        return line.split(separator)
    options: dict[str, Any] = {"quotechar": min(quotes, key=line.index), "escapechar": "\\"}
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, **options))
    except csv.Error:
        return []


def _after_space(text: str, at: int) -> int:
    found = _SPACE.match(text, at)
    return found.end() if found else at


def _table(path: Path, frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise InputError(f"{path} is empty")
    columns = [each for title, cells in frame.items() for each in _opened(path, str(title), cells)]
    return Table.of_frame(str(path), pd.concat(columns, axis=1), nested=True)


def _opened(path: Path, title: str, cells: "pd.Series[Any]") -> "list[pd.Series[Any]]":
    """Images are bytes, or Hugging Face's ``{bytes, path}``. Other objects hold more columns."""
    first = next(iter(cells.dropna()), None) if cells.dtype == object else None
    if isinstance(first, dict) and first:
        inner = pd.DataFrame([cell if isinstance(cell, dict) else {} for cell in cells])
        if set(inner.columns) == {"bytes", "path"}:
            return _opened(path, title, inner["bytes" if inner["bytes"].notna().any() else "path"])
        return [each for key in inner for each in _opened(path, f"{title}.{key}", inner[key])]
    if isinstance(first, bytes):
        try:
            cells = cells.map(bytes.decode, na_action="ignore")
        except UnicodeError:
            images = [
                Encoded(f"the image in row {row} of {path}", partial(bytes, content or b""))
                for row, content in enumerate(cells, start=1)
            ]
            cells = pd.Series(images, dtype=object)
    return [cells.rename(title)]
