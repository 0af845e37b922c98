"""Read ranks and scores, from a grid or from a row for each choice."""

import math
import shlex
from collections.abc import Sequence, Set
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays import Floats
from scopefl.matching.files.columns import (
    answer_columns,
    ask_for_columns,
    choice_number,
    columns_of_kind,
    find_name_column,
    first_cells,
    is_name_header,
    is_numeric,
    is_row_number_column,
    mostly_numeric,
    named_columns,
    note_unread,
    title_kind,
)
from scopefl.matching.files.names import Roster, name_key
from scopefl.matching.files.options import FileOptions
from scopefl.matching.files.rankings import PADDING_WORDS, Rankings, Scale
from scopefl.system.messages import note, some
from scopefl.tables.cells import decimal_mark, to_number
from scopefl.tables.rows import Row, Table

# What people and survey tools put for "not ranked".
_PLACEHOLDERS = (99, 999, 9999)
_SCALE_BY_TITLE: dict[str | None, Scale] = {"rank": "ranks", "score": "scores"}


class ChoiceColumns(NamedTuple):
    """The columns of a table with a row for each choice. Without a ``value``, row order ranks."""

    owner: int
    option: int
    value: int | None


def find_choice_columns(table: Table, options: FileOptions) -> ChoiceColumns | None:
    """Return the columns of a table that has a row for each choice, or None for another shape."""
    titles = table.titles
    name, chosen = named_columns(table, options)
    if not titles or options.lists_in == "columns":
        return None
    if any(choice_number(titles[k]) is not None for k in chosen or range(len(titles))):
        return None
    columns = [
        k for k in chosen or range(len(titles)) if k != name and not is_row_number_column(table, k)
    ]
    ranked = [k for k in columns_of_kind(table, options.option) if k in columns]
    numeric = [k for k in columns if mostly_numeric(first_cells(table, k))]
    values = [k for k in columns_of_kind(table, "rank", "score", "priority") if k in numeric]
    if chosen:
        has_option_first = chosen[0] in ranked or chosen[0] not in numeric
        if len(chosen) != 2 or chosen[1] not in numeric or not (has_option_first or values):
            return None
        return ChoiceColumns(
            find_name_column(table, options, chosen) if name is None else name, *chosen
        )

    owners = (
        columns_of_kind(table, options.owner) or columns_of_kind(table, "name")
        if name is None
        else [name]
    )
    words = [k for k in columns if k not in values and k not in owners and k not in ranked]
    if values and len(words) == 1 and bool(owners) != bool(ranked):
        owners, ranked = owners or words, ranked or words
    if not (owners and ranked):
        if values and len(words) == 2:
            raise ask_for_columns(table, options, [words[1], values[0]])
        return None
    numeric = [k for k in numeric if k not in owners + ranked]
    if not values and len(set(table.column(owners[0]))) == len(table.rows):
        return None  # Each owner has one row, as in lists or a grid.
    if len(owners) > 1 or len(ranked) > 1:
        raise ask_for_columns(table, options, [ranked[0], *values[:1]])
    if len(numeric) > 1:
        raise InputError(
            f"{table.name} has a row for each choice, and numbers under "
            f"{some((repr(titles[k]) for k in numeric), 10)}. Say which are the {options.owner}s' "
            f"own, as {options.choices_flag} {shlex.quote(titles[ranked[0]])} TITLE"
        )
    note_unread(table, [*owners, *ranked, *numeric])
    return ChoiceColumns(owners[0], ranked[0], numeric[0] if numeric else None)


def read_choices(table: Table, columns: ChoiceColumns, options: FileOptions) -> Rankings:
    """Read a table that has a row for each choice."""
    owners, ranked = options.rosters(table.name)
    for row in table.rows:
        if len(row.cells) > len(table.titles):
            message = "this row has more cells than the header: quote any cell that has a comma"
            options.faults.add(table.name, row.line, message)
    if columns.value is None:
        note(f"Read the rows of {table.name} as choices, each {options.owner}'s best first.")
        costs: Sequence[float] = range(len(table.rows))
    else:
        costs = _read_numbers(table, table.rows, [columns.value], options)[:, 0].tolist()
    entries = []
    for row, cost in zip(table.rows, costs, strict=True):
        name, choice = row.cell(columns.owner), row.cell(columns.option)
        owner = owners.mention(name, row.line) if name else owners.declare(name, row.line)
        if owner is not None and choice:
            entries.append((owner, ranked.mention(choice, row.line), cost, row.line))
    values = Rankings.of_entries("choices", owners, ranked, entries)
    if columns.value is None:
        return values

    title = table.titles[columns.value]
    stated = _SCALE_BY_TITLE.get(title_kind(title))
    scale = options.scale or stated
    if scale is None or (stated not in (None, scale) and not options.scale_is_named):
        raise InputError(f"{table.name} has numbers under {title!r}: {scale_advice(options)}")
    return _to_costs(values, scale, options, is_sure=options.scale_is_named or bool(stated))


