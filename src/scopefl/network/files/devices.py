"""Read the tables that describe the clients: their devices, positions and availability."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.files.names import name_key
from scopefl.network.devices import MAX_WATTS, Devices
from scopefl.network.files.columns import (
    SECONDS_WORDS,
    Owners,
    client_names,
    find_owners,
    id_columns,
    note_unread,
    order_by_number,
    read_columns,
    read_numbers,
    read_seconds,
    refuse_trace,
    time_column,
    title_words,
    wrong_titles,
)
from scopefl.network.positions import Coordinates
from scopefl.network.timeline import Floats, Indices, Spells, Timeline
from scopefl.system.messages import counted, note, some, warn
from scopefl.tables.cells import is_infinity
from scopefl.tables.rows import Row, Table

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
    "cost": ("the cost of a round, from 0", lambda x: 0 <= x < math.inf),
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

_SPELL_LAYOUT = "availability.path needs the header client,start,end, with times in seconds"


def read_devices(
    path: Path, defaults: Devices, names: Sequence[str] | None, rng: np.random.Generator
) -> Devices:
    """Read a table of the clients' devices, or of devices for the clients to draw from.

    Args:
        path: The table. With a column ``time``, a device may have many rows.
        defaults: What holds where the table has no column or a blank cell.
        names: The clients' names, if the data gives them any. Otherwise they count from 0.
        rng: For drawing devices.

    Returns:
        A device for each client, as it is when the run begins.
    """
    table, columns = read_columns(path, "devices", _DEVICE_LAYOUT, _device_column)
    time, clients = time_column(table), client_names(names, len(defaults.mbps))
    read = [*columns.values()] if time is None else [*columns.values(), time]
    owners = find_owners(table, read, clients, rng, is_trace=time is not None)
    for k in sorted(set(range(len(table.titles))) - {*read, *owners.columns}):
        if any(re.match(r"[-+.]?\d", cell) for cell in table.column(k)):
            raise InputError(
                f"the column {table.titles[k]!r} of {table.name} is unknown: convert and rename "
                f"it, or remove it. Besides client and time, {_DEVICE_LAYOUT}"
            )
    note_unread(table, [*read, *owners.columns])

    values = read_numbers(table, table.rows, list(columns.values()))
    for name, column in zip(columns, values.T, strict=True):
        wanted, is_valid = _DEVICE_COLUMNS[name]
        for row, value in zip(table.rows, column.tolist(), strict=True):
            if not math.isnan(value) and not is_valid(value):
                raise table.error(row.line, f"{name} must be {wanted}, not {value:g}")
    if time is None:
        given = dict(zip(columns, values[owners.of_clients].T, strict=True))
        cost = given.pop("cost", None)
        return replace(
            defaults, cost=cost, **_as_attributes(given, defaults, np.arange(len(clients)))
        )

    if "cost" in columns:
        raise InputError(
            f"{table.name} is a trace over time, and a client's cost lasts: remove the column "
            "cost, and give the costs by a function, as in costs=my.py:f"
        )
    if columns.keys() & {"offline", "joins", "leaves"}:
        raise InputError(
            f"{table.name} is a trace over time, so it cannot have offline, joins or leaves: give "
            "availability.path a table of when each client is there"
        )
    return _following_trace(_read_timeline(table, time, owners, values), list(columns), defaults)


def _device_column(title: str) -> str | None:
    name = "_".join(title.casefold().replace("-", " ").split())
    # A capital B is for bytes.
    return name if name in _DEVICE_COLUMNS and "MBps" not in title else None


def _as_attributes(
    given: Mapping[str, Floats], defaults: Devices, clients: Indices
) -> dict[str, Any]:
    """Turn columns into attributes of ``Devices``. A blank gets the default of its row's client."""

    def filled(name: str, default: Floats) -> Floats:
        return np.where(np.isnan(given[name]), default, given[name]) if name in given else default

    both_ways = filled("mbps", defaults.mbps[clients])
    attributes = {"mbps": filled("download_mbps", both_ways)}
    if "upload_mbps" in given or "download_mbps" in given:
        attributes["upload_mbps"] = filled("upload_mbps", both_ways)
    others = (name for name in given if "mbps" not in name)
    return attributes | {name: filled(name, getattr(defaults, name)[clients]) for name in others}


