"""Read measured round-trip times."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.files.names import name_key
from scopefl.network.files.columns import (
    load_table,
    order_by_number,
    read_numbers,
    split_table,
    title_words,
)
from scopefl.network.timeline import Floats
from scopefl.system.messages import in_order, note, some, warn
from scopefl.tables.cells import is_blank, is_number
from scopefl.tables.rows import Row, Table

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


def read_latencies(path: Path, unit: str | None = None) -> Floats:
    """Read measured round-trip times, from a square matrix or from a row for each pair of hosts.

    Args:
        path: The table.
        unit: "s", "ms" or "us". Without it, a title may give the unit, or else it is ms.

    Returns:
        A full matrix in milliseconds. A missing time is that of the other direction.
    """
    document = load_table(path, "latency", _LATENCY_LAYOUT)
    if re.search(rf"(?m)^.{{{100 * MAX_HOSTS}}}", document.text):
        raise _too_many_hosts(document.name)
    table = split_table(document)
    if max(len(row.cells) for row in table.rows) > MAX_HOSTS + 1:
        raise _too_many_hosts(table.name)
    start = next((k for k, row in enumerate(table.rows) if _has_times(row)), None)
    if start is None:
        raise InputError(f"{table.name} holds no numbers; {_LATENCY_LAYOUT}")
    titles = {row.line: row.cells for row in table.rows[:start]}
    width = max(len(row.cells) for row in table.rows[start:] if not _is_comment(row))
    # The first pairs may lack a time, so the header need not stand right above the first number.
    full = (row for row in table.rows[:start] if len(row.cells) == width)
    header = next((row for row in full if not is_blank(row.cells[-1])), None)
    pairs = _read_pairs(table, header, start, width)
    if pairs and header:
        # The unit of another column, such as time_s, says nothing of the round trips.
        titles[header.line] = [x for x in header.cells if _ROUND_TRIP & set(title_words(x))]
    hosts, times = pairs or _read_matrix(table, start)
    times = _fill_gaps(table.name, hosts, times)
    lines = [" ".join(cells).lstrip("# ") for cells in titles.values()]
    return times * _MILLISECONDS[_settle_unit(table.name, lines, times, unit)]


def _is_comment(row: Row) -> bool:
    return row.cells[0].startswith("#")


def _has_times(row: Row) -> bool:
    return not _is_comment(row) and any(map(is_number, row.cells))


def _read_pairs(
    table: Table, header: Row | None, start: int, width: int
) -> tuple[list[str], Floats] | None:
    """Return the hosts and times of a table with a row for each pair, or None for a matrix.

    ``start`` is the first row that has a number, and ``width`` the number of columns.
    """
    rows = [row for row in table.rows if row.line > header.line] if header else table.rows[start:]
    rows = [row for row in rows if not _is_comment(row)]
    words = [set(title_words(title)) for title in header.cells] if header else []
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
    pairs = [(name_key(row.cell(source)), name_key(row.cell(destination))) for row in rows]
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
    rows = [row for row in table.rows if not _is_comment(row)]
    start -= sum(_is_comment(row) for row in table.rows[:start])
    for k, header in enumerate(rows[: start + 1][:10]):
        names = [name_key(row.cells[0]) for row in rows[k + 1 :]]
        hosts = [name_key(cell) for cell in header.cells]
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
            if order_by_number(hosts) is None:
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
    beyond_diagonal = {len(row.cells) - first - k for k, row in zip(own, rows, strict=True)}
    is_lower_half = beyond_diagonal in ({0}, {1})
    for k, row in zip(own, rows, strict=True):
        ends_blank = k == hosts - 1 and is_blank(rows[0].cell(first))
        least = 0 if is_lower_half else hosts - int(ends_blank)
        if row.width - first < least or len(row.cells) - first > hosts:
            raise table.error(
                row.line,
                f"the matrix must be square, and it has {len(row.cells) - first} times in a row, "
                f"but {hosts} hosts: {_LATENCY_LAYOUT}",
            )
        # What stands for a host's time to itself is often a mark, such as x.
        if row.cell(first + k).isalpha():
            row.cells[first + k] = ""
    times[list(own)] = _read_times(table, rows, range(first, first + hosts))
    return times


def _empty_matrix(table: Table, hosts: int) -> Floats:
    if hosts > MAX_HOSTS:
        raise _too_many_hosts(table.name)
    return np.full((hosts, hosts), np.nan)


def _read_times(table: Table, rows: Sequence[Row], columns: Sequence[int]) -> Floats:
    times = read_numbers(table, rows, columns)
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


def _too_many_hosts(file: str) -> InputError:
    return InputError(f"{file} is over the limit of {MAX_HOSTS:,} hosts: keep fewer")
