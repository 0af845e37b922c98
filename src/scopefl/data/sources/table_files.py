"""Reading one file as a table: text, a workbook, Parquet, Arrow, JSON or ARFF."""

import csv
import json
import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from scopefl.data.columns import Nested, Table
from scopefl.data.limits import check_expansion, check_size
from scopefl.data.options import LEVELS, DataOptions
from scopefl.data.sources.files import OTHER_WAY, Files, Name, import_extra, suffix
from scopefl.data.sources.names import SPLIT_SUFFIXES
from scopefl.data.sources.pixels import ImageFile, is_image
from scopefl.errors import InputError
from scopefl.tables.cells import decimal_mark, is_number
from scopefl.tables.frames import read_frame
from scopefl.tables.loading import decode, load
from scopefl.tables.options import Advice, ReadOptions
from scopefl.tables.rows import HeaderTest, Row, words_above_numbers

MAX_TEXT_BYTES = 2 * 10**9

_ARROW = (".parquet", ".pq", ".arrow", ".feather")
_JSON = (".jsonl", ".ndjson", ".json")
_WORKBOOKS = (".xlsx", ".xlsm", ".xls", ".ods")
TABLE_SUFFIXES = (
    *(".csv", ".tsv", ".tab", ".psv", ".data", ".arff", ".jsonl", ".ndjson"),
    *(*_WORKBOOKS, *_ARROW, *SPLIT_SUFFIXES),
)
# In a folder, such a file is as likely to describe the data as to be it.
DOUBTFUL_SUFFIXES = (".txt", ".dat", ".json", "")

_ADVICE = Advice(
    header="set dataset.header=true",
    no_header="set dataset.header=false",
    delimiter="set dataset.delimiter to comma, semicolon, tab, space or pipe",
    decimal="set dataset.decimal to point or comma",
    encoding="name its encoding, such as dataset.encoding=cp1252 for Western Windows",
    too_large="save it as Parquet",
    not_a_table="save the table as CSV or Parquet",
)
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " ", "pipe": "|"}
_LIBSVM = re.compile(r"([^\s:,]+( +\d+:[^\s:,]+)+ *\n){2}")
_HIVE_FOLDER = re.compile(r"([^=]+)=(.*)")
_ATTRIBUTE = re.compile(r"""@attribute\s+(?:'([^']*)'|"([^"]*)"|([^\s{]+))\s*(\w*)""", re.I)
# A column of one value shrinks to almost nothing.
_MAX_RATIO = 10_000


def read_table_file(
    files: Files, name: Name, options: DataOptions, is_header: HeaderTest | None = None
) -> Table:
    """Read a file as its suffix says, with a column for each folder such as ``site=oslo``.

    Args:
        files: the files under the dataset's path.
        name: the one to read.
        options: how to read it.
        is_header: tells whether the first row of a text holds titles, if not ``header_verdict``.
    """
    path, ending = files.where(name), suffix(name)
    if ending in _ARROW:
        table = _read_arrow(path, files.read(name))
    elif ending in _JSON:
        table = _read_json(path, read_text(files, name, options))
    elif ending == ".arff":
        table = _read_arff(path, read_text(files, name, options))
    else:
        table = _read_delimited(files, name, options, is_header or partial(header_verdict, options))
    for title, value in hive_folders(name).items():
        if title not in table.cells:
            table = table.with_column(title, value)
    return table


def hive_folders(name: Name) -> dict[str, str]:
    """Return the columns that Hive, Spark and Arrow write as folders, such as ``site=oslo``."""
    matches = filter(None, map(_HIVE_FOLDER.fullmatch, name.parts[:-1]))
    return {unquote(m[1]): unquote(m[2]).replace("__HIVE_DEFAULT_PARTITION__", "") for m in matches}


def read_text(files: Files, name: Name, options: DataOptions) -> str:
    """Return a text file's content. One over the limit is refused by its size."""
    content = files.read(name, MAX_TEXT_BYTES, _ADVICE.too_large)
    return decode(files.where(name), content, _table_options(options))