def _following_trace(trace: Timeline, columns: list[str], defaults: Devices) -> Devices:
    """Return devices that follow a trace. A blank cell keeps the value of the row before."""
    # Clients who share a device may differ in their defaults, so each gets rows of its own.
    trace = trace.of_clients_only()
    clients = np.repeat(trace.devices, np.diff(trace.firsts, append=len(trace.times)))

    import pandas as pd

    given = pd.DataFrame(trace.values, columns=columns).groupby(clients).ffill()
    attributes = _as_attributes(
        {name: given[name].to_numpy() for name in columns}, defaults, clients
    )
    trace = trace.with_values(np.column_stack(list(attributes.values())))
    return replace(defaults, trace=trace, traced=tuple(attributes)).at(0)


def _read_timeline(table: Table, time: int, owners: Owners, values: Floats) -> Timeline:
    """Return the rows of a table with a column of times."""
    times = read_seconds(table, time)
    lines: dict[tuple[int, float], int] = {}
    for row, device, seconds in zip(table.rows, owners.of_rows, times.tolist(), strict=True):
        first = lines.setdefault((device, seconds), row.line)
        if first != row.line:
            raise table.error(row.line, f"line {first} is for the same device and time: keep one")
    return Timeline.of(owners.of_rows, times, values, owners.of_clients)


def read_positions(
    path: Path, side: str, count: int, names: Sequence[str] | None, rng: np.random.Generator
) -> Coordinates:
    """Read a table of latitudes and longitudes, or of metres.

    Args:
        path: The table. With a column ``time``, a client may have many rows.
        side: "clients" or "servers".
        count: How many of them there are.
        names: The clients' names, if the data gives them any.
        rng: For drawing rows, if there are too many.

    Returns:
        A point for each of them, or for each row of a trace.
    """
    table, found = read_columns(path, "positions", _POSITION_LAYOUT, _coordinate_column)
    pair = ("longitude", "latitude") if found.keys() >= {"longitude", "latitude"} else ("x", "y")
    if not found.keys() >= set(pair):
        raise wrong_titles(table.name, table.titles, _POSITION_LAYOUT)
    read, are_degrees = [found[name] for name in pair], "latitude" in pair
    points = read_numbers(table, table.rows, read)
    for k, axis in np.argwhere(~(abs(points) <= [_COORDINATE_LIMITS[name] for name in pair]))[:1]:
        limit = f"{_COORDINATE_LIMITS[pair[axis]]:,.0f}"
        raise table.error(table.rows[k].line, f"the {pair[axis]} is missing, or beyond {limit}")
    if "x" in pair and 0 < np.ptp(points, axis=0).max() <= 1 and abs(points).max() <= 180:
        raise InputError(
            f"x and y in {table.name} are metres, and all its points lie within one. If they are "
            "degrees, title them longitude and latitude; otherwise multiply them"
        )
    _require_enough(table, len(table.rows), side, count)
    if side == "servers":
        return Coordinates(table.name, points[_server_rows(table, read, count, rng)], are_degrees)

    time, clients = time_column(table), client_names(names, count)
    read += [] if time is None else [time]
    owners = find_owners(table, read, clients, rng, is_trace=time is not None, keep_order=True)
    _require_enough(table, max(owners.of_rows) + 1, side, count)
    note_unread(table, [*read, *owners.columns])
    if time is None:
        return Coordinates(table.name, points[owners.of_clients], are_degrees)
    trace = _read_timeline(table, time, owners, points).of_clients_only()
    return Coordinates(table.name, trace.values, are_degrees, trace)


def _coordinate_column(title: str) -> str | None:
    words = [word for word in title_words(title) if word not in _COORDINATE_UNITS]
    return _COORDINATES.get(words[0]) if len(words) == 1 else None


