"""Find the header and the columns of a table of preferences or priorities, or ask for them.

``others`` is always the set of all names that the market's other files hold. It confirms that a
cell is a name.
"""

import re
import shlex
from collections.abc import Sequence, Set
from dataclasses import replace
from functools import partial

from scopefl.errors import InputError
from scopefl.matching.files.names import key
from scopefl.matching.files.options import FileOptions
from scopefl.matching.files.rankings import PADDING_WORDS
from scopefl.matching.files.titles import (
    counts_up,
    is_choice_header,
    is_name_header,
    meaning,
    numbered_columns,
    place,
)
from scopefl.system.messages import note
from scopefl.system.wording import some
from scopefl.tables.cells import is_number
from scopefl.tables.loading import Document
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import Row, Table, find_header, split_rows

_SAMPLE_ROWS = 200
_COMMENT = re.compile(r"^# .*", re.MULTILINE)
_NAME_AND_COLON = re.compile(r'^([^\n,;\t|:"]+):(?: +\[(.*)\] *$|(?= |$))', re.MULTILINE)
_AFTER_A_NAME = ": "
_INDEX_TITLES = ("", "Unnamed: 0", "X", "index", "...1")


def split_lists(document: Document, reading: ReadOptions) -> Table:
    """Split a file into rows, without its comments. "Ann: Hill, Mill" is a row too."""
    text = document.text
    if "# " in text:
        text = _COMMENT.sub("", text)
    if all(_NAME_AND_COLON.match(line) for line in text.split("\n") if line.strip()):
        delimiter = next((mark for mark in ",;\t" if mark in text), " ")
        text = _NAME_AND_COLON.sub(rf'"\1"{delimiter}\2', text)
        table = split_rows(Document(document.name, text), replace(reading, delimiter=delimiter))
        return replace(table, delimiter=_AFTER_A_NAME)
    if reading.delimiter and reading.delimiter not in text:
        reading = replace(reading, delimiter=None)  # It was meant for another file.
    return split_rows(replace(document, text=text), reading)


def find_list_header(table: Table, options: FileOptions, others: Set[str]) -> Table:
    """Set apart the header of what ``split_lists`` returned, if it has one."""
    reading = options.table_options()
    if table.delimiter == _AFTER_A_NAME and reading.header is None:
        reading = replace(reading, header=False)
    table = find_header(table, reading, partial(_is_header, options, others))
    if table.header:
        return _join_qualtrics_header(table, table.header)
    for row in table.captions:
        if reading.header is None and key(row.cells[0]) not in others:
            raise table.error(
                row.line,
                f"{row.cells[0]!r:.60} may be a title, or a {options.owner} with an empty list. If "
                f"it is a title, remove it. Otherwise pass --no-header {options.role}",
            )
    return replace(table, rows=table.captions + table.rows, captions=[])


def _is_header(
    options: FileOptions, others: Set[str], row: Row, below: Sequence[Row]
) -> bool | None:
    """Return whether a row is plainly a header or plainly a list, or None if it could be either."""
    first, *rest = row.cells
    named = {options.name_column or "", *(options.choice_columns or ())} - {""}
    if not first or {title.casefold() for title in named} & {x.casefold() for x in row.cells}:
        return True
    if any(other.cells[0].startswith('{"ImportId"') for other in below[:2]):
        return True
    below = [other for other in below if other.cells != row.cells]
    chosen = {name for other in below for cell in other.cells[1:] for name in _parts(cell)}
    choices = {name for cell in rest for name in _parts(cell) if name.lower() not in PADDING_WORDS}
    if options.lists_in == "columns":
        if len(set(row.cells)) < len(row.cells):
            return False
        return True if is_choice_header(first) or chosen.isdisjoint(map(key, row.cells)) else None

    titles = [cell for cell in row.cells if key(cell) not in chosen and key(cell) not in others]
    if any(place(title) is not None for title in titles):
        # A client may be called First.
        return True if set(titles) != {first} or not choices & chosen else None
    for k, cell in enumerate(row.cells):
        is_word = not is_figure(cell) and cell.lower() not in PADDING_WORDS
        if is_word and are_figures([other.cell(k) for other in below]):
            return True
    if options.scale_is_named or (options.scale and is_name_header(first) and are_figures(rest)):
        return True
    if is_name_header(first):
        if counts_up(rest) and rest:
            return True
        is_worded = all(meaning(cell) or is_choice_header(cell) for cell in rest)
        is_new = choices.isdisjoint(chosen) and choices.isdisjoint(others)
        return True if is_new and (is_worded or others or numbered_columns(rest)) else None
    if counts_up(rest) and not is_number(first):
        return None
    if not choices.isdisjoint(chosen) or (choices and choices | {key(first)} <= others):
        return False
    is_unknown = bool(others) and others.isdisjoint(choices | {key(first)})
    has_title = any(meaning(cell) or is_choice_header(cell) for cell in rest)
    return True if is_unknown and has_title else None


