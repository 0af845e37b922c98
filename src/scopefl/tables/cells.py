"""What a cell holds: a blank, a number with either decimal mark, or text."""

import math
import re
from collections.abc import Iterable

from scopefl.errors import InputError
from scopefl.tables.options import ReadOptions

# In lower case. "None" is a word like any other, as in "side effects: none".
BLANKS = frozenset(
    ["", "?", ".", "-", "--", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "null"]
)

_THOUSANDS_MARKS = {".": ", '\u2019", ",": ". '\u2019"}
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?=[{mark}]?\d)(\d*|[1-9]\d{{0,2}}([{groups}]\d{{3}})+)([{mark}]\d*)?"
        r"([eE][-+]?\d+)?"
    )
    for mark, groups in _THOUSANDS_MARKS.items()
}
_TO_PYTHON = {
    mark: str.maketrans(f"{mark}\u2212", ".-", groups) for mark, groups in _THOUSANDS_MARKS.items()
}


def is_blank(cell: str) -> bool:
    """Return whether a cell is empty, or is what R, pandas or a person writes for a blank."""
    return cell.lower() in BLANKS


def is_number(cell: str) -> bool:
    """Return whether a cell is a number, with either decimal mark."""
    return bool(_NUMBER["."].fullmatch(cell) or _NUMBER[","].fullmatch(cell))


def is_infinity(cell: str) -> bool:
    """Return whether a cell says "inf" or "Infinity", which ``to_number`` takes for text."""
    return cell.lstrip("+-").lower() in ("inf", "infinity", "\u221e")


def to_number(cell: str, decimal: str) -> float | None:
    """Return a cell's value under this decimal mark: NaN for a blank, and None for text."""
    if _NUMBER[decimal].fullmatch(cell):
        return float(cell.translate(_TO_PYTHON[decimal]))
    return math.nan if is_blank(cell) else None


def decimal_mark(cells: Iterable[str], name: str, delimiter: str, options: ReadOptions) -> str:
    """Return the decimal mark of a table's numbers, or ask for it if they do not show it.

    Args:
        cells: The cells that hold numbers. Any others are passed over.
        name: What errors call the table.
        delimiter: The table's delimiter. Points group thousands only beside semicolons.
        options: The mark that the user gave, if any, and the advice to give without one.

    Returns:
        "." or ",".
    """
    if options.decimal:
        return options.decimal
    plain: dict[str, str] = {}
    doubtful = []
    for cell in dict.fromkeys(cells):
        if "." in cell or "," in cell:
            marks = [mark for mark, number in _NUMBER.items() if number.fullmatch(cell)]
            if len(marks) == 1:
                plain.setdefault(marks[0], cell)
            elif marks and ("," in cell or delimiter == ";"):
                doubtful.append(cell)
    if len(plain) == 2:
        raise InputError(
            f"{name} has numbers with both decimal marks, {plain['.']!r} and {plain[',']!r}: "
            "write them all one way"
        )
    if "," in plain and len(plain[","].partition(",")[2]) != 3:
        # Whoever writes 12,5 writes 1,2 and not 1,200, so that may well be 1200.
        doubtful = [cell for cell in doubtful if "," in cell and cell.endswith("0")]
    elif plain:
        doubtful = []
    if doubtful:
        raise InputError(
            f"{doubtful[0]!r} in {name} may have a decimal mark or a thousands mark: "
            f"{options.advice.decimal}"
        )
    return next(iter(plain), ".")
