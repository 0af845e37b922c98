"""Read ranked lists: each agent's name and then its choices, best first, in a row or a column."""

import re
import shlex
from collections.abc import Set
from itertools import chain

from scopefl.errors import InputError
from scopefl.matching.files.columns import (
    ask_for_columns,
    choice_number,
    columns_of_kind,
    counts_up,
    find_name_column,
    first_cells,
    is_choice_header,
    is_name_header,
    is_row_number_column,
    named_columns,
    note_unread,
    numbered_columns,
    title_kind,
)
from scopefl.matching.files.names import name_key
from scopefl.matching.files.options import FileOptions
from scopefl.matching.files.rankings import Rankings
from scopefl.tables.rows import Table

TITLE_BY_R = re.compile(r"(?:V|X|\.\.\.|\[,)(\d+)\]?", re.IGNORECASE)
_IN_BRACKETS = re.compile(r"\[(.*)\]|c\((.*)\)", re.DOTALL)
_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|([^,\s][^,]*)""")

# Each list has its line, its owner's name, and its cells.
Lists = list[tuple[int, str, list[str]]]


def read_lists(table: Table, options: FileOptions, other_names: Set[str]) -> Rankings:
    """Read a table of lists. ``other_names`` has the names in the market's other files."""
    if options.lists_in == "columns":
        found = _in_columns(table, other_names)
    else:
        found = _in_rows(table, options, other_names)
    if all(len(cells) < 2 for _, _, cells in found):
        found = _unpack(table, found, other_names)
    owners, ranked = options.rosters(table.name)
    advice = (
        "If each row is one choice, keep them all, and title the columns "
        f"{options.owner}, {options.option} and rank."
    )
    lists = [
        list(filter(None, cells))
        for line, name, cells in found
        if owners.declare(name, line, advice) is not None
    ]
    return Rankings.of_lists(owners, ranked, lists)


def may_be_in_columns(table: Table, options: FileOptions) -> bool:
    """Return whether each column may be a list, and the user has not said which way lists run."""
    if options.lists_in or options.name_column is not None or options.choice_columns:
        return False
    titles = table.titles
    if any(map(is_name_header, titles)) or any(map(is_choice_header, titles[1:])):
        return False
    if _counts_places(table):
        return True
    first = first_cells(table, 0)
    if not titles and counts_up(first):
        return False
    rest = {cell for row in table.rows[:200] for cell in row.cells[1:]}
    return not rest.isdisjoint(first)


def _counts_places(table: Table) -> bool:
    """Return whether the first column only numbers the rows, untitled or under "rank"."""
    if is_row_number_column(table, 0):
        return True
    return any(not x or is_choice_header(x) for x in table.titles[:1]) and counts_up(
        table.column(0)
    )


def _in_columns(table: Table, other_names: Set[str]) -> Lists:
    """Return a list for each column. R's V1, V2 become 1, 2, and so do columns without titles."""
    start = int(_counts_places(table))
    width = max(len(table.titles), *(len(row.cells) for row in table.rows))
    if table.header:
        # Row numbers may also stand last, without a title.
        if width == len(table.titles) + 1 and counts_up(table.column(width - 1)):
            width -= 1
        names = [table.header.cell(k) for k in range(start, width)]
        by_r = [match[1] for match in map(TITLE_BY_R.fullmatch, names) if match]
        if len(by_r) == len(names) and other_names.isdisjoint(names):
            names = by_r
    else:
        first = (
            0 if "0" in (other_names or {cell for row in table.rows for cell in row.cells}) else 1
        )
        names = [str(first + k) for k in range(width)]
    line = (table.header or table.rows[0]).line
    lists: Lists = [(line, name, []) for name in names]
    for row in table.rows:
        for (_, _, cells), cell in zip(lists, row.cells[start:], strict=False):
            cells.append(cell)
    return lists


def _in_rows(table: Table, options: FileOptions, other_names: Set[str]) -> Lists:
    """Return a list for each row."""
    name, choices = named_columns(table, options)
    if not table.header:
        return [(row.line, row.cells[0], row.cells[1:]) for row in table.rows]
    # A list may run on past the last title, unless the user has named its columns.
    overflow = len(table.titles) if choices is None else None
    if choices is None:
        choices = _choice_columns(table, options, name, other_names)
        name = find_name_column(table, options, choices) if name is None else name
        note_unread(table, [name, *choices])
    elif name is None:
        name = find_name_column(table, options, choices)
    if name == 0 and overflow and choices == list(range(1, overflow)):
        return [(row.line, row.cells[0], row.cells[1:]) for row in table.rows]

    # Rows may differ greatly in length, so the work goes by each row's own.
    order = {column: k for k, column in enumerate(choices)}
    lists = []
    for row in table.rows:
        columns = sorted(order.keys() & range(len(row.cells)), key=order.__getitem__)
        beyond = row.cells[overflow:] if overflow else []
        lists.append((row.line, row.cell(name), [row.cells[k] for k in columns] + beyond))
    return lists


