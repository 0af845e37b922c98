"""Comparing a run's ``clients.csv`` and ``rounds.csv`` with the rounds that its ledger records."""

import math
import sys
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from pathlib import Path
from statistics import fmean
from typing import NamedTuple, Self

from scopefl.chain.errors import MismatchError
from scopefl.economy import money
from scopefl.economy.exchange import Scores
from scopefl.economy.welfare import gini
from scopefl.matching import Matching, audit
from scopefl.tables.cells import is_blank
from scopefl.tables.loading import Document, load
from scopefl.tables.options import ReadOptions
from scopefl.tables.rows import Table, read_table

Row = Mapping[str, str]

_MAX_PROBLEMS_SHOWN = 20
_UNDELIVERED = ["absent", "non_finite", "late", "rejected"]
_UNSELECTED = ["unmatched", "offline", "out_of_range", "left"]
_CLIENT_COLUMNS = ("server", "status", "offer", "ask", "contribution", "score", "reward")
_ROUND_COLUMNS = (
    "mean_reward",
    "blocking_pairs",
    "pareto_efficient",
    "matched",
    "dropped",
    "misreports",
    "seat_gini",
    "reward_gini",
    "gas",
)
_CHECKED_COLUMNS = {"round", "client", "staleness", "spent", *_CLIENT_COLUMNS, *_ROUND_COLUMNS}

# A run's tables may have any size, or no rows yet. The checked cells are ASCII, so any code page
# that a spreadsheet chose can be read as Latin-1.
_READ_OPTIONS = ReadOptions(header=False, encoding="latin-1", max_bytes=sys.maxsize - 1)


class RecordedSeat(NamedTuple):
    """What a ledger records of a selected client in one round.

    Attributes:
        contribution: in billionths, or None if the client has delivered nothing.
        is_kept: whether the client is late, and keeps its seat for the next round.
        is_reported: whether its server reported on it.
    """

    server: int
    offer: int
    ask: int
    contribution: int | None
    reward: int
    is_kept: bool = False
    is_reported: bool = True


class RecordedRound(NamedTuple):
    """What a ledger of either kind records of one round.

    Attributes:
        seats: each selected client's seat.
        scores: every client's score after the round.
        gas: the gas of the round's transactions, or None in a TrustChain.
        blocking_pairs: the number of those in the matching, under the signed rankings.
        pareto_efficient: whether the matching is so, under the signed rankings.
    """

    seats: Mapping[int, RecordedSeat]
    scores: Scores
    gas: int | None
    blocking_pairs: int
    pareto_efficient: bool

    @classmethod
    def of(
        cls,
        matching: Matching,
        seats: Mapping[int, RecordedSeat],
        scores: Scores,
        gas: int | None = None,
    ) -> Self:
        """Make the record of a round, given its matching of the signed rankings."""
        # Only the audit's results are kept, as every round's market would not fit in memory.
        found = audit(matching.market, matching)
        return cls(seats, scores, gas, found.blocking_count, found.pareto_efficient)


def check_clients_table(
    path: Path, ledger: Sequence[RecordedRound], clients: int, rounds: int, *, may_be_torn: bool
) -> int:
    """Check every cell of ``clients.csv`` that follows from the ledger.

    Args:
        path: the table.
        ledger: the ledger's rounds.
        clients: the number of clients.
        rounds: the number of finished rounds. A run writes its ledger first, so the rows of
            later rounds may be missing, but must not be wrong.
        may_be_torn: ignore an incomplete last line, as a killed run can leave one.

    Returns:
        The number of rows.

    Raises:
        MismatchError: with the rows that differ.
    """
    rows = _read_rows(path, ("round", "client"), _CLIENT_COLUMNS, may_be_torn=may_be_torn)
    staleness = _staleness(ledger)
    seen, problems = set(), []
    for key, row in rows:
        seen.add(key)
        round_, client = key
        if 1 <= round_ <= len(ledger) and 0 <= client < clients:
            rounds_late = staleness[round_ - 1].get(client)
            found = _client_differences(row, ledger[round_ - 1], client, rounds_late)
            problems += [(key, _describe(path, row, *each)) for each in found]
        else:
            problems.append((key, f"{path.name} has a row of which the ledger knows nothing"))
    for key in product(range(1, rounds + 1), range(clients)):
        if key not in seen:
            problems.append((key, f"the row is missing from {path.name}"))
    _raise_if_any(path, problems)
    return len(seen)


