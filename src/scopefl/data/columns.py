"""A table of examples, whichever kind of file it came from, and a column of several tables."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from scopefl.data.corpus import Split
from scopefl.errors import InputError
from scopefl.system.messages import some
from scopefl.tables.cells import is_blank, is_infinity, to_number

_ANSWERS = {"true", "false", "yes", "no"}
_MOST_TITLES_SHOWN = 60


@dataclass(frozen=True)
class Nested:
    """Marks a cell that holds a whole input: an array, or an image that is not decoded yet."""

    value: Any


@dataclass(frozen=True)
class Table:
    """A table whose columns hold numbers, text or ``Nested`` cells.

    Attributes:
        name: what a message calls the table.
        cells: indexed by line. The text of a categorical column is never read as a number.
        decimal: the decimal mark of the numbers in its columns of text.
        is_typed: the source tells numbers from text, so the label "01" is a name.
        repeats: the first title of each column that was renamed, as its title was taken.
    """

    name: str
    cells: pd.DataFrame
    decimal: str = "."
    has_header: bool = True
    is_typed: bool = False
    repeats: Mapping[str, str] = field(default_factory=dict)
    split: Split = "train"
    owner: str = ""

    @classmethod
    def of(cls, name: str, frame: pd.DataFrame, **fields: Any) -> Self:
        """Return a table with distinct titles: a second ``x`` is ``x.1``, as in pandas."""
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
    def of_frame(cls, name: str, frame: pd.DataFrame, **fields: Any) -> Self:
        """Return a typed table of any data frame. What is no number or list becomes text."""
        table = cls.of(name, frame.set_axis(range(1, len(frame) + 1)), is_typed=True, **fields)
        cells = {title: _normalised(column) for title, column in table.cells.items()}
        return replace(table, cells=pd.DataFrame(cells, table.cells.index))

    @property
    def titles(self) -> list[str]:
        return list(self.cells.columns)

    def __len__(self) -> int:
        return len(self.cells)

    def find(self, given: str | None) -> str | None:
        """Return the title that a user means, whatever its case, or None if there is none."""
        if given is None or given in self.cells:
            return given
        alike = [t for t in self.titles if t.strip().casefold() == given.strip().casefold()]
        return alike[0] if len(alike) == 1 else None

    def require(self, key: str, given: str | None) -> str:
        """Return the title that ``dataset.KEY`` names, or raise an error that lists the titles."""
        title = self.find(given)
        if title is None:
            raise InputError(self.lacking(key, given))
        return title

    def lacking(self, key: str, given: str | None) -> str:
        """Return the message that ``dataset.KEY`` is unset or names no column."""
        problem = f"needs dataset.{key}=COLUMN"
        if given:
            problem = f"has no column {given!r} for dataset.{key}"
        if self.has_header:
            return (
                f"{self.name} {problem}. Its columns are: {some(self.titles, _MOST_TITLES_SHOWN)}"
            )
        cells = (f"{title} ({self.texts(title)[0]:.20})" for title in self.titles)
        listed = some(cells, _MOST_TITLES_SHOWN)
        return f"{self.name} {problem}. Without a header, they are numbered: {listed}"

    def is_nested(self, title: str) -> bool:
        """Return whether a column holds lists or images."""
        column = self.cells[title]
        return column.dtype == object and isinstance(next(iter(column.dropna()), None), Nested)

    def texts(self, title: str) -> NDArray[Any]:
        """Return a column as text, in which a typed blank is empty."""
        codes, texts = self.distinct(title)
        return texts[codes]

    def distinct(self, title: str) -> tuple[NDArray[np.intp], NDArray[Any]]:
        """Return each cell's position among a column's distinct texts, and those texts."""
        if self.is_nested(title):
            raise InputError(
                f"the column {title!r:.40} of {self.name} holds lists or images, where one number "
                "or name for each row is needed"
            )
        codes, values = pd.factorize(self.cells[title])
        texts = [str(value).strip() for value in values]
        if self.cells[title].dtype.kind == "f":
            texts = [text.removesuffix(".0") for text in texts]
        # A null has the code -1.
        return codes, np.array([*texts, ""], object)

    def select(self, rows: Any) -> "Table":
        """Return the table with only the rows that a mask or a slice chooses."""
        return replace(self, cells=self.cells[rows])

    def with_column(self, title: str, cells: Any) -> "Table":
        """Return the table with one more column, or with other cells under a title."""
        column = pd.Series(cells, self.cells.index, getattr(cells, "dtype", object), title)
        others = self.cells.drop(columns=title, errors="ignore")
        return replace(self, cells=pd.concat([others, column], axis=1))


def _normalised(column: "pd.Series[Any]") -> "pd.Series[Any]":
    """Return a data frame's column as numbers, ``Nested`` cells or text."""
    if column.dtype.kind in "iuf":
        return column
    cells = column.astype(object)
    kind = pd.api.types.infer_dtype(cells.dropna())
    # Whole numbers beside a null stay whole, as a float would round a large id.
    if kind == "integer" and all(abs(number) < 2**63 for number in cells.dropna()):
        return cells.astype("Int64")
    if kind in ("floating", "mixed-integer-float", "decimal"):
        return cells.astype(np.float64)
    if isinstance(next(iter(cells.dropna()), None), Nested | list | np.ndarray):
        return cells.map(lambda c: c if isinstance(c, Nested) else Nested(c), na_action="ignore")
    texts = cells.astype(str).astype(object).mask(cells.isna(), "")
    return texts.astype("category") if isinstance(column.dtype, pd.CategoricalDtype) else texts


