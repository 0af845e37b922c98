"""Read what the network's tables share: the header, numbers, times, and each row's client."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.files.names import name_key
from scopefl.network.timeline import Floats
from scopefl.system.messages import note, some
from scopefl.tables.cells import decimal_mark, to_number
from scopefl.tables.loading import Document, load, plain_text
from scopefl.tables.options import Advice, ReadOptions
from scopefl.tables.rows import Row, Table, find_header, split_rows

_TIME_WORDS = {"time", "timestamp", "timestep", "datetime", "date", "t", "step", "round", "frame"}
SECONDS_WORDS = {"time", "s", "sec", "seconds"}
_ID_WORDS = {"id", "cid", "name", "key", "idx", "index", "client", "clients", "device", "node"}
_CLIENT_TITLE = re.compile(r"clients?\W*_?(?:id|name|no|number|idx|index)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")
_MOST_CAPTIONS = 10
# Three years. A timestamp, which counts from 1970, is far larger.
_LATEST_START = 10**8


class Owners(NamedTuple):
    """Which device each row of a table describes, and which device each client gets.

    Attributes:
        of_rows: each row's device. In a table that is no trace, each row is a device.
        of_clients: each client's device.
        columns: the columns that identify the devices.
    """

    of_rows: list[int]
    of_clients: list[int]
    columns: list[int]


def load_table(path: Path, sheet: str, layout: str) -> Document:
    """Read a file, or a workbook's ``sheet``. Errors end with the ``layout`` that it needs."""
    advice = Advice(too_large="keep fewer rows", not_a_table=f"save the table as CSV: {layout}")
    # In these tables names matter least, and any code page gives the same numbers.
    encoding = "latin-1" if sheet in ("latency", "positions") else None
    options = ReadOptions(
        encoding=encoding, default_sheet=sheet, takes_first_sheet=True, advice=advice
    )
    return load(path, options)


def split_table(document: Document) -> Table:
    """Return a document's rows, without the empty columns on their left."""
    # That is how pandas writes a blank in a table of one column.
    text = re.sub(r'(?m)^""$', "nan", document.text)
    table = split_rows(replace(document, text=text), ReadOptions())
    margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in table.rows)
    if not margin:
        return table
    rows = [Row(row.line, row.cells[margin:], row.width - margin) for row in table.rows]
    return replace(table, rows=rows)


def read_columns(
    path: Path, sheet: str, layout: str, column_of: Callable[[str], str | None]
) -> tuple[Table, dict[str, int]]:
    """Read a table from its first row that has a known title. Any rows above are captions.

    Args:
        path: The file.
        sheet: The sheet to prefer in a workbook.
        layout: Tells the user which titles are needed.
        column_of: Returns what a title stands for, or None for an unknown one.

    Returns:
        The table, and the column of each thing that a title stands for.
    """
    table = split_table(load_table(path, sheet, layout))
    top = table.rows[:_MOST_CAPTIONS]
    known = [sum(bool(column_of(cell)) for cell in row.cells) for row in top]
    if not any(known):
        titles = next((row.cells for row in top if len(row.cells) > 1), top[0].cells)
        raise wrong_titles(table.name, titles, layout)
    rows = table.rows[known.index(max(known)) :]
    table = find_header(replace(table, rows=rows), ReadOptions(header=True), None)
    for row in table.rows:
        if len(row.cells) > len(table.titles):
            raise table.error(row.line, "this row has more cells than the header")
    columns: dict[str, int] = {}
    for k, title in enumerate(table.titles):
        name = column_of(title)
        if name and columns.setdefault(name, k) != k:
            raise InputError(f"{table.name} has two columns of {name}; keep one")
    return table, columns


def wrong_titles(file: str, titles: list[str], layout: str) -> InputError:
    """Return the error for a header without the columns that are needed."""
    return InputError(
        f"{file} starts with {some(map(repr, titles), 12)}, but {layout}. If it has those under "
        "other titles, rename them"
    )