def check_rounds_table(
    path: Path, ledger: Sequence[RecordedRound], rounds: int, *, may_be_torn: bool
) -> int:
    """Check every cell of ``rounds.csv`` that follows from the ledger.

    Args:
        path: the table.
        ledger: the ledger's rounds.
        rounds: the number of finished rounds. Later rows may be missing, but must not be wrong.
        may_be_torn: ignore an incomplete last line.

    Returns:
        The number of rounds in which clients misreported their rankings. The table judges those
        matchings by the true rankings, which the ledger lacks, so that part was not checked.

    Raises:
        MismatchError: with the rows that differ.
    """
    rows = dict(_read_rows(path, ("round",), _ROUND_COLUMNS, may_be_torn=may_be_torn))
    problems = []
    rounds_with_lies = 0
    for round_, (recorded, expected) in enumerate(zip(ledger, _summaries(ledger), strict=True), 1):
        key = (round_,)
        row = rows.pop(key, None)
        if row is None:
            if round_ <= rounds:
                problems.append((key, f"the row is missing from {path.name}"))
            continue
        found = list(_round_differences(row, recorded, expected))
        if _number(row["misreports"]) > 0:
            rounds_with_lies += 1
        else:
            found += _audit_differences(row, recorded)
        problems += [(key, _describe(path, row, *each)) for each in found]
    unknown = [(key, f"{path.name} has a row of which the ledger knows nothing") for key in rows]
    _raise_if_any(path, [*problems, *unknown])
    return rounds_with_lies


def _client_differences(
    row: Row, recorded: RecordedRound, client: int, staleness: int | None
) -> Iterator[tuple[str, object]]:
    """Yield each column in which a client's row differs from the ledger, with the true value."""
    seat, score = recorded.seats.get(client), recorded.scores[client]
    expected = {
        "server": seat.server if seat else None,
        "offer": seat.offer if seat else None,
        "ask": seat.ask if seat else None,
        "reward": seat.reward if seat else 0,
        "score": 1.0 if score is None else score / money.ONE,
    }
    # A table need not have this column, or fill it, where no update is stale.
    if row.get("staleness") or staleness:
        expected["staleness"] = staleness
    for column, value in expected.items():
        if not _equals(row.get(column, ""), value):
            yield column, value

    statuses = _possible_statuses(seat)
    if row["status"] not in statuses:
        yield "status", " or ".join(statuses)

    if seat is None or seat.contribution is None:
        if row["contribution"]:
            yield "contribution", None
    else:
        # Under contribution=none the cell is empty, and 0 is reported.
        claimed = _number(row["contribution"] or "0")
        if not math.isfinite(claimed) or money.to_fixed(claimed) != seat.contribution:
            yield "contribution", f"{seat.contribution / 1e9:.9f}"


def _possible_statuses(seat: RecordedSeat | None) -> list[str]:
    if seat is None:
        return _UNSELECTED
    if seat.is_kept:
        return ["in_flight"]
    statuses = _UNDELIVERED if seat.contribution is None else ["delivered"]
    return statuses if seat.is_reported else [*statuses, "unreported"]


def _staleness(ledger: Sequence[RecordedRound]) -> list[dict[int, int]]:
    """Return, for each round, how many rounds ago each selected client got its seat."""
    by_round = []
    kept: dict[int, int] = {}
    for recorded in ledger:
        ages = {client: kept.get(client, 0) for client in recorded.seats}
        kept = {client: age + 1 for client, age in ages.items() if recorded.seats[client].is_kept}
        by_round.append(ages)
    return by_round


def _summaries(ledger: Sequence[RecordedRound]) -> Iterator[dict[str, float | None]]:
    """Yield, for each round, the cells of ``rounds.csv`` that summarise its seats and pay."""
    times_selected: Counter[int] = Counter()
    earnings: Counter[int] = Counter()
    for recorded, staleness in zip(ledger, _staleness(ledger), strict=True):
        times_selected.update(client for client, age in staleness.items() if age == 0)
        earnings.update({client: seat.reward for client, seat in recorded.seats.items()})
        rewards = [seat.reward for seat in recorded.seats.values() if not seat.is_kept]
        clients = range(len(recorded.scores))
        yield {
            "mean_reward": fmean(rewards) if rewards else None,
            "matched": len(recorded.seats),
            "seat_gini": gini([times_selected[client] for client in clients]),
            "reward_gini": gini([earnings[client] for client in clients]),
            "gas": recorded.gas,
        }


