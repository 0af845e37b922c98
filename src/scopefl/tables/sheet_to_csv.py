"""A program that takes a workbook on stdin, and prints one of its sheets as CSV inside JSON."""

import csv
import io
import json
import re
import sys
import zipfile
from contextlib import suppress
from xml.etree import ElementTree

import python_calamine as calamine

MAX_UNPACKED_BYTES = 250_000_000
MAX_CELLS = 5_000_000
MAX_CHARACTERS = 50_000_000
MAX_MEMORY_BYTES = 1_000_000_000

_SAVE_AS_CSV = "save the table as CSV"
# An error other than #N/A, or a formula without a saved value. calamine reads both as blank.
_NO_VALUE = re.compile(
    rb'<c r="(\w+)"(?:[^<>]*t="e"[^<>]*>(?:<f[^<]*(?:</f>)?)?<v>#(?!N/A)'
    rb'|[^<>]*(?<!t="str")><f>[^<>]*</f>(?:<v ?/>|<v></v>|</c>))'
)


class RefusalError(Exception):
    """Why the workbook is not read. The message follows the file's name."""


def _convert(data: bytes, wanted: str | None, default: str, decimal: str) -> object:
    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
    if archive and sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
        limit = f"{MAX_UNPACKED_BYTES // 10**6} MB"
        raise RefusalError(f"unpacks to over the limit of {limit}: {_SAVE_AS_CSV}")
    book = calamine.load_workbook(io.BytesIO(data))
    sheets = _candidates(book, wanted, default)
    sheet = sheets[0]
    if sheet.height * sheet.width > MAX_CELLS:
        raise RefusalError(
            f"spans {sheet.height:,} rows and {sheet.width:,} columns, over the limit of "
            f"{MAX_CELLS:,} cells: look for a stray cell, or {_SAVE_AS_CSV}"
        )
    if archive and "xl/workbook.xml" in archive.namelist():
        _require_values(archive, sheet.name)
    text = _as_csv(sheet, decimal)
    names = [each.name for each in sheets]
    return {"candidates": names, "has_others": len(book.sheet_names) > 1, "text": text}


def _candidates(
    book: calamine.CalamineWorkbook, wanted: str | None, default: str
) -> list[calamine.CalamineSheet]:
    """Return the sheet that is asked for, else the default one, else all that have a table."""
    for name in book.sheet_names:
        if name.casefold() == (wanted or default).casefold():
            return [book.get_sheet_by_name(name)]
    if wanted:
        names = ", ".join(map(repr, book.sheet_names))
        raise RefusalError(f"has no sheet {wanted!r}: it has {names}")
    visible = [
        book.get_sheet_by_name(sheet.name)
        for sheet in book.sheets_metadata
        if sheet.typ == calamine.SheetTypeEnum.WorkSheet
        and sheet.visible == calamine.SheetVisibleEnum.Visible
    ]
    filled = [sheet for sheet in visible if sheet.start is not None]
    # Beside a wider sheet, one with a single row or column holds notes.
    tables = [sheet for sheet in filled if min(sheet.height, sheet.width) > 1] or filled
    if not tables:
        raise RefusalError("is empty")
    return tables


def _require_values(archive: zipfile.ZipFile, name: str) -> None:
    """Refuse a sheet of an .xlsx file in which a cell has lost its value."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    attributes = next(sheet.attrib for sheet in sheets if sheet.get("name") == name)
    link = next(value for key, value in attributes.items() if key.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
    found = _NO_VALUE.search(archive.read(target[1:] if target[0] == "/" else f"xl/{target}"))
    if found:
        raise RefusalError(
            f"has an error such as #REF!, or a formula that was never calculated, in cell "
            f"{found[1].decode()} of sheet {name!r}: correct or empty it, and save the workbook"
        )


def _as_csv(sheet: calamine.CalamineSheet, decimal: str) -> str:
    def as_text(value: object) -> str:
        if isinstance(value, float):
            return str(int(value)) if value.is_integer() else repr(value).replace(".", decimal)
        return str(value)

    top, left = sheet.start or (0, 0)
    rows = [[as_text(value) for value in row] for row in sheet.to_python()]
    if sum(len(cell) for row in rows for cell in row) > MAX_CHARACTERS:
        raise RefusalError(f"holds over the limit of {MAX_CHARACTERS:,} characters")
    # A cell that is merged downwards belongs to each of its rows.
    for (first, column), (last, _) in sheet.merged_cell_ranges or []:
        if first >= top and 0 <= column - left < sheet.width:
            for row in rows[first - top : last - top + 1]:
                if any(row):
                    row[column - left] = rows[first - top][column - left]
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return "\n" * top + text.getvalue()


def _main() -> None:
    if sys.platform == "linux":
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        # This fails only under a limit that is lower already.
        with suppress(ValueError):
            resource.setrlimit(resource.RLIMIT_AS, (MAX_MEMORY_BYTES, MAX_MEMORY_BYTES))
    try:
        answer = _convert(sys.stdin.buffer.read(), *json.loads(sys.argv[1]))
    except RefusalError as error:
        answer = {"error": str(error)}
    except calamine.PasswordError:
        answer = {"error": "has a password: save a copy without one"}
    except (calamine.CalamineError, zipfile.BadZipFile):
        answer = {"error": f"is not a text file or a sound workbook: unpack it, or {_SAVE_AS_CSV}"}
    print(json.dumps(answer))


if __name__ == "__main__":
    _main()
