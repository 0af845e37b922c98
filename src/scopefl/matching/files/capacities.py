"""Read each server's number of seats."""

import re
from collections.abc import Sequence, Set
from dataclasses import replace

from scopefl.errors import InputError
from scopefl.matching.arrays.conversion import MAX_CAPACITY
from scopefl.matching.files.columns import (
    columns_of_kind,
    first_cells,
    is_name_header,
    is_row_number_column,
    mostly_numeric,
    note_unread,
)
from scopefl.matching.files.names import Faults, Roster, holds_several, name_key
from scopefl.tables.cells import decimal_mark, is_blank, is_number, to_number
from scopefl.tables.loading import Document
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import Row, Table, read_table

_OWN_SEATS = (
    "Seats that are shared between servers are not supported: divide them, and give each server "
    "a row with its own seats"
)
_OTHER_LIMIT = re.compile(r"(?<![a-z])(min|lower|least|capacity|quota|limit|load)", re.IGNORECASE)


def read_capacities(
    document: Document, options: ReadOptions, faults: Faults, other_names: Set[str], has_lists: bool
) -> tuple[Roster, list[int]]:
    """Read a file of capacities.

    Args:
        document: The file.
        options: How to read it.
        faults: Where bad rows are recorded.
        other_names: The names in the market's other files.
        has_lists: Whether the same table holds the priorities, and so has more columns.

    Returns:
        The servers, and the seats of each.
    """
    if options.delimiter and options.delimiter not in document.text:
        options = replace(options, delimiter=None)  # It was meant for another file.
    table = read_table(document, options, _is_header)
    titles, first = table.titles, table.rows[0]
    is_one_row = len(table.rows) == 1 and len(titles) == len(first.cells)
    if is_one_row and all(map(is_number, first.cells)) and not other_names.isdisjoint(titles):
        entries = [(first.line, *pair) for pair in zip(titles, first.cells, strict=True)]
    else:
        name, count = _find_columns(table)
        if not has_lists:
            _check_other_columns(table, name, count, other_names)
        entries = [(row.line, row.cell(name), row.cell(count)) for row in table.rows]

    decimal = decimal_mark([cell for _, _, cell in entries], table.name, table.delimiter, options)
    servers, seats = Roster("server", table.name, faults), []
    for line, server, cell in entries:
        if name_key(server) not in other_names and holds_several(server, other_names):
            raise table.error(line, f"{server!r} names several servers. {_OWN_SEATS}")
        value = to_number(cell, decimal)
        if value is None or not value.is_integer() or not 0 <= value <= MAX_CAPACITY:
            message = f"server {server!r} has capacity {cell!r}: give a whole number, 0 or more"
            faults.add(table.name, line, message)
            value = 0
        if servers.declare(server, line) is not None:
            seats.append(int(value))
    return servers, seats


def _is_header(row: Row, _below: Sequence[Row]) -> bool:
    """Return whether a row is a header: it starts with a title, or has no number of seats."""
    if is_blank(row.cells[0]) and row.cells[0] != "NA":
        return True
    return is_name_header(row.cells[0]) or not any(map(is_number, row.cells))


def _find_columns(table: Table) -> tuple[int, int]:
    """Return the columns of names and of seats: those so titled, or else the only two."""
    folded = [title.casefold() for title in table.titles]
    if "server" in folded and "capacity" in folded:
        return folded.index("server"), folded.index("capacity")
    names, counts = (
        columns_of_kind(table, "server") or columns_of_kind(table, "name"),
        columns_of_kind(table, "capacity"),
    )
    if len(names) == len(counts) == 1:
        return names[0], counts[0]
    width = len(table.titles) or len(table.rows[0].cells)
    columns = [k for k in range(width) if width == 2 or not is_row_number_column(table, k)]
    if len(columns) != 2:
        raise InputError(
            f"in {table.name}, title the column of names 'server', and the column of seats "
            f"'capacity'. {_OWN_SEATS}"
        )
    first, second = columns
    are_seats = [mostly_numeric(first_cells(table, k)) for k in columns]
    return (second, first) if counts == [first] or are_seats == [True, False] else (first, second)


def _check_other_columns(table: Table, name: int, count: int, other_names: Set[str]) -> None:
    """Refuse a limit that no market has, such as a supervisor's, as a matching would break it."""
    width = max(len(table.titles), 2)
    unread = [k for k in range(len(table.titles)) if k not in (name, count)]
    for row in table.rows:
        if len(row.cells) > width:
            message = "this row has more cells than the header: quote any cell that has a comma"
            raise table.error(row.line, f"{message}. {_OWN_SEATS}")
    for k in unread:
        cells = first_cells(table, k)
        if _OTHER_LIMIT.search(table.titles[k]) and mostly_numeric(cells) and set(cells) != {"0"}:
            raise InputError(
                f"the column {table.titles[k]!r} of {table.name} is a limit that a matching would "
                f"not keep: remove it. A least number of clients is not supported. {_OWN_SEATS}"
            )
    if unread and other_names.isdisjoint(map(name_key, table.column(name))):
        raise InputError(
            f"no other file names a server under {table.titles[name]!r} in {table.name}: title the "
            f"column of names 'server', and the column of seats 'capacity'. {_OWN_SEATS}"
        )
    note_unread(table, [name, count])