def grid_columns(table: Table, options: FileOptions) -> list[int]:
    """Return the columns that would make up a grid, or none if the table holds lists of words."""
    titles = table.titles
    name, chosen = named_columns(table, options)
    if name is None and not any(map(is_name_header, titles)):
        name = 0
    columns = chosen or list(answer_columns(titles))
    columns = columns or [
        k
        for k, title in enumerate(titles)
        if k != name and not is_row_number_column(table, k) and not is_name_header(title)
    ]
    if not options.scale_is_named and any(choice_number(titles[k]) is not None for k in columns):
        return []
    samples = {k: first_cells(table, k) for k in columns}
    counted = [k for k in columns if title_kind(titles[k]) not in ("detail", "capacity")]
    if not any(mostly_numeric(samples[k]) for k in counted):
        return []
    if chosen:
        return chosen
    return [
        k for k in columns if any(map(is_numeric, samples[k])) or (titles[k] and not samples[k])
    ]


def read_grid(
    table: Table, columns: list[int], options: FileOptions, known: dict[str, Set[str]]
) -> Rankings:
    """Read a grid of clients by servers. ``known`` has the names of each side that are declared."""
    assert table.header is not None
    assert options.scale is not None
    titles, faults = table.titles, options.faults
    # A cell too few or too many may have moved the others under the wrong names.
    ragged = [row for row in table.rows if row.width < len(titles) or len(row.cells) > len(titles)]
    for row in ragged:
        message = (
            f"the header on line {table.header.line} has {len(titles)} cells, but this row has "
            f"{row.width}: a grid needs a cell under each title, even a blank one"
        )
        faults.add(table.name, row.line, message)
    if ragged:
        faults.raise_if_any()

    name, chosen = named_columns(table, options)
    if name is None:
        by_title = [
            k for k in columns_of_kind(table, "client", "server", "name") if k not in columns
        ]
        name = by_title[0] if len(by_title) == 1 else find_name_column(table, options, columns)
    if not chosen:
        declared = known["client"] | known["server"]
        details = [
            k for k in columns_of_kind(table, "detail", "capacity") if titles[k] not in declared
        ]
        if set(details) & set(columns):
            raise ask_for_columns(table, options, [k for k in columns if k not in details])
        note_unread(table, [name, *columns])
    answers = answer_columns(titles)
    names = [answers.get(k, titles[k]) for k in columns]
    kinds = ["client", "server"]
    if _has_server_rows(table, name, names, options, known):
        kinds.reverse()
    down, across = (Roster(kind, table.name, faults) for kind in kinds)
    named = zip(columns, names, strict=True)
    columns = [k for k, title in named if across.declare(title, table.header.line) is not None]
    rows = [row for row in table.rows if down.declare(row.cell(name), row.line) is not None]

    matrix = _read_numbers(table, rows, columns, options)
    row_of, column_of = np.indices(matrix.shape, np.int32).reshape(2, -1)
    lines = np.array(down.lines, np.int32)[row_of]
    if down.kind == options.owner:
        values = Rankings("grid", down, across, row_of, column_of, matrix.ravel(), lines)
    else:
        values = Rankings("grid", across, down, column_of, row_of, matrix.ravel(), lines)
    return _to_costs(values, options.scale, options, is_sure=options.scale_is_named)


def scale_advice(options: FileOptions) -> str:
    """Return the advice for a file of numbers. It names the file, as the other may differ."""
    role = options.role
    return f"pass --ranks {role} if 1 is the best, or --scores {role} if higher is better"