def _round_differences(
    row: Row, recorded: RecordedRound, expected: Mapping[str, float | None]
) -> Iterator[tuple[str, object]]:
    """Yield each column in which a round's row differs from the ledger, with the true value."""
    for column, value in expected.items():
        if not _equals(row[column], value):
            yield column, value

    spent = sum(seat.reward for seat in recorded.seats.values())
    if row.get("spent") and not _equals(row["spent"], spent):
        yield "spent", spent

    settled = [seat for seat in recorded.seats.values() if not seat.is_kept]
    dropped = sum(seat.contribution is None for seat in settled)
    # If a server did not report, the ledger cannot tell whether its clients' updates were used.
    unreported = sum(not seat.is_reported for seat in settled)
    if _number(row["dropped"]) not in range(dropped, dropped + unreported + 1):
        yield "dropped", f"{dropped} to {dropped + unreported}" if unreported else dropped


def _audit_differences(row: Row, recorded: RecordedRound) -> Iterator[tuple[str, object]]:
    if not _equals(row["blocking_pairs"], recorded.blocking_pairs):
        yield "blocking_pairs", recorded.blocking_pairs
    spellings = ("true", "1") if recorded.pareto_efficient else ("false", "0")
    if row["pareto_efficient"].lower() not in spellings:
        yield "pareto_efficient", recorded.pareto_efficient


def _equals(cell: str, value: float | None) -> bool:
    """Return whether a cell holds a value. A spreadsheet may round a fraction to ten digits."""
    if value is None:
        return not cell
    if isinstance(value, int):
        return _number(cell) == value
    return math.isclose(_number(cell), value, rel_tol=1e-9, abs_tol=1e-9)


def _number(cell: str) -> float:
    """Return a cell as a number, or NaN if it is not one."""
    try:
        return float(cell)
    except ValueError:
        return math.nan


def _describe(path: Path, row: Row, column: str, truth: object) -> str:
    truth = "none" if truth is None else truth
    return f"{column} is {row.get(column, '')!r} in {path.name}, and {truth} on chain"


def _name(key: tuple[int, ...]) -> str:
    """Return a row's name in messages, such as "round 2, client 1"."""
    return ", ".join(f"{word} {n}" for word, n in zip(("round", "client"), key, strict=False))


def _raise_if_any(path: Path, problems: Sequence[tuple[tuple[int, ...], str]]) -> None:
    if not problems:
        return
    first = sorted(problems, key=lambda problem: problem[0])[:_MAX_PROBLEMS_SHOWN]
    lines = [f"{_name(key)}: {text}" for key, text in first]
    if len(problems) > len(first):
        lines.append(f"and {len(problems) - len(first):,} more")
    raise MismatchError("\n  ".join([f"{path.parent} does not agree with its ledger:", *lines]))


def _read_rows(
    path: Path, key_columns: Sequence[str], columns: Sequence[str], *, may_be_torn: bool
) -> Iterator[tuple[tuple[int, ...], Row]]:
    """Yield each row of a table after its key, which must be whole numbers and unique."""
    table = _read_table(path, may_be_torn=may_be_torn)
    if table is None:
        return
    header, *body = table.rows
    names = [name.lower() for name in header.cells]
    for name in (*key_columns, *columns):
        if names.count(name) != 1:
            raise MismatchError(
                f"the first line of {path} has {names.count(name)} columns named {name}, "
                "and should have 1"
            )
    positions = {name: at for at, name in enumerate(names) if name in _CHECKED_COLUMNS}
    seen = set()
    for line in body:
        place = f"line {line.line} of {path}"
        if len(line.cells) > len(names):
            raise MismatchError(f"{place} has too many cells")
        row = {name: _plain(line.cell(at), table.delimiter) for name, at in positions.items()}
        for name in key_columns:
            if not _number(row[name]).is_integer():
                raise MismatchError(f"{place} has {name} {row[name]!r}")
        key = tuple(int(_number(row[name])) for name in key_columns)
        if key in seen:
            raise MismatchError(f"{_name(key)}: {place} is a second row")
        seen.add(key)
        yield key, row


def _read_table(path: Path, *, may_be_torn: bool) -> Table | None:
    """Return a table with its header as the first row, or None if it is missing or empty."""
    if not path.exists():
        return None
    text = load(path, _READ_OPTIONS).text
    if may_be_torn:
        text = text[: text.rfind("\n") + 1]
    if not text.strip():
        return None
    # Only the header is asked for the delimiter, since clients' names may hold any mark.
    header = Document(str(path), text.lstrip().partition("\n")[0])
    options = replace(_READ_OPTIONS, delimiter=read_table(header, _READ_OPTIONS).delimiter)
    return read_table(Document(str(path), text), options, most_rows=sys.maxsize)


def _plain(cell: str, delimiter: str) -> str:
    """Return a cell as a run writes it: empty for a blank, and with a decimal point."""
    if is_blank(cell):
        return ""
    return cell if delimiter == "," else cell.replace(",", ".")
