"""Read a market from its files: preferences, priorities and capacities."""

import math
import re
import unicodedata
from collections.abc import Sequence, Set
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Literal, TypeVar

import numpy as np

from scopefl.errors import InputError
from scopefl.matching.arrays.conversion import (
    Lottery,
    capacity_array,
    drawn_priorities,
    generator,
    is_shared,
)
from scopefl.matching.arrays.ranked_lists import UNLISTED
from scopefl.matching.arrays.sides import Side
from scopefl.matching.files.capacities import read_capacities
from scopefl.matching.files.columns import (
    find_list_header,
    is_choice_header,
    is_name_header,
    split_lists,
    title_kind,
)
from scopefl.matching.files.lists import TITLE_BY_R, may_be_in_columns, read_lists
from scopefl.matching.files.names import NO_TIES_IN_LISTS, Faults, Roster, holds_several, name_key
from scopefl.matching.files.numbers import (
    find_choice_columns,
    grid_columns,
    read_choices,
    read_grid,
    scale_advice,
)
from scopefl.matching.files.options import ADVICE, FileOptions
from scopefl.matching.files.preflib import Ballots, is_preflib, read_ballots, to_rankings
from scopefl.matching.files.rankings import GRID_ADVICE, Rankings
from scopefl.matching.market import Market, assemble
from scopefl.matching.mechanisms.in_turn import serial_dictatorship
from scopefl.system.messages import counted, some, warn
from scopefl.tables.loading import Document, load
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import Table

Which = bool | Literal["preferences", "priorities", "both"]
Answer = TypeVar("Answer")

_PACKED = re.compile(r"[;>|]|^\[|^c\(")
_TOTALS = ("total", "totals", "grand total", "sum", "average")