def _has_server_rows(
    table: Table, name: int, titles: list[str], options: FileOptions, known: dict[str, Set[str]]
) -> bool:
    """Return whether each row of a grid is a server's, and not a client's as usual."""
    if options.lists_in:
        return (options.lists_in == "rows") == (options.owner == "server")
    corner = title_kind(table.titles[name])
    if corner in ("client", "server"):
        return corner == "server"
    down, across = set(map(name_key, table.column(name))), set(map(name_key, titles))
    if options.owner == "server" and down == across:
        raise InputError(
            f"the rows and the columns of {table.name} have the same names: pass --in-rows "
            "priorities if each row is a server's, or --in-columns priorities if each column is"
        )
    if known["client"]:
        return across == known["client"] and down != known["client"]
    return down <= known["server"] and not across <= known["server"]


def _read_numbers(
    table: Table, rows: Sequence[Row], columns: Sequence[int], options: FileOptions
) -> Floats:
    """Return a matrix of the cells' values, with NaN for a blank. Text is a fault."""
    cells = [row.cell(k) for row in rows for k in columns]
    distinct = dict.fromkeys(cells)
    decimal = decimal_mark(distinct, table.name, table.delimiter, options.reading)
    values, faulty = {}, set()
    for cell in distinct:
        value = to_number(cell, decimal)
        if value is None and options.scale != "scores":
            value = choice_number(cell)
        if value is None and cell.lower() not in PADDING_WORDS:
            faulty.add(cell)
        values[cell] = math.nan if value is None else value
    for k, cell in enumerate(cells if faulty else ()):
        if cell in faulty:
            message = f"{cell!r} is not a number like 1234{decimal}5"
            options.faults.add(table.name, rows[k // len(columns)].line, message)
    matrix = np.fromiter(map(values.__getitem__, cells), float, len(cells))
    return matrix.reshape(len(rows), len(columns))


def _to_costs(values: Rankings, scale: Scale, options: FileOptions, is_sure: bool) -> Rankings:
    """Turn a file's ranks or scores into costs.

    Unless the scale ``is_sure``, ask if the numbers look like those of the other scale.
    """
    file, cost = values.owners.file, values.cost.copy()
    if scale == "ranks" or options.owner == "client":
        if options.unacceptable is None:
            _ask_about_placeholders(values, scale, options)
        cost[cost == options.unacceptable] = np.nan
    values = replace(values, cost=cost, scale=scale)
    given = cost[~np.isnan(cost)]
    if scale == "scores":
        if not is_sure and _look_like_ranks(values):
            raise InputError(f"the scores in {file} look like ranks: {scale_advice(options)}")
        return replace(values, cost=-cost)
    if not is_sure and len(given) and given.min() not in (0, 1):
        raise InputError(f"the ranks in {file} do not start at 1: {scale_advice(options)}")
    return values


def _ask_about_placeholders(values: Rankings, scale: Scale, options: FileOptions) -> None:
    """Ask about a number such as 0, -1 or 99, which may be a true value or mean "not this one"."""
    cost = values.cost
    suspects = [0]
    if (cost[cost < 0] == -1).all():
        suspects.insert(0, -1)
    if scale == "ranks":
        suspects += [
            x for x in _PLACEHOLDERS if x > len(values.options.names) and x - 1 not in cost
        ]
    for number in suspects:
        if number in cost:
            raise InputError(
                f"{np.count_nonzero(cost == number):,} of the {scale} in {values.owners.file} are "
                f"{number}. If that means 'not this {options.option}', pass --unacceptable "
                f"{number}. If it is a value like any other, pass --unacceptable none"
            )


def _look_like_ranks(values: Rankings) -> bool:
    """Return whether most owners' numbers run 1, 2, 3 or, with ties, 1, 1, 3."""
    values = values.only((values.cost > 0) & ~np.isin(values.cost, _PLACEHOLDERS))
    order = np.lexsort((values.cost, values.owner))
    owner, cost = values.owner[order], values.cost[order]
    position = np.arange(len(order)) - np.searchsorted(owner, owner)
    is_tied = (position > 0) & (cost == np.roll(cost, 1))
    in_sequence = np.bincount(owner, ~(is_tied | (cost == position + 1))) == 0
    has_several = np.bincount(owner, ~is_tied) > 1
    return bool(2 * in_sequence[has_several].sum() > has_several.sum())