def read_numbers(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
    """Return the cells of some columns as a matrix, with NaN for a blank."""
    cells = [row.cell(k) for row in rows for k in columns]
    distinct = dict.fromkeys(cells)
    decimal = decimal_mark(distinct, table.name, table.delimiter, ReadOptions())
    values = {cell: to_number(cell, decimal) for cell in distinct}
    for cell, value in values.items():
        if value is None:
            line = rows[cells.index(cell) // len(columns)].line
            raise table.error(
                line, f"{cell!r:.40} is not a number like 1234{decimal}5, with no unit"
            )
    return np.array([values[cell] for cell in cells], float).reshape(len(rows), len(columns))


def time_column(table: Table) -> int | None:
    """Return the column titled ``time``, or "Time (s)", if there is one."""
    for k, title in enumerate(table.titles):
        if "time" in title_words(title) and set(title_words(title)) <= SECONDS_WORDS:
            return k
    return None


def read_seconds(table: Table, column: int) -> Floats:
    """Return a column of times on the simulated clock, which starts at 0."""
    times, title = read_numbers(table, table.rows, [column])[:, 0], table.titles[column]
    for k in np.flatnonzero(~np.isfinite(times))[:1]:
        raise table.error(table.rows[k].line, f"{title!r} is missing: give it in seconds")
    if times.min() > _LATEST_START:
        raise InputError(
            f"{title!r} in {table.name} starts at {times.min():,.0f}, but it is in seconds since "
            "the run began: subtract that from every time"
        )
    return times


def find_owners(
    table: Table,
    read: Sequence[int],
    names: Sequence[str],
    rng: np.random.Generator,
    *,
    is_trace: bool,
    keep_order: bool = False,
) -> Owners:
    """Give each client a device of a table: the one with its name, or else one in order or drawn.

    Args:
        table: The table.
        read: The columns that hold values.
        names: The clients' names, or their numbers.
        rng: For drawing devices.
        is_trace: Whether a device may have several rows.
        keep_order: Whether drawn devices go to the clients in the order of the table.

    Returns:
        The devices.
    """
    ids = id_columns(table, read, names)
    untitled = [k for k, title in enumerate(table.titles) if title in ("", "Unnamed: 0")]
    of_rows, devices = list(range(len(table.rows))), table
    if is_trace:
        if len(ids) != 1:
            raise InputError(
                f"{table.name} is a trace over time, so it needs one column that says whose each "
                "row is: title it 'client'"
            )
        firsts: dict[str, tuple[int, Row]] = {}
        of_rows = []
        for row in table.rows:
            if not row.cell(ids[0]):
                raise table.error(row.line, f"this row has no {table.titles[ids[0]]!r}")
            of_rows.append(firsts.setdefault(name_key(row.cell(ids[0])), (len(firsts), row))[0])
        devices = replace(table, rows=[row for _, row in firsts.values()])
    else:
        refuse_trace(table, ids, "title its column of seconds 'time', and that of names 'client'")
        # R and pandas number the rows. That says whose they are only if they were sorted since.
        if not ids and len(of_rows) == len(names):
            ids = [k for k in untitled if order_by_number(table.column(k)) not in (None, of_rows)]

    order, count = _match_clients(devices, ids, names), len(devices.rows)
    if order is None and count != len(names):
        kind = "devices" if is_trace else "rows"
        note(f"{table.name} has no column 'client', so the clients draw from its {count:,} {kind}")
        order = rng.choice(count, len(names), replace=count < len(names)).tolist()
        if keep_order:
            order.sort()
    return Owners(of_rows, order or list(range(count)), [*ids, *untitled])


def client_names(names: Sequence[str] | None, count: int) -> list[str]:
    """Return what a table calls the clients: their names in the data, or numbers from 0."""
    return [name_key(plain_text(name).strip()) for name in names or map(str, range(count))]


def id_columns(table: Table, read: Sequence[int], names: Sequence[str]) -> list[int]:
    """Return the columns titled like ``client``, or with the clients' names, or like ``id``."""
    rest = [k for k in range(len(table.titles)) if k not in read]
    return (
        [k for k in rest if _CLIENT_TITLE.fullmatch(table.titles[k])]
        or [k for k in rest if _holds_names(table.column(k), names)]
        or [k for k in rest if _ID_WORDS.intersection(title_words(table.titles[k])[-1:])]
    )


def _holds_names(cells: Sequence[str], names: Sequence[str]) -> bool:
    """Return whether any cell is a client's name. Names that are just numbers do not count."""
    worded = {name.casefold() for name in names if not name.isdecimal()}
    return not worded.isdisjoint(map(str.casefold, cells))


def _match_clients(table: Table, ids: Sequence[int], names: Sequence[str]) -> list[int] | None:
    """Return each client's row in a table of devices, or None if no column tells."""
    is_one_each = len(table.rows) == len(names)
    are_numbered = names == client_names(None, len(names))
    orders = {}
    for k in ids:
        title, cells = table.titles[k], [name_key(cell) for cell in table.column(k)]
        rows = {cell: row for row, cell in enumerate(cells)}
        is_for_clients = bool(_CLIENT_TITLE.fullmatch(title))
        is_declared = title.casefold() == "client" or _holds_names(cells, names)
        # A population numbers its devices too, and is known by having far more than the clients.
        is_population = not is_for_clients and are_numbered and len(rows) >= 2 * len(names)
        numbered = order_by_number(cells) if is_one_each and not is_declared else None
        is_out_of_order = is_one_each and _numbers_in(cells) != sorted(_numbers_in(cells))
        if rows.keys() >= set(names) and not is_population:
            orders[k] = [rows[name] for name in names]
        elif numbered:
            orders[k] = numbered
        elif is_declared or is_for_clients or is_out_of_order:
            raise InputError(
                f"the column {title!r} of {table.name} has no row for "
                f"{some(repr(name) for name in names if name not in rows)}, and has "
                f"{some(map(repr, cells))}: give each row its client's name or number from 0, or "
                "remove the column"
            )
    if len(set(map(tuple, orders.values()))) > 1:
        raise InputError(
            f"{' and '.join(repr(table.titles[k]) for k in orders)} of {table.name} could each "
            "name the clients: title the one that does 'client', and remove the others"
        )
    if not orders:
        if is_one_each and (ids or not are_numbered):
            note(f"{table.name} has no column 'client', so the clients take its rows in order")
        return None
    column, order = next(iter(orders.items()))
    if table.titles[column].casefold() != "client":
        note(f"Read {table.titles[column]!r} of {table.name} as the clients")
    spare = sorted(set(range(len(table.rows))) - set(order))
    if spare:
        listed = some(repr(table.rows[k].cell(column)) for k in spare)
        note(f"Left out the rows of {table.name} that name no client: {listed}")
    return order


def refuse_trace(table: Table, ids: Sequence[int], advice: str) -> None:
    """Refuse a table that should have one row for each device, but looks like a trace over time."""
    if any(len(set(map(name_key, table.column(k)))) == len(table.rows) for k in ids):
        return
    times = [
        title
        for k, title in enumerate(table.titles)
        if _TIME_WORDS & set(title_words(title)) and len(set(table.column(k))) > 1
    ]
    if times or ids:
        sign = f"a column {times[0]!r}" if times else f"repeats under {table.titles[ids[0]]!r}"
        raise InputError(
            f"{table.name} has {sign}. Keep one row for each device or, if it is a trace over "
            f"time, {advice}"
        )


def order_by_number(cells: Sequence[str]) -> list[int] | None:
    """Return the rows in the order of cells such as 3 or node-3, if they count from 0 or 1."""
    numbers = _numbers_in(cells)
    if numbers and min(numbers) < 2 and (np.diff(sorted(numbers)) == 1).all():
        return sorted(range(len(numbers)), key=numbers.__getitem__)
    return None


def _numbers_in(cells: Sequence[str]) -> list[int]:
    """Return the numbers of cells that differ in nothing but a number, or none."""
    parts = [match for match in map(_NUMBERED.fullmatch, map(name_key, cells)) if match]
    if len(parts) < len(cells) or len({part[1] for part in parts}) > 1:
        return []
    return [int(part[2]) for part in parts]


def note_unread(table: Table, read: Sequence[int]) -> None:
    """Tell the user which columns are left out."""
    unread = [repr(title) for k, title in enumerate(table.titles) if k not in read]
    if unread:
        note(f"Left out of {table.name}: {some(unread)}")


def title_words(title: str) -> list[str]:
    """Return a title's words in lower case, whether spaces, underscores or capitals part them."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())
