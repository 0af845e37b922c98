"""Read the numbers of a sheet, whichever decimal mark it uses."""

import math
import re
from collections.abc import Callable

from scopefl.errors import InputError
from scopefl.matching.files.sheet import Row, Sheet

_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_GROUPING = {".": ", '\u2019", ",": ". '\u2019"}
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?"
        r"([eE][-+]?\d+)?"
    )
    for mark, groups in _GROUPING.items()
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}\u2212", ".-", groups) for mark, groups in _GROUPING.items()
}


def is_number(cell: str) -> bool:
    return any(number.fullmatch(cell) for number in _NUMBER.values())


def number_reader(sheet: Sheet, decimal: str | None) -> Callable[[Row, str], float]:
    """A function from a cell of this sheet to its value, which is NaN if the cell is blank."""
    if decimal not in (None, *_NUMBER):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    mark = decimal or _decimal_mark(sheet)

    def read(row: Row, cell: str) -> float:
        if _NUMBER[mark].fullmatch(cell):
            return float(cell.translate(_TO_PYTHON[mark]))
        if cell.lower() in _MISSING:
            return math.nan
        raise sheet.error(row, f"{cell!r} is not a number like 1234{mark}5: correct or clear it")

    return read


def _decimal_mark(sheet: Sheet) -> str:
    """The first cell that can be read only one way decides. 1,234 can be read in two."""
    doubtful = None
    for row in sheet.rows:
        for cell in row.cells[1:]:
            if "." not in cell and "," not in cell:
                continue
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]
            if len(marks) == 1:
                return marks[0]
            # Points group thousands only where semicolons separate cells.
            if marks and ("," in cell or sheet.delimiter == ";"):
                doubtful = doubtful or (row, cell)
    if doubtful:
        row, cell = doubtful
        raise sheet.error(
            row, f"{cell!r} may have a decimal mark or a thousands mark: pass --decimal . or ,"
        )
    return "."