def read_market(
    preferences: str | Path,
    priorities: str | Path | None = None,
    capacities: str | Path | int = 1,
    *,
    ranks: Which = False,
    scores: Which = False,
    unacceptable: float | Literal["none"] | None = None,
    header: Which = False,
    no_header: Which = False,
    name_column: str | None = None,
    choice_columns: str | Sequence[str] | None = None,
    server_name_column: str | None = None,
    server_choice_columns: str | Sequence[str] | None = None,
    drop_repeats: bool = False,
    in_rows: Which = False,
    in_columns: Which = False,
    categories: int | None = None,
    lottery: Lottery | None = None,
    seed: int = 0,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> Market:
    """Read a market from CSV, workbooks or PrefLib files of up to 50 MB.

    A table has a list in each row, or a choice in each row, or is a grid of clients by servers.
    Where a file could be read in two ways, an error names the option that decides. The options
    from ``ranks`` to ``in_columns`` that say how a table is laid out take True, or the file that
    they are for: "preferences", "priorities" or "both".

    Args:
        preferences: How the clients rank the servers. ``FILE:SHEET`` picks a sheet.
        priorities: How the servers rank the clients. Without it, each accepts all, in random order.
        capacities: A table of servers and their seats, or one number for every server.
        ranks: The numbers are ranks, and 1 is the best.
        scores: The numbers are scores, and higher is better.
        unacceptable: The rank, or the client's score, that means "not this one", or "none".
        header: The first row holds titles.
        no_header: The first row is data.
        name_column: The title of the clients' names in the preferences.
        choice_columns: The titles of their choices, best first.
        server_name_column: The title of the servers' names in the priorities.
        server_choice_columns: The titles of their choices, best first.
        drop_repeats: Keep the first mention of a repeated choice, which is otherwise an error.
        in_rows: Each row holds one agent's choices.
        in_columns: Each column does.
        categories: How many of the first categories of a PrefLib cat file are acceptable.
        lottery: Whether the servers break ties by one "shared" lottery, or by one "each". The
            default is "shared" without priorities, and "each" with them.
        seed: The seed for ties and lotteries.
        encoding: The encoding of the files that are not Unicode, such as "cp1252".
        delimiter: The character between cells, in the files that have it.
        decimal: "." or ",", for numbers that could be read either way.

    Returns:
        The market, with strings for names.

    Raises:
        InputError: A file is unclear or has faults. One error lists all bad rows.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"the decimal mark must be '.' or ',', not {decimal!r}")
    if categories is not None and categories < 1:
        raise InputError(f"--categories is how many are acceptable: 1 or more, not {categories}")
    if isinstance(unacceptable, str) and unacceptable != "none":
        raise InputError(f"--unacceptable is a number or 'none', not {unacceptable!r}")
    if priorities is None and (server_name_column or server_choice_columns):
        raise InputError("the servers' columns are columns of the priorities: pass --priorities")
    lottery = lottery or ("shared" if priorities is None else "each")
    shared, rng, faults = is_shared(lottery), generator(seed), Faults()
    reading = ReadOptions(delimiter=delimiter, decimal=decimal, encoding=encoding, advice=ADVICE)

    def options_for(
        role: Literal["preferences", "priorities"],
        name: str | None,
        choices: str | Sequence[str] | None,
    ) -> FileOptions:
        return FileOptions(
            role=role,
            reading=replace(reading, default_sheet=role),
            faults=faults,
            header=_either(role, ("--header", header, True), ("--no-header", no_header, False)),
            lists_in=_either(
                role, ("--in-rows", in_rows, "rows"), ("--in-columns", in_columns, "columns")
            ),
            scale=_either(role, ("--ranks", ranks, "ranks"), ("--scores", scores, "scores")),
            scale_is_named=bool({role, "both"} & {ranks, scores}),
            unacceptable=math.nan if isinstance(unacceptable, str) else unacceptable,
            name_column=name,
            choice_columns=[choices] if isinstance(choices, str) else choices or None,
            categories=categories,
        )

    by_client, by_server, seats = _read_files(
        (preferences, options_for("preferences", name_column, choice_columns)),
        (priorities, options_for("priorities", server_name_column, server_choice_columns)),
        capacities,
    )
    by_client, by_server, seats_by_server = _check_names(by_client, by_server, seats, drop_repeats)
    sides = Side("client", by_client.owners.names), Side("server", by_client.options.names)
    market = assemble(
        *sides,
        by_client.to_lists(rng, shared=False),
        by_server.to_lists(rng, shared) if by_server else drawn_priorities(*sides, lottery, seed),
        capacity_array(seats_by_server if seats else capacities, sides[1]),
    )
    _warn_if_nobody_can_match(market)
    return market


def _either(
    role: str, one: tuple[str, Which, Answer], other: tuple[str, Which, Answer]
) -> Answer | None:
    """Choose between two opposite options for one file, and return None if neither is given.

    Each option is its flag, what the user gave, and the answer that it stands for. An option that
    names the file wins over one that is just True.
    """
    for flag, which, _ in (one, other):
        if isinstance(which, str) and which not in ("preferences", "priorities", "both"):
            raise InputError(f"{flag} is for 'preferences' or 'priorities': not {which!r}")
    for wanted in ((role, "both"), (True,)):
        answers = [answer for _, which, answer in (one, other) if which in wanted]
        if len(answers) == 2:
            raise InputError(
                f"a file takes {one[0]} or {other[0]}, not both: say which file takes which, such "
                f"as {one[0]} preferences {other[0]} priorities"
            )
        if answers:
            return answers[0]
    return None


def _read_files(
    preferences: tuple[str | Path, FileOptions],
    priorities: tuple[str | Path | None, FileOptions],
    capacities: str | Path | int,
) -> tuple[Rankings, Rankings | None, tuple[Roster, list[int]] | None]:
    """Return the clients' rankings, the servers' rankings, and the servers with their seats."""
    (path, client_options), (server_path, server_options) = preferences, priorities
    client_file = load(path, client_options.reading)
    server_file = None if server_path is None else load(server_path, server_options.reading)
    client_table = _parse(client_file, client_options.reading)
    server_table = _parse(server_file, server_options.reading) if server_file else None
    in_priorities = _possible_names(server_table)
    seats = None
    if not isinstance(capacities, int | np.integer):
        reading = replace(client_options.reading, default_sheet="capacities")
        document = load(capacities, reading)
        if is_preflib(document):
            raise InputError(f"{capacities} holds PrefLib's orders: give a table of capacities")
        other_names = _possible_names(client_table) | in_priorities
        seats = read_capacities(
            document, reading, client_options.faults, other_names, document == server_file
        )

    servers = set(seats[0].indices if seats else ())
    known: dict[str, Set[str]] = {"client": set(), "server": servers}
    if isinstance(server_table, Table) and title_kind(server_table.rows[0].cells[0]) == "server":
        known["server"] = servers or set(map(name_key, server_table.column(0)[1:]))
    by_client = _read_side(client_table, client_options, servers | in_priorities, known)
    by_server = None
    if server_table:
        known["client"] = by_client.owners.indices.keys()
        other_names = servers | by_client.owners.indices.keys() | by_client.options.indices.keys()
        by_server = _read_side(server_table, server_options, other_names, known)
        if _cells(server_table) == _cells(client_table):
            _require_own_priorities(by_server, server_options)

    scales = {rankings.scale for rankings in (by_client, by_server) if rankings} - {None}
    if not scales and (client_options.scale or server_options.scale):
        scale = client_options.scale or server_options.scale
        raise InputError(
            f"--{scale} is for a table of numbers under a header, but the files hold lists of "
            "names: leave it out, or pass --header if a file's first row holds titles"
        )
    if not scales and client_options.unacceptable is not None:
        raise InputError("--unacceptable is a score or a rank, so it needs --scores or --ranks")
    has_categories = any(
        isinstance(x, Ballots) and x.categories for x in (client_table, server_table)
    )
    if client_options.categories is not None and not has_categories:
        raise InputError("--categories is for a PrefLib file of the type cat, and there is none")
    return by_client, by_server, seats


def _parse(document: Document, reading: ReadOptions) -> Table | Ballots:
    return read_ballots(document) if is_preflib(document) else split_lists(document, reading)


def _cells(source: Table | Ballots) -> object:
    """Return a file's content in a form that is equal for two copies, however each was saved."""
    if isinstance(source, Ballots):
        return source.orders
    return sorted(row.cells for row in source.rows)


def _possible_names(source: Table | Ballots | None) -> set[str]:
    """Return every cell of a file that could be a name, whatever the file's shape."""
    if source is None:
        return set()
    if isinstance(source, Ballots):
        return {*source.voters(), *source.alternatives.values()}
    cells = set(chain.from_iterable(row.cells for row in source.rows))
    packed = {cell for cell in cells if _PACKED.search(cell)}
    if packed:
        parts = {part.strip("[]'\" ") for cell in packed for part in re.split("[;>|,]", cell)}
        cells = (cells - packed) | parts | {row.cells[0] for row in source.rows}
    titles = {cell for row in source.rows[:3] for cell in row.cells}
    cells -= {title for title in titles if is_name_header(title) or is_choice_header(title)}
    if all(map(TITLE_BY_R.fullmatch, filter(None, source.rows[0].cells))):
        cells -= set(source.rows[0].cells)
    return set(map(name_key, cells)) - {""}


def _read_side(
    source: Table | Ballots, options: FileOptions, other_names: Set[str], known: dict[str, Set[str]]
) -> Rankings:
    """Read the preferences or the priorities, in whichever shape the file plainly has.

    ``known`` has the clients and the servers that the other files declare.
    """
    if isinstance(source, Ballots):
        return to_rankings(source, options, known[options.option] or other_names)
    table, role = find_list_header(source, options, other_names), options.role
    columns = find_choice_columns(table, options)
    if columns:
        return read_choices(table, columns, options)
    grid = grid_columns(table, options)
    if grid and options.scale:
        return read_grid(table, grid, options, known)
    if options.scale_is_named:
        raise InputError(
            f"--{options.scale} {role} needs a table of numbers under a header, and {table.name} "
            "is none"
        )
    which_way = (
        f"pass --in-rows {role} if each row is a {options.owner}'s list, or --in-columns {role} if "
        "each column is"
    )
    if grid and not options.lists_in:
        raise InputError(
            f"{table.name} holds numbers: {scale_advice(options)}. If they are the "
            f"{options.option}s' names, {which_way}. If each row is one choice, title the "
            "columns client, server and rank"
        )
    if may_be_in_columns(table, options):
        raise InputError(f"the columns of {table.name} may be the lists: {which_way}")
    return read_lists(table, options, other_names)


def _require_own_priorities(by_server: Rankings, options: FileOptions) -> None:
    """Refuse to let the clients' ranks serve as the servers' too, when one table is given twice."""
    is_symmetric = by_server.shape == "grid" and by_server.scale == "scores"
    if by_server.shape in ("grid", "choices") and not (is_symmetric or options.choice_columns):
        raise InputError(
            f"{by_server.owners.file} is the table of preferences too, so the clients' ranks would "
            "serve as the servers'. Name the servers' own columns with --server-choice-columns, "
            "or leave out --priorities"
        )


def _check_names(
    by_client: Rankings,
    by_server: Rankings | None,
    seats: tuple[Roster, list[int]] | None,
    drop_repeats: bool,
) -> tuple[Rankings, Rankings | None, list[int | None]]:
    """Index all the files by one roster for each side, and raise one error for all their faults."""
    clients, with_seats = by_client.owners, seats[0] if seats else None
    declared = by_server.owners if by_server else with_seats
    if by_server and with_seats and by_server.shape == "choices":
        declared = with_seats  # A server that ranks nobody has no row.
    by_client = by_client.without_padding(declared.indices if declared else None)
    servers = declared or by_client.options
    if by_server and by_server.shape == by_client.shape == "grid":
        servers = by_client.options
        servers.require_in(by_server.owners, GRID_ADVICE)
    if declared is None:
        _refuse_misspellings(servers, "give --capacities a file that names the servers")
    if by_server is None and by_client.shape == "choices":
        _refuse_misspellings(clients, "name them further apart")
    for roster in (clients, servers):
        if roster.names and roster.names[-1].casefold().rstrip(":") in _TOTALS:
            message = (
                f"{roster.names[-1]!r} looks like a sum: remove it, or rename the {roster.kind}"
            )
            roster.faults.add(roster.file, roster.lines[-1], message)

    by_client = by_client.indexed_by(clients, servers).without_repeats(clients.file, drop_repeats)
    rowless = []
    if by_server:
        file = by_server.owners.file
        rowless = [name for name in servers.names if name_key(name) not in by_server.owners.indices]
        if by_server.shape == "grid":
            clients.require_in(by_server.options)
        by_server = by_server.without_padding(clients.indices).indexed_by(servers, clients)
        by_server = by_server.without_repeats(file, drop_repeats)
    by_index: dict[int | None, int] = {}
    if seats:
        servers.require_in(seats[0])
        by_index = dict(zip(servers.find_all(seats[0]), seats[1], strict=True))
    clients.faults.raise_if_any()
    if rowless:
        warn(
            f"{file} has no row for {counted(len(rowless), 'server')}, which will take nobody: "
            f"{some(rowless)}"
        )
    return by_client, by_server, [by_index.get(index) for index in range(len(servers.names))]


def _refuse_misspellings(roster: Roster, otherwise: str) -> None:
    """Record as faults the names that look like typing errors, where no other file checks them."""
    spellings: dict[str, str] = {}
    for name, line in zip(roster.names, roster.lines, strict=True):
        folded = "".join(unicodedata.normalize("NFKC", name).casefold().split()).rstrip(".,;")
        first = spellings.setdefault(folded, name)
        if first != name:
            message = f"{first!r} and {name!r} may be one {roster.kind}: spell them the same"
            roster.faults.add(roster.file, line, message, f"If they are two, {otherwise}.")
        elif set(name) & set("=/~({") and holds_several(name, roster.indices):
            message = f"{name!r} may be a tie, but {NO_TIES_IN_LISTS}"
            roster.faults.add(roster.file, line, message, f"If it is one name, {otherwise}.")


def _warn_if_nobody_can_match(market: Market) -> None:
    # The first client who has any seat open to it takes one.
    if (serial_dictatorship(market)._preference_ranks != UNLISTED).any():
        return
    cause = "no client and server with a seat list each other"
    if not market.capacities.any():
        cause = "every capacity is 0"
    elif not len(market._preferences.items):
        cause = "no client lists a server"
    elif not len(market._priorities.items):
        cause = "no server lists a client. To have servers accept everyone, give no priorities"
    warn(f"nobody can match in this market: {cause}")
