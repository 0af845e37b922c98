"""Turn a text file, or one sheet of a workbook, into text."""

import json
import re
import subprocess
import sys
import unicodedata
from dataclasses import dataclass
from pathlib import Path

import charset_normalizer

from scopefl.errors import InputError
from scopefl.system.messages import note, warn
from scopefl.tables.options import ReadOptions

_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")

_WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_PICKLE = re.compile(rb"\x80[\x02-\x05]|\([dl]p0\r?\n|[}\]]q\0")
_OTHER_NOTATIONS = (".json", ".yaml", ".yml", ".toml", ".xml", ".html", ".htm")
_NO_TABLE = re.compile(r"""\s*(?:[\[{]\s*["'\[{]|<[?!]|<html|<table|version https://git-lfs)""")
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060]")
_ODD_SPACES = re.compile("[\u00a0\u2007\u2009\u202f]")


@dataclass(frozen=True)
class Document:
    """The text of a table, and the ``name`` that messages give it. A sheet's text is CSV."""

    name: str
    text: str
    is_sheet: bool = False


def load(path: str | Path, options: ReadOptions, data: bytes | None = None) -> Document:
    """Read a text file, or one sheet of a workbook.

    Args:
        path: The file, or ``FILE:SHEET``.
        options: The encoding, the size limit and the sheet to prefer.
        data: The file's bytes, if the caller has them already, as from an archive.

    Returns:
        The text, to pass to ``read_table`` or ``read_frame``.
    """
    file, sheet = split_sheet(path)
    if data is None:
        data = read_bytes(file, options)
    _check_size(file, len(data), options)
    if data.startswith(_WORKBOOK_SIGNATURES):
        return _load_sheet(file, data, sheet, options)
    if sheet is not None:
        raise InputError(f"{file} is not a workbook, so it has no sheet {sheet!r}")
    text = decode(file, data, options)
    if file.suffix.lower() in _OTHER_NOTATIONS or _NO_TABLE.match(text):
        raise InputError(
            f"{file} is not a table in text or a workbook, as it starts with "
            f"{text[:100].strip()[:30]!r}: {options.advice.not_a_table}"
        )
    return Document(str(file), text)


def split_sheet(path: str | Path) -> tuple[Path, str | None]:
    """Return the file and the sheet that ``FILE:SHEET`` names. A plain path has no sheet."""
    book, _, sheet = str(path).rpartition(":")
    if Path(book).is_file() and not Path(path).exists():
        return Path(book), sheet
    return Path(path), None


def read_bytes(path: Path, options: ReadOptions) -> bytes:
    """Return a file's bytes. One over the limit is refused by its size, before it is read."""
    try:
        _check_size(path, path.stat().st_size, options)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            data = file.read() if path.is_file() else file.read(options.max_bytes + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    _check_size(path, len(data), options)
    return data


def _check_size(name: str | Path, size: int, options: ReadOptions) -> None:
    """Refuse a file of ``size`` bytes if that is over the limit."""
    if size > options.max_bytes:
        limit = f"{options.max_bytes / 10**6:,g} MB"
        raise InputError(f"{name} is over the limit of {limit}: {options.advice.too_large}")


def decode(name: str | Path, data: bytes, options: ReadOptions) -> str:
    """Turn bytes into text: as Unicode if they are, and otherwise by ``options.encoding``.

    Args:
        name: What errors call the file.
        data: Its bytes.
        options: The encoding, and the advice to give without one.

    Returns:
        The text, as ``plain_text`` spells it, with a line feed for each line ending.
    """
    advice = options.advice
    if _PICKLE.match(data):
        raise InputError(
            f"{name} is a Python pickle, which is never opened here, as it can run any code. If "
            f"you trust its source, load it with pandas.read_pickle, and {advice.not_a_table}"
        )
    # Nearly any bytes are valid UTF-16, but real UTF-16 has a zero byte in each line ending.
    has_zeros = b"\0" in data
    match = charset_normalizer.from_bytes(
        data, cp_isolation=_WIDE_ENCODINGS if has_zeros else ["utf_8"], threshold=100.0
    ).best()
    if has_zeros and (match is None or not re.search("[\r\n]", str(match)) or "\0" in str(match)):
        raise InputError(f"{name} is not a text file or a workbook: {advice.not_a_table}")
    if match is None and options.encoding is None:
        raise InputError(f"{name} is not UTF-8 or other Unicode text: {advice.encoding}")
    try:
        text = data.decode(str(options.encoding)) if match is None else str(match)
    except LookupError:
        raise InputError(f"{options.encoding!r} is no encoding: try cp1252 or shift_jis") from None
    except UnicodeError:
        raise InputError(f"{name} is not {options.encoding} text: {advice.encoding}") from None
    return plain_text(text).replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def plain_text(text: str) -> str:
    """Drop invisible marks, and give spaces and accented letters one spelling each."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", _ODD_SPACES.sub(" ", _INVISIBLE.sub("", text)))


def _load_sheet(path: Path, data: bytes, sheet: str | None, options: ReadOptions) -> Document:
    # calamine allocates every cell between a sheet's corners, and aborts the process if it cannot.
    # A file of 2 kB can ask for gigabytes that way, so a process of its own does the reading.
    program = Path(__file__).with_name("sheet_to_csv.py")
    request = json.dumps([sheet, options.default_sheet, options.decimal or "."])
    result = subprocess.run(
        [sys.executable, "-P", program, request], input=data, capture_output=True
    )
    if result.returncode:
        raise InputError(
            f"{path} is damaged, or needs too much memory, as it does when a cell lies far from "
            "the table: copy the table to a new workbook, or save the table as CSV"
        )
    answer = json.loads(result.stdout)
    if "error" in answer:
        raise InputError(f"{path} {answer['error']}")
    first, *others = answer["candidates"]
    name = f"{path}:{first}" if answer["has_others"] else str(path)
    if others and not options.takes_first_sheet:
        names = ", ".join(map(repr, answer["candidates"]))
        raise InputError(f"{path} has the sheets {names}: choose one, such as {name}")
    if others:
        warn(f"read {name}, the first of its sheets. For another, write {path}:{others[0]}")
    elif answer["has_others"] and first.casefold() != (sheet or options.default_sheet).casefold():
        note(f"Read {name}, the only sheet with a table.")
    return Document(name, plain_text(answer["text"]), is_sheet=True)
