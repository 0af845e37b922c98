"""The names that a file gives to one side of a market, and references to them from other files."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from scopefl.matching.files.sheet import Row, Sheet

# Tools that treat identifiers as numbers write 7 as 7.0, or as 7,0.
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0")


def key(name: str) -> str:
    """The same for every spelling of one name."""
    number = _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name


class Roster:
    """Distinct names, each with the row of ``sheet`` on which it stands."""

    def __init__(self, kind: str, sheet: Sheet, named: Iterable[tuple[Row, str]]) -> None:
        self.kind, self.sheet = kind, sheet
        self.names: list[str] = []
        self._rows: list[Row] = []
        self._indices: dict[str, int] = {}
        for row, name in named:
            if not name:
                raise sheet.error(row, f"a {kind} has no name: fill in the empty cell")
            if (earlier := self.find(name)) is not None:
                first = self._rows[earlier].line
                where = "" if first == row.line else f", first on line {first}"
                raise sheet.error(row, f"{kind} {name!r} is named twice{where}: keep one")
            self._indices[key(name)] = len(self.names)
            self.names.append(name if key(name) == name else f"{key(name)}.0")
            self._rows.append(row)

    @classmethod
    def of_rows(cls, kind: str, sheet: Sheet) -> "Roster":
        return cls(kind, sheet, ((row, row.cells[0]) for row in sheet.rows))

    @classmethod
    def of_columns(cls, kind: str, sheet: Sheet) -> "Roster":
        return cls(kind, sheet, ((sheet.header, name) for name in sheet.header.cells[1:]))

    def find(self, name: str) -> int | None:
        index = self._indices.get(name)
        return self._indices.get(key(name)) if index is None else index

    def index(self, name: str, sheet: Sheet, row: Row) -> int:
        """The index of a name that stands on this row of another sheet."""
        index = self.find(name)
        if index is None:
            known = {other.casefold(): other for other in self.names[:10_000]}
            close = get_close_matches(name.casefold(), known, n=1)
            fix = f"did you mean {known[close[0]]!r}?" if close else "correct it, or add it there"
            raise sheet.error(row, f"{name!r} is not a {self.kind} in {self.sheet.path}: {fix}")
        return index

    def positions_in(self, other: "Roster") -> list[int]:
        """Where each of these names is in ``other``, which must have the same names."""
        named = zip(other.names, other._rows, strict=True)
        positions = {self.index(name, other.sheet, row): k for k, (name, row) in enumerate(named)}
        for index, (name, row) in enumerate(zip(self.names, self._rows, strict=True)):
            if index not in positions:
                message = f"{self.kind} {name!r} is missing from {other.sheet.path}: add it there"
                raise self.sheet.error(row, message)
        return [positions[index] for index in range(len(self.names))]
