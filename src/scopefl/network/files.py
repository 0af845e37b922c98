"""Read the user's tables of latencies, devices and positions."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.errors import InputError
from scopefl.matching.files.names import key
from scopefl.network.devices import MAX_WATTS, Devices
from scopefl.system.messages import note, warn
from scopefl.system.wording import in_order, some
from scopefl.tables.cells import decimal_mark, is_blank, is_number, to_number
from scopefl.tables.loading import load, plain_text
from scopefl.tables.options import Advice, ReadOptions
from scopefl.tables.rows import Row, Table, find_header, split_rows

Floats = NDArray[np.float64]

MAX_HOSTS = 5_000

_LATENCY_LAYOUT = "latency.path takes a square matrix of times, or rows of source,destination,rtt"
_MILLISECONDS = {"s": 1e3, "ms": 1.0, "us": 1e-3}
_PLAUSIBLE_MEDIAN_MS = (5, 5_000)
# A bare "s" or "us" may be a host's name, so a title must present it as a unit.
_UNIT_IN_TITLE = re.compile(
    r"(?:(?<!\w)[(\[]|\bin |(?:unit|rtt|latency|time|delay|ping|avg)[ _:=(\[]+|^(?=\w{7}))"
    r"(m|u|\u00b5|\u03bc|milli|micro|)s(?:ec(?:ond)?s?)?(?![\w-])",
    re.IGNORECASE,
)
_SOURCE = {"source", "src", "from", "origin", "sender"}
_DESTINATION = {"destination", "dest", "dst", "to", "target", "receiver"}
_ROUND_TRIP = {"rtt", "latency", "ping", "delay", "avg", "average", "mean", "median", "ms"}
_NOT_ROUND_TRIP = {"min", "max", "mdev", "std", "stddev", "jitter"}

_RATE = "megabits a second, above 0", lambda x: 0 < x < math.inf
_ROUND = "a round's number, from 1", lambda x: x >= 1 and x.is_integer()
_WATTS = f"watts, from 0 to {MAX_WATTS:,}", lambda x: 0 <= x <= MAX_WATTS
_DEVICE_COLUMNS: dict[str, tuple[str, Callable[[float], bool]]] = {
    "seconds_per_example": ("the seconds of a forward pass", lambda x: 0 <= x < math.inf),
    "mbps": _RATE,
    "download_mbps": _RATE,
    "upload_mbps": _RATE,
    "offline": ("the chance of missing a round, from 0 to 1", lambda x: 0 <= x <= 1),
    "joins": _ROUND,
    "leaves": _ROUND,
    "compute_watts": _WATTS,
    "radio_watts": _WATTS,
}
_DEVICE_LAYOUT = (
    f"devices need a header with any of {', '.join(_DEVICE_COLUMNS)}. FedScale's computation is in "
    "milliseconds and its communication in kilobits a second, so divide each by 1000 for "
    "seconds_per_example and mbps"
)

_POSITION_LAYOUT = "positions need a header with latitude and longitude, or with x and y in metres"
_COORDINATES = {
    **dict.fromkeys(("longitude", "lon", "lng", "long"), "longitude"),
    **dict.fromkeys(("latitude", "lat"), "latitude"),
    **dict.fromkeys(("x", "easting"), "x"),
    **dict.fromkeys(("y", "northing"), "y"),
}
_COORDINATE_UNITS = {"deg", "degrees", "m", "metres", "meters"}
_COORDINATE_LIMITS = {"longitude": 360, "latitude": 90, "x": 1e9, "y": 1e9}

_TIME_WORDS = {"time", "timestamp", "timestep", "datetime", "date", "t", "step", "round", "frame"}
_ID_WORDS = {"id", "cid", "name", "key", "idx", "index", "client", "clients", "device", "node"}
_CLIENT_TITLE = re.compile(r"clients?\W*_?(?:id|name|no|number|idx|index)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(\D*)(\d{1,9})")


class Coordinates(NamedTuple):
    """The points of a file of positions, east before north, in degrees or in metres."""

    file: str
    points: Floats
    are_degrees: bool


def read_latencies(path: Path, unit: str | None = None) -> Floats:
    """Read measured round-trip times, from a square matrix or from a row for each pair of hosts.

    Args:
        path: The table.
        unit: "s", "ms" or "us". Without it, a title may give the unit, or else it is ms.

    Returns:
        A full matrix in milliseconds. A missing time is that of the other direction.
    """
    table = _open(path, "latency", _LATENCY_LAYOUT)
    if max(len(row.cells) for row in table.rows) > MAX_HOSTS + 1:
        raise InputError(f"{table.name} is over the limit of {MAX_HOSTS:,} hosts: keep fewer")
    start = next((k for k, row in enumerate(table.rows) if _has_times(row)), None)
    if start is None:
        raise InputError(f"{table.name} holds no numbers; {_LATENCY_LAYOUT}")
    titles = [" ".join(row.cells).lstrip("# ") for row in table.rows[:start]]
    hosts, times = _read_pairs(table, start) or _read_matrix(table, start)
    times = _fill_gaps(table.name, hosts, times)
    return times * _MILLISECONDS[_settle_unit(table.name, titles, times, unit)]


def _has_times(row: Row) -> bool:
    return not row.cells[0].startswith("#") and any(map(is_number, row.cells))


def _read_pairs(table: Table, start: int) -> tuple[list[str], Floats] | None:
    """Return the hosts and times of a table with a row for each pair, or None for a matrix."""
    width = max(len(row.cells) for row in table.rows[start:] if not row.cells[0].startswith("#"))
    # The first pairs may lack a time, so the header need not stand right above the first number.
    full = (row for row in table.rows[:start] if len(row.cells) == width)
    header = next((row for row in full if not is_blank(row.cells[-1])), None)
    rows = [row for row in table.rows if row.line > header.line] if header else table.rows[start:]
    rows = [row for row in rows if not row.cells[0].startswith("#")]
    words = [set(_words(title)) for title in header.cells] if header else []
    ends = [[k for k, own in enumerate(words) if own & end] for end in (_SOURCE, _DESTINATION)]
    if not all(ends) or ends[0][0] == ends[1][0]:
        has_two_names = all(not is_number(r.cell(1)) and not is_blank(r.cell(1)) for r in rows)
        if width != 3 or not (len(rows) > 4 or has_two_names):
            return None
        ends = [[0], [1]]
    source, destination = ends[0][0], ends[1][0]
    columns = [k for k, own in enumerate(words) if own & _ROUND_TRIP and not own & _NOT_ROUND_TRIP]
    if header and len(columns) != 1:
        raise InputError(
            f"{table.name} has a row for each pair of hosts, and no one column that is plainly "
            f"their round-trip time, among {some(map(repr, header.cells), 20)}: keep the two "
            "columns of hosts and that one, titled rtt_ms, rtt_s or rtt_us"
        )
    if header:
        rows = [row for row in rows if row.cells != header.cells]
        if width > 3:
            note(f"Read the times of {table.name} from {header.cells[columns[0]]!r}")
    values = _read_times(table, rows, columns or [2])[:, 0]
    pairs = [(key(row.cell(source)), key(row.cell(destination))) for row in rows]
    for row, pair in zip(rows, pairs, strict=True):
        if not all(pair) or len(row.cells) > width:
            raise table.error(row.line, "a row for each pair needs two hosts and a time")
    hosts = in_order(host for pair in pairs for host in pair)
    times = _empty_matrix(table, len(hosts))

    import pandas as pd

    index = {host: k for k, host in enumerate(hosts)}
    cells = np.array([index[one] * len(hosts) + index[other] for one, other in pairs])
    medians = pd.Series(values).groupby(cells).median()
    if len(medians) < len(cells):
        note(f"{table.name} has several times for some pairs, and each gets their median")
    times.flat[medians.index] = medians.to_numpy()
    return hosts, times


def _read_matrix(table: Table, start: int) -> tuple[list[str], Floats]:
    """Return the hosts and times of a matrix. Rows go by name if a header has the same names."""
    rows = [row for row in table.rows if not row.cells[0].startswith("#")]
    start -= sum(row.cells[0].startswith("#") for row in table.rows[:start])
    for k, header in enumerate(rows[: start + 1][:10]):
        names = [key(row.cells[0]) for row in rows[k + 1 :]]
        hosts = [key(cell) for cell in header.cells]
        # A header need not have a cell above the names.
        hosts = hosts if hosts[0] in names and k < start else hosts[1:]
        has_same_names = len(set(hosts)) == len(hosts) > 1 and set(names) <= set(hosts)
        if not names or not has_same_names or len(set(names)) < len(names):
            continue
        if k == start and is_number(header.cells[0]):
            continue
        # A symmetric matrix with an empty diagonal has the same first row and column too.
        if k == start and is_blank(header.cells[0]) and is_blank(rows[k + 1].cell(1)):
            if not all(map(str.isdecimal, hosts)):
                continue
            if _order_by_number(hosts) is None:
                raise table.error(
                    header.line,
                    "this row may hold times, or number the hosts: write 0 in its first cell if "
                    "they are times, and 'host' if not",
                )
        own = [hosts.index(name) for name in names]
        return hosts, _place_rows(table, rows[k + 1 :], own, len(hosts), first=1)

    rows = rows[start:]
    is_named = not any(is_number(row.cells[0]) or is_blank(row.cells[0]) for row in rows)
    hosts = [row.cells[0] if is_named else str(k + 1) for k, row in enumerate(rows)]
    times = _place_rows(table, rows, range(len(rows)), len(rows), first=int(is_named))
    # Half of a matrix without its diagonal has lost a blank row, and so looks like a smaller one.
    is_shifted = np.isnan(times).any() and (times.diagonal() > 0).all()
    if is_shifted or (len(times) == 3 and (times.diagonal() > 0).any() and not is_named):
        raise InputError(
            f"{table.name} has times on its diagonal, so it is not clear whose each time is: name "
            "the hosts in a header and a first column, or title the columns source,destination,rtt"
        )
    return hosts, times


def _place_rows(
    table: Table, rows: list[Row], own: Sequence[int], hosts: int, first: int
) -> Floats:
    """Put each row's times, from its column ``first`` on, into its ``own`` row of a matrix."""
    times = _empty_matrix(table, hosts)
    # A short row is a damaged one, unless the rows all end at the diagonal.
    is_lower_half = {len(row.cells) - first - k for k, row in zip(own, rows, strict=True)} in (
        {0},
        {1},
    )
    marked = []
    for k, row in zip(own, rows, strict=True):
        least = (
            0 if is_lower_half else hosts - int(k == hosts - 1 and is_blank(rows[0].cell(first)))
        )
        if row.width - first < least or len(row.cells) - first > hosts:
            raise table.error(
                row.line,
                f"the matrix must be square, and it has {len(row.cells) - first} times in a row, "
                f"but {hosts} hosts: {_LATENCY_LAYOUT}",
            )
        # What stands for a host's time to itself is often a mark, such as x.
        if row.cell(first + k).isalpha():
            row.cells[first + k] = ""
        marked.append(row)
    times[list(own)] = _read_times(table, marked, range(first, first + hosts))
    return times