def header_verdict(options: DataOptions, row: Row, below: Sequence[Row]) -> bool | None:
    """Say whether a row holds titles. One with a column that the user names does."""
    named = {name.strip().casefold() for name in (options.label, options.text) if name}
    if any(cell.casefold() in named and not is_number(cell) for cell in row.cells):
        return True
    if any(is_image(cell) for other in (row, *below[:1]) for cell in other.cells):
        return not any(map(is_image, row.cells))
    verdict = words_above_numbers(row, below)
    if verdict is not None:
        return verdict
    if is_pandas_header(row.cells) and (len(row.cells) > 10 or not row.cells[0]):
        return True
    # Such a table lacks the label either way, and the message on that should list its titles.
    needs_a_title = options.label not in LEVELS and not is_number(options.label or "")
    return True if needs_a_title and not any(map(is_number, row.cells)) else None


def is_pandas_header(cells: Sequence[str]) -> bool:
    """Return whether the cells count from 0, as pandas titles the columns of an array."""
    numbered = list(cells[1:] if not cells[0] else cells)
    return numbered == [str(number) for number in range(len(numbered))]


def _table_options(options: DataOptions) -> ReadOptions:
    return ReadOptions(
        header=options.header,
        delimiter=_DELIMITERS.get(options.delimiter or "", options.delimiter),
        decimal={"point": ".", "comma": ",", None: None}[options.decimal],
        encoding=options.encoding,
        default_sheet=options.sheet or "data",
        max_bytes=MAX_TEXT_BYTES,
        advice=_ADVICE,
    )


def _read_delimited(files: Files, name: Name, options: DataOptions, is_header: HeaderTest) -> Table:
    """Read delimited text or a workbook's sheet, with the one table reader."""
    path, settings = files.where(name), _table_options(options)
    has_sheet = options.sheet and suffix(name) in _WORKBOOKS and path.is_file()
    content = files.read(name, MAX_TEXT_BYTES, _ADVICE.too_large)
    document = load(f"{path}:{options.sheet}" if has_sheet else path, settings, content)
    del content
    if _LIBSVM.match(document.text[:1_000_000]):
        raise InputError(
            f"{path} is in LIBSVM's sparse format, which sklearn.datasets.load_svmlight_file "
            f"reads. {OTHER_WAY}"
        )
    names = [name for name in (options.client, options.text, *options.id) if name]
    frame = read_frame(document, settings, is_header, names)
    table = Table.of(frame.name, frame.cells, has_header=frame.has_header, decimal=frame.decimal)
    if frame.decimal == ",":
        return table
    # A word among numbers, such as a unit, keeps a column as text, with its commas unexamined.
    with_commas = []
    for title in set(table.titles) - {table.find(name) for name in names}:
        if table.cells[title].dtype.kind != "f":
            texts = table.distinct(title)[1]
            numbers = list(filter(is_number, texts))
            if 2 * len(numbers) >= len(texts) and any("," in number for number in numbers):
                with_commas += numbers
    decimal = decimal_mark(with_commas, frame.name, ",", settings)
    return replace(table, decimal=decimal)


def _read_arrow(path: Path, content: bytes) -> Table:
    """Read Parquet, Feather, or the stream that Hugging Face's ``save_to_disk`` writes."""
    arrow, parquet = import_extra("pyarrow", path), import_extra("pyarrow.parquet", path)
    buffer = arrow.BufferReader(content)
    try:
        if content.startswith(b"PAR1"):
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
        # Without the metadata an index is a column, as it may hold the labels or the owners.
        table = table.replace_schema_metadata()
        frame = table.to_pandas(use_threads=False, integer_object_nulls=True)
    except InputError:
        raise
    except (arrow.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{path} is truncated or damaged, and no whole Parquet or Arrow file ({error}); fetch "
            "it again"
        ) from error
    return _typed_table(path, frame, has_strings=True)