def _require_enough(table: Table, rows: int, side: str, count: int) -> None:
    if rows < count:
        raise InputError(
            f"{table.name} has {rows:,} positions for {count:,} {side}; set {side}={rows}, or add "
            "rows"
        )


def _server_rows(table: Table, read: list[int], count: int, rng: np.random.Generator) -> list[int]:
    """Return each server's row: by a column such as ``server``, in order, or drawn."""
    words = [title_words(title) for title in table.titles]
    ids = [k for k, own in enumerate(words) if own[-1:] == ["id"] or own == ["server"]]
    own_ids = [k for k in ids if set(words[k]) <= {"server", "id"}][-1:]
    if not any(len(set(table.column(k))) == len(table.rows) for k in ids):
        refuse_trace(table, own_ids, "its first: servers do not move")
    note_unread(table, [*read, *own_ids])
    rows = len(table.rows)
    if rows > count:
        note(f"The {count:,} servers draw at random from the {rows:,} positions in {table.name}")
        return sorted(rng.choice(rows, count, replace=False).tolist())
    numbered = order_by_number(table.column(own_ids[0])) if own_ids else None
    return numbered or list(range(rows))


def read_availability(
    path: Path, count: int, names: Sequence[str] | None, rng: np.random.Generator
) -> Spells:
    """Read a table with a row for each spell in which a client is available.

    Args:
        path: The table, with the columns client, start and end. A blank end is never.
        count: How many clients there are.
        names: Their names, if the data gives them any. Otherwise they count from 0.
        rng: For drawing devices, if the table has others than the clients.

    Returns:
        The spells. Those of a client that overlap or touch are joined.
    """
    table, columns = read_columns(path, "availability", _SPELL_LAYOUT, _spell_column)
    if len(columns) < 2:
        raise wrong_titles(table.name, table.titles, _SPELL_LAYOUT)
    clients, read = client_names(names, count), list(columns.values())
    table = _with_absent_clients(table, read, clients)
    owners = find_owners(table, read, clients, rng, is_trace=True)
    note_unread(table, [*read, *owners.columns])
    given = replace(table, rows=[row for row in table.rows if row.line])
    for row in given.rows:
        if is_infinity(row.cell(columns["end"])):
            row.cells[columns["end"]] = ""
    starts = read_seconds(given, columns["start"])
    ends = read_numbers(given, given.rows, [columns["end"]])[:, 0]
    ends[np.isnan(ends)] = np.inf
    for k in np.flatnonzero(ends < starts)[:1]:
        raise table.error(given.rows[k].line, "this spell ends before it starts")

    never = [math.inf] * (len(table.rows) - len(given.rows))
    spells = sorted(zip(owners.of_rows, [*starts, *never], [*ends, *never], strict=True))
    joined: list[list[float]] = []
    for device, start, end in spells:
        if joined and joined[-1][0] == device and start <= joined[-1][2]:
            joined[-1][2] = max(joined[-1][2], end)
        else:
            joined.append([device, start, end])
    rows = np.array(joined)
    return Spells(Timeline.of(rows[:, 0], rows[:, 1], rows[:, 2:], owners.of_clients))


def _spell_column(title: str) -> str | None:
    words = [word for word in title_words(title) if word not in SECONDS_WORDS]
    return words[0] if words in (["start"], ["end"]) else None


def _with_absent_clients(table: Table, read: list[int], clients: list[str]) -> Table:
    """Add a row on line 0 for each client without any, if the table names nobody but clients."""
    ids = id_columns(table, read, clients)
    named = set(map(name_key, table.column(ids[0]))) if ids else set()
    absent = [client for client in clients if client not in named]
    if not (ids and absent and named <= set(clients)):
        return table
    warn(
        f"{table.name} has no row for {counted(len(absent), 'client')}, who will never be "
        f"available: {some(absent)}"
    )
    width = len(table.titles)
    return replace(table, rows=table.rows + [Row(0, [client] * width, width) for client in absent])
