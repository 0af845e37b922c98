"""Write text into a table so that a spreadsheet does not run it as a formula."""

import re

_FORMULA = re.compile(r"[=+\-@\t\r]")
_SIGNED_NUMBER = re.compile(r"[-+]\d+(\.\d+)?")


def as_cell(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def as_name_cell(name: str) -> str:
    """Do the same for a name, but leave one such as -1, which is no formula, as it is."""
    return name if _SIGNED_NUMBER.fullmatch(name) else as_cell(name)


def guarded(name: str) -> str:
    """Return a name as a cell that ``unguarded`` can read back. So '=1 gets an apostrophe too."""
    return f"'{name}" if _needs_guard(name) else name


def unguarded(cell: str) -> str:
    """Return the name that ``guarded`` wrote. Any other apostrophe is part of the name."""
    return cell[1:] if cell.startswith("'") and _needs_guard(cell[1:]) else cell


def _needs_guard(name: str) -> bool:
    bare = name.lstrip("'")
    return as_name_cell(bare) != bare