def _choice_columns(
    table: Table, options: FileOptions, name: int | None, other_names: Set[str]
) -> list[int]:
    """Return the columns that hold choices, best first."""
    titles = table.titles
    columns = [k for k in range(len(titles)) if k != name and not is_row_number_column(table, k)]
    seats = columns_of_kind(table, "capacity")
    stated = {k: choice_number(titles[k]) for k in columns}
    places = {k: at for k, at in stated.items() if at is not None}
    if not places:
        places = {k: at for k, at in numbered_columns(titles).items() if k != name}
        if name is None and is_row_number_column(table, 0) and 1 in places:
            _ask_if_second_column_has_names(table, options)
    if not places:
        # The titles say nothing, so all but the names must be choices.
        has_names_first = name is None and (
            len(columns) == len(titles) or is_name_header(titles[1])
        )
        choices = [k for k in columns[int(has_names_first) :] if k not in seats]
        likely = [
            k for k in choices if not other_names.isdisjoint(map(name_key, first_cells(table, k)))
        ]
        likely = [k for k in likely if title_kind(titles[k]) not in (options.owner, "name")]
        for k in choices:
            is_unexplained = k not in likely and titles[k] and not is_choice_header(titles[k])
            if len(choices) > 1 and is_unexplained and first_cells(table, k):
                raise ask_for_columns(table, options, likely)
        return choices

    choices = [k for k in columns if k in places or (k and is_choice_header(titles[k]))]
    choices += [k for k in columns if k > min(choices) and not titles[k]]
    by_place = sorted(places, key=places.__getitem__)
    is_mixed_up = len(choices) > len(places) and list(places) != by_place
    if len(set(places.values())) < len(places) or is_mixed_up:
        raise ask_for_columns(table, options, [])
    choices = by_place if len(choices) == len(places) else sorted(choices)
    # Another column of the same names may hold a first choice, a present server or one to avoid.
    rest = [k for k in sorted(set(columns) - set(choices)) if k not in seats]
    if min(places.values()) > 1 and len(choices) == len(places) and len(rest) > 1:
        raise ask_for_columns(table, options, [])
    if len(rest) > int(name is None):
        chosen = set(chain.from_iterable(first_cells(table, k) for k in choices))
        for k in rest:
            is_known = title_kind(titles[k]) in (options.owner, "name", "detail")
            if not is_known and not chosen.isdisjoint(first_cells(table, k)):
                raise ask_for_columns(table, options, choices)
    return choices


def _ask_if_second_column_has_names(table: Table, options: FileOptions) -> None:
    """Ask which column has the names, if the first has row numbers and the second might."""
    second = table.column(1)
    later = {cell for row in table.rows for cell in row.cells[2:]}
    if len(set(second)) == len(second) and later and later.isdisjoint(second):
        raise InputError(
            f"the names in {table.name} may be its row numbers, or stand in its second column: "
            f"pass {options.name_flag} {shlex.quote(table.titles[1])} for the second, or "
            f"{options.name_flag} {shlex.quote(table.titles[0])} for the first"
        )


def _unpack(table: Table, lists: Lists, other_names: Set[str]) -> Lists:
    """Split the cells that hold a whole list, such as "Hill;Mill" or "['Hill', 'Mill']"."""
    cells = {cell for _, _, row in lists for cell in row if name_key(cell) not in other_names}
    mark = next((mark for mark in ";>|," if any(mark in cell for cell in cells)), ";")
    split = {cell: _split(cell, mark) for cell in cells}
    if mark == "," and not other_names and not any(map(_IN_BRACKETS.fullmatch, cells)):
        # A comma may be part of a name, as in "Lee, J", but that part would stay in one place.
        placed = {(name, k) for names in split.values() for k, name in enumerate(names)}
        if len({name for name, _ in placed}) == len(placed):
            raise InputError(
                f"{max(cells, key=len)!r:.60} in {table.name} may be one server or several: give "
                "--capacities a file that names the servers"
            )
    return [(line, name, split.get(row[0], row) if row else row) for line, name, row in lists]


def _split(cell: str, mark: str) -> list[str]:
    in_brackets = _IN_BRACKETS.fullmatch(cell)
    if in_brackets:
        items = _ITEM.findall(in_brackets[1] or in_brackets[2] or "")
        return ["".join(item).strip() for item in items]
    return [part.strip() for part in cell.split(mark)]