def _parts(cell: str) -> list[str]:
    return [key(part.strip("[]' ")) for part in re.split("[;>|,]", cell) if part]


def _join_qualtrics_header(table: Table, header: Row) -> Table:
    """Make one header of Qualtrics' three: a code, "Question - answer", and a line of JSON."""
    if len(table.rows) < 2 or not table.rows[1].cells[0].startswith('{"ImportId"'):
        return table
    parts = (title.partition(" - ") for title in table.rows[0].cells)
    titles = [f"{question} [{answer}]" if answer else question for question, _, answer in parts]
    return replace(table, header=header._replace(cells=titles), rows=table.rows[2:])


def is_figure(cell: str) -> bool:
    """Return whether a cell is a number, or a place such as "2nd choice"."""
    return is_number(cell) or place(cell) is not None


def are_figures(cells: Sequence[str]) -> bool:
    """Return whether most of the filled cells are figures. A typing error does not change that."""
    filled = [cell for cell in cells if cell.lower() not in PADDING_WORDS]
    return 2 * sum(map(is_figure, filled)) > len(filled)


def sample(table: Table, column: int) -> list[str]:
    """Return the first cells of a column that are neither blank nor padding."""
    cells = (row.cell(column) for row in table.rows[:_SAMPLE_ROWS])
    return [cell for cell in cells if cell.lower() not in PADDING_WORDS]


def is_index(table: Table, column: int) -> bool:
    """Return whether a column is like the row numbers of R and pandas: untitled whole numbers."""
    if not table.header or table.header.cell(column) not in _INDEX_TITLES:
        return False
    return not column and all(key(row.cells[0]).isdecimal() for row in table.rows)


def titled(table: Table, *meanings: str) -> list[int]:
    """Return the columns whose titles have one of these meanings."""
    return [k for k, title in enumerate(table.titles) if meaning(title) in meanings]


def named_columns(table: Table, options: FileOptions) -> tuple[int | None, list[int] | None]:
    """Return the column of names and the columns of choices, as far as the user has named them."""
    folded = [title.casefold().split() for title in table.titles]

    def find(title: str, flag: str) -> int:
        count = folded.count(title.casefold().split())
        if count != 1:
            raise InputError(
                f"{flag} needs one column titled {title!r}, and there are {count}: the titles are "
                f"{some(map(repr, table.titles), 100) or 'missing'} ({table.name})"
            )
        return folded.index(title.casefold().split())

    name = None if options.name_column is None else find(options.name_column, options.name_flag)
    if options.choice_columns is None:
        return name, None
    choices = []
    for title in options.choice_columns:
        parts = [title] if title.casefold().split() in folded else title.split(",")
        choices += [find(part, options.choices_flag) for part in parts]
    if len({name, *choices}) <= len(choices):
        flags = f"{options.name_flag} and {options.choices_flag}"
        raise InputError(f"{flags} name a column of {table.name} twice")
    return name, choices


def name_column(table: Table, options: FileOptions, choices: Sequence[int]) -> int:
    """Return the column of names: the only one beside ``choices``, or the only one so titled."""
    chosen = set(choices)
    rest = [k for k in range(len(table.titles)) if k not in chosen]
    if not rest:
        raise InputError(f"{table.name} has only choices: add a column of {options.owner}s' names")
    rest = [k for k in rest if not is_index(table, k)] or rest
    by_title = [k for k in titled(table, options.owner, "name") if k in rest]
    for found in (rest, by_title):
        if len(found) == 1:
            return found[0]
    raise ask_for_columns(table, options, choices)


def ask_for_columns(table: Table, options: FileOptions, choices: Sequence[int]) -> InputError:
    """Return the error that asks which columns to read, with a suggestion to start from."""
    names = [k for k in titled(table, options.owner, "name") if k not in choices]
    name = shlex.quote(table.titles[names[0]]) if names else "TITLE"
    titles = [table.titles[k] for k in choices if k < len(table.titles)]
    listed = shlex.join(titles) if 0 < len(titles) <= 20 and all(titles) else "TITLE..."
    return InputError(
        f"{table.name} has the columns {some(map(repr, table.titles), 20)}. Say which holds the "
        f"names and which the choices, such as {options.name_flag} {name} "
        f"{options.choices_flag} {listed}"
    )


def note_unread(table: Table, read: Sequence[int]) -> None:
    """Tell the user which columns with something in them are left out."""
    unread = sorted(set(range(len(table.titles))) - set(read))
    titles = [repr(table.titles[k]) for k in unread if sample(table, k) and not is_index(table, k)]
    if titles:
        note(f"Left out these columns of {table.name}: {some(titles, 10)}")
