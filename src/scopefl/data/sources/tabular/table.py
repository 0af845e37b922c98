"""A table of examples, whichever kind of file it came from, and a column of several tables."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Split
from scopefl.data.sources.pixels import Encoded
from scopefl.errors import InputError

# "None" is a word like any other, as in "side effects: none".
BLANKS = {"", "?", ".", "-", "\u2013", "\u2014", "na", "n/a", "#n/a", "<na>", "nan", "null"}
INFINITIES = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity", "\u221e")}

_ANSWERS = {"true", "false", "yes", "no"}


def is_blank(cell: str) -> bool:
    return cell.lower() in BLANKS


def python_number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return None


@dataclass(frozen=True)
class Table:
    """Cells indexed by line. A column holds numbers, text, lists of numbers or images.

    ``number`` reads a text, and gives None for a word. ``repeats`` has the first title of each
    column that was renamed, as its title was taken.
    """

    name: str
    cells: pd.DataFrame
    number: Callable[[str], float | None] = python_number
    titled: bool = True
    repeats: Mapping[str, str] = field(default_factory=dict)
    split: Split = "train"
    owner: str = ""

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame, **fields: Any) -> Self:
        """Call a second column ``x`` by the title ``x.1``, as pandas does."""
        given, seen, repeats = list(map(str, frame.columns)), Counter[str](), {}
        titles, taken = [], set(given)
        for first in given:
            title = first
            while seen[first] and title in taken:
                title, seen[first] = f"{first}.{seen[first]}", seen[first] + 1
            if title != first:
                repeats[title] = first
            seen[first] = seen[first] or 1
            taken.add(title)
            titles.append(title)
        return cls(name, frame.set_axis(titles, axis=1), repeats=repeats, **fields)

    @classmethod
    def of_frame(cls, name: str, frame: pd.DataFrame, nested: bool = False, **fields: Any) -> Self:
        """What is no number becomes text, but for lists and images if they may be ``nested``."""
        table = cls.of(name, frame.set_axis(range(1, len(frame) + 1)), **fields)
        cells = {
            title: column
            if column.dtype.kind in "iuf" or (nested and is_nested(column))
            else _as_text(column)
            for title, column in table.cells.items()
        }
        return replace(table, cells=pd.DataFrame(cells, table.cells.index))

    @property
    def titles(self) -> list[str]:
        return list(self.cells.columns)

    def find(self, given: str | None) -> str | None:
        """Return the title that a user means, whatever its case."""
        if given is None or given in self.cells:
            return given
        alike = [t for t in self.titles if t.strip().casefold() == given.strip().casefold()]
        return alike[0] if len(alike) == 1 else None

    def texts(self, title: str) -> NDArray[Any]:
        return Column.of(title, [self]).texts


def is_nested(column: "pd.Series[Any]") -> bool:
    filled = column.dropna() if column.dtype == object else ()
    return len(filled) > 0 and isinstance(next(iter(filled)), list | np.ndarray | Encoded)


def _as_text(column: "pd.Series[Any]") -> "pd.Series[Any]":
    return column.astype(str).mask(column.isna(), "")


@dataclass(frozen=True)
class Column:
    """The cells of one title in all the tables. ``numbers`` are NaN for words and blanks."""

    title: str
    tables: Sequence[Table]
    numbers: NDArray[np.float64]
    blank: NDArray[np.bool_]

    @classmethod
    def of(cls, title: str, tables: Sequence[Table]) -> Self:
        pieces = []
        for table in tables:
            cells = table.cells[title]
            if cells.dtype.kind in "iuf":
                numbers = cells.to_numpy(np.float64, na_value=np.nan)
                pieces.append((numbers, np.isnan(numbers)))
                continue
            if is_nested(cells):
                raise InputError(
                    f"the column {title!r:.40} of {table.name} holds lists or images, where one "
                    "number or name for each row is needed"
                )
            codes, texts = _distinct(cells)
            read = [np.inf if t.lower() in INFINITIES else table.number(t) for t in texts]
            blank = np.array(list(map(is_blank, texts)), bool)
            pieces.append((np.array(read, np.float64)[codes], blank[codes]))
        return cls(title, tables, *map(np.concatenate, zip(*pieces, strict=True)))

    @cached_property
    def texts(self) -> NDArray[Any]:
        columns = [table.cells[self.title] for table in self.tables]
        typed = [column.dtype.kind in "iuf" for column in columns]
        pieces = (_distinct(_as_text(c) if t else c) for c, t in zip(columns, typed, strict=True))
        texts = np.concatenate([distinct[codes] for codes, distinct in pieces])
        if len({column.dtype.kind for column in columns}) > 1 and any(typed):
            # One table's 1.0 is another's 1.
            numeric = np.isfinite(self.numbers)
            texts[numeric] = [repr(x).removesuffix(".0") for x in self.numbers[numeric].tolist()]
        return texts

    @property
    def worded(self) -> NDArray[np.bool_]:
        return np.asarray(np.isnan(self.numbers) & ~self.blank)

    @cached_property
    def words(self) -> NDArray[Any]:
        """A spreadsheet turns True into TRUE. In other words case may matter, as in Aa and aa."""
        codes, distinct = pd.factorize(self.texts)
        spellings = [text.lower() if text.lower() in _ANSWERS else text for text in distinct]
        return np.array(spellings, object)[codes]

    def error(self, rows: NDArray[np.bool_], problem: str) -> InputError:
        """Name the first of these rows."""
        row = at = int(rows.argmax())
        for table in self.tables:
            if at < len(table.cells):
                break
            at -= len(table.cells)
        return InputError(
            f"{self.texts[row]!r:.40} in the column {self.title!r:.40} {problem} "
            f"({table.name}, line {table.cells.index[at]})"
        )


def _distinct(cells: "pd.Series[Any]") -> tuple[NDArray[np.intp], NDArray[Any]]:
    codes, distinct = pd.factorize(cells)
    return codes, np.array([text.strip() for text in distinct], object)


def tell_each_other(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Whether two columns sort the rows into the same groups."""
    return tells(ours, theirs) and tells(theirs, ours)


def tells(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Whether rows that are equal in ``ours`` are always equal in ``theirs``."""
    codes, distinct = pd.factorize(ours, use_na_sentinel=False)
    others = pd.factorize(theirs, use_na_sentinel=False)[0]
    last = np.empty(len(distinct), np.intp)
    last[codes] = others
    return bool((last[codes] == others).all())
