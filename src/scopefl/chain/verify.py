"""Checking a run folder against its ledger, which is either a contract's or a TrustChain."""

import json
from base64 import b64decode
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import NamedTuple

import numpy as np
from eth_keys.datatypes import PrivateKey, PublicKey

from scopefl.chain.errors import MismatchError
from scopefl.chain.evm_ledger import Header, Ledger, replay
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books, SettledRound
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.members import domain_of, revealed_bids
from scopefl.chain.protocol.payloads import Delivery, submitted_payloads, unpack_market
from scopefl.chain.table_checks import (
    RecordedRound,
    RecordedSeat,
    check_clients_table,
    check_rounds_table,
)
from scopefl.chain.trustchain.ledger import PUBLIC_SECRET, Reader, is_trustchain
from scopefl.chain.trustchain.ledger import Header as TrustChainHeader
from scopefl.chain.trustchain.replay import replay as replay_trustchain
from scopefl.errors import InputError
from scopefl.matching import Matching
from scopefl.system.messages import warn

_KEY_IS_PUBLIC = "key is public: this shows consistency, not who made the run."
_IS_FINISHED = {"finished": True, "running": False, "interrupted": False, "failed": False}


@dataclass(frozen=True)
class Verified:
    """What ``verify_run`` found to agree, and what it could not check.

    Attributes:
        header: the ledger's header.
        origin: a sentence that says who signed the ledger.
        standings: each member's NetFlow standing, if the ledger is a TrustChain.
        is_finished: whether ``run.json`` calls the run finished.
        unproven_end: for a finished run, why its ledger cannot show that no last rounds were cut
            off. None if it does show that.
        rounds: the number of finished rounds.
        rows: the number of rows in ``clients.csv``.
        paid: the sum of all rewards.
        has_rounds_table: whether there was a ``rounds.csv`` to check.
        rounds_with_lies: the number of rounds whose ``blocking_pairs`` and ``pareto_efficient``
            were not checked, because clients misreported their rankings.
    """

    header: Header | TrustChainHeader
    origin: str
    standings: Mapping[str, int]
    is_finished: bool
    unproven_end: str | None
    rounds: int
    rows: int
    paid: int
    has_rounds_table: bool
    rounds_with_lies: int


class _Status(NamedTuple):
    """What ``run.json`` claims."""

    is_finished: bool
    rounds: int
    stopped_early: bool


@dataclass(frozen=True)
class _Contents:
    """What a ledger holds, once its signatures and its replay have been checked."""

    header: Header | TrustChainHeader
    rounds: list[RecordedRound]
    origin: str
    unproven_end: str | None
    standings: Mapping[str, int] = field(default_factory=dict)


def verify_run(folder: Path) -> Verified:
    """Replay a run's ledger, and compare it with the run's status and tables.

    Args:
        folder: the run's folder.

    Returns:
        What was verified.

    Raises:
        MismatchError: with the round and what differs, if anything does.
    """
    status = _read_status(folder)
    path = folder / "ledger.jsonl"
    if not path.exists():
        raise InputError(
            f"{folder} has no ledger.jsonl, so nothing can be verified. Runs with chain=none have "
            "none, nor have those that no contract matches, such as maaim and random, unless "
            "with chain=trustchain. If this is another kind of run, its ledger was removed"
        )
    read = _read_trustchain if is_trustchain(path) else _read_contract_ledger
    ledger = read(path, status)

    may_be_torn = not status.is_finished
    rows = check_clients_table(
        folder / "clients.csv",
        ledger.rounds,
        clients=ledger.header.terms.clients,
        rounds=status.rounds,
        may_be_torn=may_be_torn,
    )
    rounds_table = folder / "rounds.csv"
    has_rounds_table, rounds_with_lies = rounds_table.exists(), 0
    if has_rounds_table:
        rounds_with_lies = check_rounds_table(
            rounds_table, ledger.rounds, status.rounds, may_be_torn=may_be_torn
        )
    finished = ledger.rounds[: status.rounds]
    return Verified(
        header=ledger.header,
        origin=ledger.origin,
        standings=ledger.standings,
        is_finished=status.is_finished,
        unproven_end=ledger.unproven_end,
        rounds=status.rounds,
        rows=rows,
        paid=sum(seat.reward for recorded in finished for seat in recorded.seats.values()),
        has_rounds_table=has_rounds_table,
        rounds_with_lies=rounds_with_lies,
    )


def standings(run: str | PathLike[str]) -> dict[str, int]:
    """Verify a run of ``chain=trustchain``, and return each member's NetFlow standing.

    Args:
        run: the run's folder.

    Returns:
        For each member, under a name such as ``client 0`` or ``server 0``, the maximum flow of
        delivered updates from that member to the global server.
    """
    verified = verify_run(Path(run))
    if not verified.standings:
        raise InputError(f"{run} has a contract's ledger, and standings need chain=trustchain")
    if verified.unproven_end:
        warn(f"the last rounds of {run} could have been cut off: {verified.unproven_end}")
    return dict(verified.standings)