def _read_json(path: Path, text: str) -> Table:
    """Read an object for each example: on a line each, or in one list."""
    lines = [line for line in text.split("\n") if line.strip()]
    has_lines = len(lines) > 1 and all(line.rstrip().endswith("}") for line in lines[:2])
    try:
        records = [json.loads(line) for line in lines] if has_lines else json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not whole JSON: {error}") from error
    if isinstance(records, dict) and all(map(is_image, records)):
        records = [{"file": name, "label": label} for name, label in records.items()]
    elif isinstance(records, dict) and ".json" not in path.suffixes:
        records = [records]
    if not (isinstance(records, list) and records and all(isinstance(x, dict) for x in records)):
        raise InputError(
            f'{path} is JSON, but neither a list of examples such as {{"a": 1, "label": 0}} nor '
            f"in LEAF's form. {OTHER_WAY}"
        )
    check_size(8 * len(records) * len({key for record in records for key in record}), path)
    return _typed_table(path, pd.DataFrame(records, dtype=object), has_strings=False)


def _read_arff(path: Path, text: str) -> Table:
    """Read dense ARFF. SciPy's reader refuses text columns, and NSL-KDD's uneven spaces."""
    titles: list[str] = []
    rows: dict[int, list[str]] | None = None
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if not line or line.startswith("%"):
            continue
        attribute = _ATTRIBUTE.match(line) if rows is None else None
        if line.startswith("{") or (attribute and attribute[4].lower() == "relational"):
            raise InputError(f"{path} is sparse or relational ARFF. {OTHER_WAY}")
        if rows is not None:
            # ARFF has one mark for a blank, so that NA is a name.
            rows[number] = ["" if cell.strip() == "?" else cell for cell in _arff_cells(line)]
            if len(rows[number]) != len(titles):
                raise InputError(
                    f"the row has {len(rows[number])} cells for {len(titles)} attributes ({path}, "
                    f"line {number})"
                )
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
    dialect: dict[str, Any] = {"quotechar": min(quotes, key=line.index), "escapechar": "\\"}
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True, **dialect))
    except csv.Error:
        return []


def _typed_table(path: Path, frame: pd.DataFrame, has_strings: bool) -> Table:
    """Return a frame as a table. If the file ``has_strings`` as a type, they are never numbers."""
    if frame.empty:
        raise InputError(f"{path} is empty")
    columns = [
        each for title, cells in frame.items() for each in _flatten_column(path, str(title), cells)
    ]
    if has_strings:
        is_text = [pd.api.types.infer_dtype(column) == "string" for column in columns]
        columns = [c.astype("category") if t else c for c, t in zip(columns, is_text, strict=True)]
    return Table.of_frame(str(path), pd.concat(columns, axis=1))


def _flatten_column(path: Path, title: str, cells: "pd.Series[Any]") -> "list[pd.Series[Any]]":
    """Return a column of objects as a column for each key, and one of bytes as text or images."""
    first = next(iter(cells.dropna()), None) if cells.dtype == object else None
    if isinstance(first, dict) and first:
        inner = pd.DataFrame([c if isinstance(c, dict) else {} for c in cells], dtype=object)
        if set(inner.columns) == {"bytes", "path"}:  # An image, as Hugging Face stores it.
            has_bytes = inner["bytes"].notna().any()
            return _flatten_column(path, title, inner["bytes" if has_bytes else "path"])
        return [
            each for key in inner for each in _flatten_column(path, f"{title}.{key}", inner[key])
        ]
    if isinstance(first, bytes):
        try:
            cells = cells.map(bytes.decode, na_action="ignore")
        except UnicodeError:
            images = [
                Nested(ImageFile(f"the image in row {row} of {path}", partial(bytes, content)))
                if isinstance(content, bytes)
                else None
                for row, content in enumerate(cells, start=1)
            ]
            cells = pd.Series(images, dtype=object)
    return [cells.rename(title)]
