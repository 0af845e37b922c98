"""The names of a market's clients and servers, and the faults found in checking them."""

import re
from collections import defaultdict
from collections.abc import Container, Iterable
from difflib import get_close_matches

from scopefl.errors import InputError

MAX_FAULTS = 1_000

NO_TIES_IN_LISTS = (
    "a list takes one name in each cell, and no ties: to tie two, give them the same rank in a "
    "grid, or in a row for each choice"
)

# Tools that treat identifiers as numbers write 7 as 7.0, or as 7,0.
_WHOLE_NUMBER = re.compile(r"(\d+)[.,]0")
_BETWEEN_NAMES = re.compile(r"\s*[;,|/+&=~]\s*|\s+(?:and|or)\s+")
_MOST_NAMES_COMPARED = 10_000
_MOST_SUGGESTIONS = 100


def name_key(name: str) -> str:
    """Return the form in which names are compared, so that 7.0 is the same name as 7."""
    number = name.endswith("0") and _WHOLE_NUMBER.fullmatch(name)
    return number[1] if number else name


def holds_several(cell: str, known: Container[str]) -> bool:
    """Return whether a cell holds more than one known name, as "Hill/Mill" does."""
    return any(
        sum(name_key(part.strip("(){}[]'\" ")) in known for part in parts) > 1
        for parts in (_BETWEEN_NAMES.split(cell), cell.split())
    )


class Faults:
    """What is wrong with a market's files, gathered so that one error lists it all."""

    def __init__(self) -> None:
        self.count = 0
        self._lines: dict[tuple[str, str], set[int]] = defaultdict(set)
        self._advice: dict[str, None] = {}

    def add(self, file: str, line: int, message: str, advice: str = "") -> None:
        """Record a fault. ``advice`` serves many faults, and so is given once, after the last."""
        self._lines[file, message].add(line)
        self._advice[advice] = None
        self.count += 1
        if self.count >= MAX_FAULTS:
            self._advice[f"The search stopped at {MAX_FAULTS:,} faults."] = None
            self.raise_if_any()

    def raise_if_any(self) -> None:
        """Raise one error for all the faults so far, each with all the lines that have it."""
        faults = sorted((file, sorted(lines), text) for (file, text), lines in self._lines.items())
        texts = []
        for file, lines, text in faults:
            word = "lines" if len(lines) > 1 else "line"
            texts.append(f"{text} ({file}, {word} {', '.join(map(str, lines))})")
        if len(texts) > 1:
            texts = [f"the files have {len(texts):,} faults:", *(f"  {text}" for text in texts)]
        if texts:
            raise InputError("\n".join([*texts, *filter(None, self._advice)]))


class Roster:
    """The distinct names that one file gives to one side, each with the line of its first use."""

    def __init__(self, kind: str, file: str, faults: Faults) -> None:
        self.kind, self.file, self.faults = kind, file, faults
        self.names: list[str] = []
        self.lines: list[int] = []
        self.indices: dict[str, int] = {}

    def mention(self, name: str, line: int) -> int:
        """Return the index of a name, which is added if it is new."""
        if name in self.indices:
            return self.indices[name]
        index = self.indices.setdefault(name_key(name), len(self.names))
        if index == len(self.names):
            self.names.append(name if name_key(name) == name else f"{name_key(name)}.0")
            self.lines.append(line)
        return index

    def declare(self, name: str, line: int, advice: str = "") -> int | None:
        """Add a name that has to be new, and return its index. Otherwise record a fault."""
        earlier = self.indices.get(name_key(name))
        if not name:
            self.faults.add(self.file, line, f"a {self.kind} has no name: fill in the empty cell")
        elif earlier is None:
            return self.mention(name, line)
        else:
            where = "" if self.lines[earlier] == line else f", first on line {self.lines[earlier]}"
            message = (
                f"{self.kind} {name!r} is named twice{where}: keep the one that counts or, "
                f"if these are two {self.kind}s, name them apart"
            )
            self.faults.add(self.file, line, message, advice)
        return None

    def find(self, name: str, file: str, lines: Iterable[int], advice: str = "") -> int | None:
        """Return the index of a name from another file. If it is unknown, record a fault."""
        index = self.indices.get(name_key(name))
        if index is None:
            message = f"{name!r} is not a {self.kind} in {self.file}: {self._suggest(name)}"
            for line in lines:
                self.faults.add(file, line, message, advice)
        return index

    def find_all(self, other: "Roster") -> list[int | None]:
        """Return the index that each name of another roster has here."""
        named = zip(other.names, other.lines, strict=True)
        return [self.find(name, other.file, [line]) for name, line in named]

    def require_in(self, other: "Roster", advice: str = "") -> None:
        """Record a fault for each name that another roster lacks."""
        for name, line in zip(self.names, self.lines, strict=True):
            if name_key(name) not in other.indices:
                message = f"{self.kind} {name!r} is missing from {other.file}"
                self.faults.add(self.file, line, message, advice)

    def _suggest(self, name: str) -> str:
        """Return the advice for an unknown name, with the names that may have been meant."""
        if holds_several(name, self.indices) or name_key(name.strip("(){}")) in self.indices:
            return NO_TIES_IN_LISTS
        if self.faults.count < _MOST_SUGGESTIONS:
            # Room 12 is no misspelling of Room 13.
            digits = re.findall(r"[1-9]\d*", name)
            known = {
                other.casefold(): other
                for other in self.names[:_MOST_NAMES_COMPARED]
                if re.findall(r"[1-9]\d*", other) == digits
            }
            for other in known.values():
                if other.lstrip("0") == name.lstrip("0"):
                    return f"did you mean {other!r}? A spreadsheet drops the zeros before a number"
            close = get_close_matches(name.casefold(), known, n=3, cutoff=0.75)
            if close:
                return f"did you mean {' or '.join(repr(known[other]) for other in close)}?"
        return "check that both files spell it the same"