def _read_contract_ledger(path: Path, status: _Status) -> _Contents:
    ledger = Ledger(path, is_finished=status.is_finished)
    header = ledger.header
    if header is None or not ledger.entries:
        raise MismatchError(f"set-up: {path} holds no transaction, so nothing can be verified")
    replayed = replay(ledger, header)
    books = Books.of(header.terms, replayed.receipts)
    address = steps.exchange_address(ledger.transactions)
    _check_round_count(len(books.rounds), status)
    unproven_end = None
    if status.is_finished:
        unpaid = replayed.evm.balance(address) - books.forfeited
        unproven_end = _check_contract_end(header.terms, books, unpaid, status)

    if header.chain == "embedded":
        origin = f"The embedded chain's {_KEY_IS_PUBLIC}"
    else:
        origin = (
            f"Signed by {header.organiser} for contract 0x{address.hex()} "
            f"on chain {header.chain_id}."
        )
    domain = domain_of(header.chain_id, address)
    rounds = [
        _recorded_round(header.terms, domain, round_, settled)
        for round_, settled in enumerate(books.rounds, 1)
    ]
    return _Contents(header, rounds, origin, unproven_end)


def _check_contract_end(terms: Terms, books: Books, unpaid: int, status: _Status) -> str | None:
    """Check that a finished run's ledger is complete. Return the reason if it cannot show that."""
    settled = len(books.rounds)
    # A run ends by emptying the contract, so cutting off its last rounds leaves money in it.
    if unpaid:
        raise MismatchError(
            f"withdrawals after round {settled}: the run is finished, "
            f"but the ledger leaves {unpaid:,} wei in the contract"
        )
    if any(books.deposited):
        return None
    # Without money there are no withdrawals, and only the rounds in the header remain to go by.
    if settled < terms.rounds and not status.stopped_early:
        raise MismatchError(
            f"round {settled + 1}: the run is finished, but its ledger has only {settled} of the "
            f"{terms.rounds} rounds in its header"
        )
    if settled != terms.rounds:
        return "the contract held no money, so no withdrawal marks the run's end"
    return None


def _recorded_round(
    terms: Terms, domain: bytes, round_: int, settled: SettledRound
) -> RecordedRound:
    seats = {}
    assignment = np.full(terms.clients, -1, np.int32)
    for client, deal in settled.deals.items():
        outcome = settled.outcomes[client]
        assignment[client] = deal.server
        seats[client] = RecordedSeat(
            server=deal.server,
            offer=deal.offer,
            ask=deal.ask,
            contribution=None if outcome.delivery == Delivery.NOTHING else outcome.contribution,
            reward=outcome.reward,
            is_reported=outcome.delivery != Delivery.UNREPORTED,
        )
    bids = submitted_payloads(settled.match_calldata)
    if terms.sealed:
        bids = revealed_bids(domain, steps.number(terms, round_, "commit"), bids, settled.seals)
    matching = Matching(unpack_market(terms, bids), assignment)
    return RecordedRound.of(matching, seats, settled.scores, settled.gas)


def _read_trustchain(path: Path, status: _Status) -> _Contents:
    reader = Reader(path)
    header = reader.header
    rounds, flows = replay_trustchain(reader, may_be_torn=not status.is_finished)
    _check_round_count(len(rounds), status)
    unproven_end = None
    if status.is_finished and not reader.has_ended:
        if header.has_end_line:
            raise MismatchError(
                f"round {len(rounds) + 1}: the run is finished, but {path} lacks the last line, "
                "in which the global server signs the end: its last rounds may have been cut off"
            )
        unproven_end = f"a TrustChain of format {header.format} does not sign the run's end"

    key = PublicKey.from_compressed_bytes(b64decode(header.keys[-1]))
    if key == PrivateKey(PUBLIC_SECRET).public_key:
        origin = f"The global server's {_KEY_IS_PUBLIC}"
    else:
        origin = f"Signed by {key.to_checksum_address()}."
    by_name = {header.terms.title(member): flow for member, flow in enumerate(flows)}
    return _Contents(header, rounds, origin, unproven_end, by_name)


def _check_round_count(settled: int, status: _Status) -> None:
    """Check the ledger's number of rounds. An unfinished run's ledger may be ahead of the run."""
    if settled < status.rounds or (status.is_finished and settled > status.rounds):
        raise MismatchError(
            f"round {min(settled, status.rounds) + 1}: run.json counts {status.rounds} finished "
            f"rounds, and the ledger {settled}"
        )


def _read_status(folder: Path) -> _Status:
    path = folder / "run.json"
    try:
        run = json.loads(path.read_bytes())
        # An unfinished run is checked less strictly, so an unknown status must not pass for one.
        is_finished, rounds = _IS_FINISHED[run["status"]], float(run["rounds_finished"])
        if rounds < 0 or not rounds.is_integer():
            raise ValueError
        stopped_early = run.get("stopped_by") not in (None, "rounds")
        return _Status(is_finished, int(rounds), stopped_early)
    except OSError as error:
        raise InputError(
            f"{folder} is not a run folder (run.json: {error.strerror}). "
            "In a sweep, name one of its sub-folders"
        ) from None
    except (ValueError, TypeError, KeyError, OverflowError):
        raise InputError(
            f"{path} is damaged: it must give a status ({', '.join(_IS_FINISHED)}), "
            "and rounds_finished as a whole number"
        ) from None