@dataclass(frozen=True)
class Column:
    """The cells of one title in several tables. ``numbers`` are NaN for words and blanks."""

    title: str
    tables: Sequence[Table]
    numbers: NDArray[np.float64]
    blank: NDArray[np.bool_]

    @classmethod
    def of(
        cls,
        title: str,
        tables: Sequence[Table],
        missing: Collection[str] | None = None,
        as_typed: bool = False,
    ) -> Self:
        """Read a column's numbers and blanks.

        Args:
            title: the column's title in all the tables.
            tables: the tables, in the order of their rows.
            missing: more cells that stand for a blank, such as -999.
            as_typed: in a typed table, text stays text even where it looks like a number.
        """
        pieces = [_numbers_and_blanks(table, title, as_typed) for table in tables]
        numbers, blank = (np.concatenate(each) for each in zip(*pieces, strict=True))
        column = cls(title, tables, numbers, blank)
        if not missing:
            return column
        values = [to_number(mark, ".") for mark in missing]
        marked = pd.Index(column.texts).isin(missing)
        marked |= np.isin(numbers, [value for value in values if value is not None])
        return cls(title, tables, np.where(marked, np.nan, numbers), blank | marked)

    @cached_property
    def texts(self) -> NDArray[Any]:
        return np.concatenate([table.texts(self.title) for table in self.tables])

    @property
    def is_word(self) -> NDArray[np.bool_]:
        """Which cells are neither a number nor a blank."""
        return np.asarray(np.isnan(self.numbers) & ~self.blank)

    @cached_property
    def words(self) -> NDArray[Any]:
        """The texts, with true, false, yes and no in lower case, as spreadsheets change theirs."""
        codes, distinct = pd.factorize(self.texts)
        spellings = [text.lower() if text.lower() in _ANSWERS else text for text in distinct]
        return np.array(spellings, object)[codes]

    def error(self, rows: NDArray[np.bool_], problem: str) -> InputError:
        """Return an error that gives the cell, the file and the line of the first of these rows."""
        row = int(rows.argmax())
        return InputError(
            f"{self.texts[row]!r:.40} in the column {self.title!r:.40} {problem} "
            f"({place_of(self.tables, row)})"
        )


def place_of(tables: Sequence[Table], row: int) -> str:
    """Return the file and the line of a row, which is counted through all the tables."""
    for table in tables:
        if row < len(table):
            break
        row -= len(table)
    return f"{table.name}, {'row' if table.is_typed else 'line'} {table.cells.index[row]}"


def _numbers_and_blanks(
    table: Table, title: str, as_typed: bool
) -> tuple[NDArray[np.float64], NDArray[np.bool_]]:
    cells = table.cells[title]
    if cells.dtype.kind in "iuf":
        numbers = cells.to_numpy(np.float64, na_value=np.nan)
        return numbers, np.isnan(numbers)
    codes, texts = table.distinct(title)
    if isinstance(cells.dtype, pd.CategoricalDtype) or (as_typed and table.is_typed):
        return np.full(len(codes), np.nan), (texts == "")[codes]
    values = [np.inf if is_infinity(text) else to_number(text, table.decimal) for text in texts]
    return np.array(values, np.float64)[codes], np.array(list(map(is_blank, texts)))[codes]


def determines(ours: NDArray[Any], theirs: NDArray[Any]) -> bool:
    """Return whether rows that are equal in ``ours`` are always equal in ``theirs``."""
    codes, distinct = pd.factorize(ours, use_na_sentinel=False)
    others = pd.factorize(theirs, use_na_sentinel=False)[0]
    last = np.empty(len(distinct), np.intp)
    last[codes] = others
    return bool((last[codes] == others).all())