def _empty_matrix(table: Table, hosts: int) -> Floats:
    if hosts > MAX_HOSTS:
        raise InputError(f"{table.name} is over the limit of {MAX_HOSTS:,} hosts: keep fewer")
    return np.full((hosts, hosts), np.nan)


def _read_times(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
    times = _read_numbers(table, rows, columns)
    for k, column in np.argwhere((times < 0) | np.isinf(times))[:1]:
        fix = "give a number, 0 or more, or leave the cell empty if none was measured"
        raise table.error(rows[k].line, f"{rows[k].cell(columns[column])!r} is not a time; {fix}")
    return times


def _fill_gaps(file: str, hosts: Sequence[str], times: Floats) -> Floats:
    """Give each pair the time of its other direction, and drop the hosts that still lack one."""
    one_way = (times == 0) & (times.T > 0)
    if 2 * one_way.sum() == times.size - len(times) > 2:
        raise InputError(f"every pair in {file} has 0 in one direction: leave those cells empty")
    times = np.where(np.isnan(times), times.T, times)
    np.fill_diagonal(times, np.nan_to_num(times.diagonal()))
    gaps, kept = np.isnan(times), np.ones(len(times), bool)
    counts = gaps.sum(axis=1)
    while counts[kept].any():
        worst = np.argmax(counts * kept)
        kept[worst] = False
        counts -= gaps[worst]
    if kept.all():
        return times
    one, other = (repr(hosts[k]) for k in np.argwhere(gaps)[0])
    lack = f"{file} has no time for {gaps.sum() // 2:,} pairs of hosts, such as {one} and {other}"
    if 2 * kept.sum() <= len(kept):
        raise InputError(
            f"{lack}. Servers and clients are placed on any of its hosts at random, so a network's "
            "links, or times from clients to servers alone, are not supported: give a time for "
            "every pair, such as that of the shortest path"
        )
    warn(f"{lack}, so these hosts are left out: {some(repr(hosts[k]) for k in np.where(~kept)[0])}")
    return times.compress(kept, axis=0).compress(kept, axis=1)


def _settle_unit(file: str, titles: list[str], times: Floats, given: str | None) -> str:
    """Return the unit that the user or a title gives, or ms if the times are plausible in it."""
    prefixes = {prefix.lower() for title in titles for prefix in _UNIT_IN_TITLE.findall(title)}
    units = {{"": "s", "m": "ms", "milli": "ms"}.get(prefix, "us") for prefix in prefixes}
    stated = units.pop() if len(units) == 1 else None
    if given and stated and given != stated:
        raise InputError(
            f"{file} gives its unit as {stated}, but latency.unit={given}: change one of the two"
        )
    median = np.median(times[times > 0]) if times.any() else 0
    low, high = _PLAUSIBLE_MEDIAN_MS
    if not (given or stated or low <= median <= high):
        raise InputError(
            f"the median time in {file} is {median:g}, which may not be milliseconds: set "
            "latency.unit=s, latency.unit=ms or latency.unit=us"
        )
    return given or stated or "ms"


def read_devices(
    path: Path, defaults: Devices, names: Sequence[str] | None, rng: np.random.Generator
) -> Devices:
    """Read a table with a row for each client, or with devices for the clients to draw from.

    Args:
        path: The table.
        defaults: What holds where the table has no column or a blank cell.
        names: The clients' names, if the data gives them any. Otherwise they count from 0.
        rng: For drawing rows.

    Returns:
        A device for each client.
    """
    table = _with_header(_open(path, "devices", _DEVICE_LAYOUT), _DEVICE_LAYOUT, _device_column)
    columns, count = _find_columns(table, _device_column), len(defaults.mbps)
    ids, order = _match_clients(table, columns, names, count)
    for k in sorted(set(range(len(table.titles))) - {*columns.values(), *ids}):
        if any(re.match(r"[-+.]?\d", cell) for cell in table.column(k)):
            raise InputError(
                f"the column {table.titles[k]!r} of {table.name} is unknown: convert and rename "
                f"it, or remove it. Besides client, {_DEVICE_LAYOUT}"
            )
    _note_unread(table, [*columns.values(), *ids])
    if order is None and len(table.rows) != count:
        rows = len(table.rows)
        note(f"{table.name} has no column 'client', so the clients draw from its {rows:,} rows")
        order = rng.choice(rows, count, replace=rows < count).tolist()

    values = _read_numbers(table, table.rows, list(columns.values()))
    given = {}
    for name, column in zip(columns, values.T, strict=True):
        wanted, is_valid = _DEVICE_COLUMNS[name]
        for row, value in zip(table.rows, column.tolist(), strict=True):
            if not math.isnan(value) and not is_valid(value):
                raise table.error(row.line, f"{name} must be {wanted}, not {value:g}")
        given[name] = column if order is None else column[order]

    def filled(name: str, default: Floats) -> Floats:
        return np.where(np.isnan(given[name]), default, given[name]) if name in given else default

    both_ways = filled("mbps", defaults.mbps)
    has_two_rates = "upload_mbps" in given or "download_mbps" in given
    return replace(
        defaults,
        **{name: filled(name, getattr(defaults, name)) for name in given if "mbps" not in name},
        mbps=filled("download_mbps", both_ways),
        upload_mbps=filled("upload_mbps", both_ways) if has_two_rates else None,
    )


def _device_column(title: str) -> str | None:
    name = "_".join(title.casefold().replace("-", " ").split())
    # A capital B is for bytes.
    return name if name in _DEVICE_COLUMNS and "MBps" not in title else None


def read_positions(
    path: Path, side: str, count: int, names: Sequence[str] | None, rng: np.random.Generator
) -> Coordinates:
    """Read a table of latitudes and longitudes, or of metres.

    Args:
        path: The table.
        side: "clients" or "servers".
        count: How many of them there are.
        names: The clients' names, if the data gives them any.
        rng: For drawing rows, if there are too many.

    Returns:
        A point for each of them.
    """
    table = _with_header(_open(path, "positions", _POSITION_LAYOUT), _POSITION_LAYOUT, _coordinate)
    found, rows = _find_columns(table, _coordinate), len(table.rows)
    pair = ("longitude", "latitude") if found.keys() >= {"longitude", "latitude"} else ("x", "y")
    if not found.keys() >= set(pair):
        raise _wrong_titles(table.name, table.titles, _POSITION_LAYOUT)
    columns = {name: found[name] for name in pair}
    points = _read_numbers(table, table.rows, list(columns.values()))
    for k, axis in np.argwhere(~(abs(points) <= [_COORDINATE_LIMITS[name] for name in pair]))[:1]:
        limit = f"{_COORDINATE_LIMITS[pair[axis]]:,.0f}"
        raise table.error(table.rows[k].line, f"the {pair[axis]} is missing, or beyond {limit}")
    if "x" in pair and 0 < np.ptp(points, axis=0).max() <= 1 and abs(points).max() <= 180:
        raise InputError(
            f"x and y in {table.name} are metres, and all its points lie within one. If they are "
            "degrees, title them longitude and latitude; otherwise multiply them"
        )
    if rows < count:
        raise InputError(
            f"{table.name} has {rows:,} positions for {count:,} {side}; set {side}={rows}, or add "
            "rows"
        )
    if side == "clients":
        ids, order = _match_clients(table, columns, names, count)
    else:
        ids = [k for k, title in enumerate(table.titles) if _words(title)[-1:] == ["id"]]
        ids += [k for k, title in enumerate(table.titles) if _words(title) == ["server"]]
        _refuse_trace(table, ids, needs_time=True)
        ids = [k for k in ids if set(_words(table.titles[k])) <= {"server", "id"}][-1:]
        order = _order_by_number(table.column(ids[0])) if ids and rows == count else None
    _note_unread(table, [*columns.values(), *ids])
    if order is None and rows > count:
        note(f"The {count:,} {side} draw at random from the {rows:,} positions in {table.name}")
        order = sorted(rng.choice(rows, count, replace=False).tolist())
    return Coordinates(table.name, points if order is None else points[order], "latitude" in pair)


def _coordinate(title: str) -> str | None:
    words = [word for word in _words(title) if word not in _COORDINATE_UNITS]
    return _COORDINATES.get(words[0]) if len(words) == 1 else None


def _open(path: Path, sheet: str, layout: str) -> Table:
    advice = Advice(too_large="keep fewer rows", not_a_table=f"save the table as CSV: {layout}")
    # Only the names in a table of devices must match anything outside the file.
    encoding = None if sheet == "devices" else "latin-1"
    options = ReadOptions(encoding=encoding, default_sheet=sheet, advice=advice)
    document = load(path, options)
    if sheet == "latency" and re.search(rf"(?m)^.{{{100 * MAX_HOSTS}}}", document.text):
        raise InputError(f"{document.name} is over the limit of {MAX_HOSTS:,} hosts: keep fewer")
    # That is how pandas writes a blank in a table of one column.
    text = re.sub(r'(?m)^""$', "nan", document.text)
    table = split_rows(replace(document, text=text), options)
    while not any(row.cells[0] for row in table.rows):
        rows = [Row(row.line, row.cells[1:], row.width - 1) for row in table.rows]
        table = replace(table, rows=rows)
    return table


def _with_header(table: Table, layout: str, column_of: Callable[[str], str | None]) -> Table:
    """Return the table from its first row that has a known title. Any rows above are captions."""
    top = table.rows[:10]
    start = next((k for k, row in enumerate(top) if any(map(column_of, row.cells))), None)
    if start is None:
        titles = next((row.cells for row in top if len(row.cells) > 1), top[0].cells)
        raise _wrong_titles(table.name, titles, layout)
    rows = table.rows[start:]
    table = find_header(replace(table, rows=rows), ReadOptions(header=True), None)
    for row in table.rows:
        if len(row.cells) > len(table.titles):
            raise table.error(row.line, "this row has more cells than the header")
    return table


def _wrong_titles(file: str, titles: list[str], layout: str) -> InputError:
    """Return the error for a header without the columns that are needed."""
    close = [title for title in titles if _COORDINATES.keys() & set(_words(title))]
    if close and layout == _POSITION_LAYOUT:
        return InputError(f"{layout}: if {some(map(repr, close))} of {file} are those, rename them")
    return InputError(f"{file} starts with {some(map(repr, titles), 8)}, but {layout}")


def _find_columns(table: Table, column_of: Callable[[str], str | None]) -> dict[str, int]:
    found: dict[str, int] = {}
    for k, title in enumerate(table.titles):
        name = column_of(title)
        if name and found.setdefault(name, k) != k:
            raise InputError(f"{table.name} has two columns of {name}; keep one")
    return found


def _read_numbers(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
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


def _match_clients(
    table: Table, columns: Mapping[str, int], names: Sequence[str] | None, count: int
) -> tuple[list[int], list[int] | None]:
    """Return the columns of ids, and each client's row, or None if no column tells."""
    clients = [key(plain_text(name).strip()) for name in names or map(str, range(count))]
    cells = {
        k: [key(cell) for cell in table.column(k)]
        for k in range(len(table.titles))
        if k not in columns.values()
    }
    worded = {name.casefold() for name in clients if not name.isdecimal()}
    by_name = [k for k in cells if not worded.isdisjoint(map(str.casefold, cells[k]))]
    by_title = [k for k in cells if _CLIENT_TITLE.fullmatch(table.titles[k])]
    untitled = [k for k in cells if table.titles[k] in ("", "Unnamed: 0")]
    ids = [k for k in cells if set(_words(table.titles[k])[-1:]) & _ID_WORDS]
    ids = by_title or by_name or ids
    _refuse_trace(table, ids, needs_time=False)
    # R and pandas number the rows. That says whose they are only if they were sorted since.
    sorted_since = [k for k in untitled if (_order_by_number(cells[k]) or []) > [*range(count)]]
    is_one_each = len(table.rows) == count

    orders = {}
    for k in ids or (sorted_since if is_one_each else []):
        rows = {cell: row for row, cell in enumerate(cells[k])}
        is_declared = table.titles[k].casefold() == "client" or k in by_name
        # A population numbers its devices too, and is known by having far more than the clients.
        is_population = k not in by_title and not names and len(table.rows) >= 2 * count
        numbered = _order_by_number(cells[k]) if is_one_each and not is_declared else None
        if rows.keys() >= set(clients) and not is_population:
            orders[k] = [rows[client] for client in clients]
        elif numbered:
            orders[k] = numbered
        elif is_declared or k in by_title or (is_one_each and _is_out_of_order(cells[k])):
            missing = [client for client in clients if client not in rows]
            raise InputError(
                f"the column {table.titles[k]!r} of {table.name} has no row for "
                f"{some(map(repr, missing))}, and has {some(map(repr, cells[k]))}: give each row "
                "its client's name or number from 0, or remove the column"
            )
    if len(set(map(tuple, orders.values()))) > 1:
        raise InputError(
            f"{' and '.join(repr(table.titles[k]) for k in orders)} of {table.name} could each "
            "name the clients: title the one that does 'client', and remove the others"
        )
    column, order = next(iter(orders.items()), (None, None))
    if column is not None and table.titles[column].casefold() != "client":
        note(f"Read {table.titles[column]!r} of {table.name} as the clients")
    if order and not is_one_each:
        spare = [repr(cells[column or 0][k]) for k in sorted({*range(len(table.rows))} - {*order})]
        note(f"Left out the rows of {table.name} that name no client: {some(spare)}")
    if order is None and is_one_each and (ids or names):
        note(f"{table.name} has no column 'client', so the clients take its rows in order")
    return [*ids, *untitled], order


def _refuse_trace(table: Table, ids: list[int], needs_time: bool) -> None:
    """Refuse a table that has several rows for one device, as a trace over time does."""
    repeated = [k for k in ids if len(set(map(key, table.column(k)))) < len(table.rows)]
    times = [
        title
        for k, title in enumerate(table.titles)
        if _TIME_WORDS & set(_words(title)) and len(set(table.column(k))) > 1
    ]
    if len(repeated) == len(ids) and (times or (ids and not needs_time)):
        sign = f"a column {times[0]!r}" if times else f"repeats under {table.titles[ids[0]]!r}"
        raise InputError(
            f"{table.name} has {sign}, and traces over time are not supported: keep one row for "
            "each device, such as its first or its mean, and remove any column of times"
        )


def _order_by_number(cells: Sequence[str]) -> list[int] | None:
    """Return the rows in the order of cells such as 3 or node-3, if they count from 0 or 1."""
    numbers = _numbers_in(cells)
    if numbers and min(numbers) < 2 and (np.diff(sorted(numbers)) == 1).all():
        return sorted(range(len(numbers)), key=numbers.__getitem__)
    return None


def _is_out_of_order(cells: Sequence[str]) -> bool:
    return _numbers_in(cells) != sorted(_numbers_in(cells))


def _numbers_in(cells: Sequence[str]) -> list[int]:
    """Return the numbers of cells that differ in nothing but a number, or none."""
    parts = [match for match in map(_NUMBERED.fullmatch, map(key, cells)) if match]
    if len(parts) < len(cells) or len({part[1] for part in parts}) > 1:
        return []
    return [int(part[2]) for part in parts]


def _note_unread(table: Table, read: list[int]) -> None:
    unread = [repr(title) for k, title in enumerate(table.titles) if k not in read]
    if unread:
        note(f"Left out of {table.name}: {some(unread)}")


def _words(title: str) -> list[str]:
    """Return a title's words in lower case, whether spaces, underscores or capitals part them."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).casefold())
