"""Reading, writing and replaying a contract's ledger.

``ledger.jsonl`` holds a header, and then one line for each mined transaction. Each line has a
*seal*: the organiser's signature of that line and of the seal before it. So no line can be
changed, removed from the middle or moved without the organiser's key.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import rlp  # type: ignore[import-untyped]
from eth.exceptions import PyEVMError
from eth_keys.datatypes import PrivateKey, Signature
from eth_keys.exceptions import BadSignature
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak
from eth_utils.exceptions import ValidationError

from scopefl.chain.errors import ChainError, MismatchError
from scopefl.chain.lines import check_format, read_lines, replace_file, write_line
from scopefl.chain.nodes.evm import EmbeddedEvm
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.transactions import Receipt, Transaction

FORMAT = 1
"""Raise this, and keep reading the old formats, if the lines or the contract's events change."""

_PARSE_ERRORS = ValueError, TypeError, LookupError, AttributeError, PyEVMError, rlp.RLPException


@dataclass(frozen=True)
class Header:
    """The first line of a ledger.

    Attributes:
        chain: ``embedded`` or ``rpc``.
        organiser: the address that sends the transactions and seals the lines.
        terms: those that the run began with, even if it was given more rounds later.
        window: the seconds that a step may take once its clock has started.
    """

    chain: str
    chain_id: int
    organiser: str
    terms: Terms
    window: int


@dataclass(frozen=True)
class Entry:
    """A line for one mined transaction.

    The set-up is round 0. A deposit or a withdrawal belongs to the latest round that has begun.
    """

    round: int
    step: str
    block: int
    gas: int
    fee: int
    transaction: Transaction


class Ledger:
    """A ledger file, whose seals are checked as it is read.

    Args:
        path: the file. A missing file is an empty ledger.
        is_finished: read a last line that has no newline. Otherwise that line is taken to be
            torn by a crash, and is left out.
        is_empty: ignore what is in the file, and overwrite it.
    """

    def __init__(self, path: Path, *, is_finished: bool = False, is_empty: bool = False) -> None:
        self.path = path
        self.header: Header | None = None
        self.entries: list[Entry] = []
        lines, rest = ([], b"") if is_empty else read_lines(path)
        if is_finished and rest.strip():
            lines.append(rest)
        # For each line, its seal and the offset of its end.
        self._tips: list[tuple[str, int]] = [("", 0)]
        for line in lines:
            self._read(line)

    @property
    def steps(self) -> list[str]:
        return [entry.step for entry in self.entries]

    @property
    def transactions(self) -> list[Transaction]:
        return [entry.transaction for entry in self.entries]

    @property
    def tip(self) -> tuple[str, int]:
        """Return the last line's seal, and the offset at which that line ends."""
        return self._tips[-1]

    def take(self, text: bytes) -> None:
        """Check and add lines that came from elsewhere, without writing them to the file."""
        for line in text.splitlines(keepends=True):
            if not line.endswith(b"\n"):
                raise self._error_at_next_line("the line is cut short")
            self._read(line)

    def begin(self, header: Header, key: PrivateKey) -> None:
        """Write the header."""
        self._write({"format": FORMAT, **vars(header), "terms": header.terms.to_json()}, key)
        self.header = header

    def append(self, round_: int, step: str, receipt: Receipt, key: PrivateKey) -> None:
        """Write the line for a mined transaction."""
        transaction = receipt.transaction
        entry = Entry(round_, step, receipt.block, receipt.gas, receipt.fee, transaction)
        fields = {
            "round": round_,
            "step": step,
            "block": receipt.block,
            "gas": receipt.gas,
            "fee": receipt.fee,
            "hash": "0x" + transaction.hash.hex(),
            "transaction": "0x" + transaction.raw.hex(),
        }
        self._write(fields, key)
        self.entries.append(entry)

    def amend(self, receipts: Sequence[Receipt], key: PrivateKey) -> None:
        """Rewrite the ledger if a reorganisation has changed any block, fee or transaction.

        Args:
            receipts: the chain's current receipts, starting with one for each entry.
            key: the organiser's key.
        """
        pairs = list(zip(self.entries, receipts, strict=False))
        is_unchanged = all(
            (old.transaction, old.block, old.fee) == (new.transaction, new.block, new.fee)
            for old, new in pairs
        )
        if self.header is None or is_unchanged:
            return
        # A draft is written first, so that a crash cannot lose the finished rounds.
        draft = Ledger(self.path.with_suffix(".new"), is_empty=True)
        draft.begin(self.header, key)
        for entry, receipt in pairs:
            draft.append(entry.round, entry.step, receipt, key)
        replace_file(draft.path, self.path)
        self.entries, self._tips = draft.entries, draft._tips

    def truncate(self, count: int) -> None:
        """Keep only the first ``count`` entries. The next append overwrites the rest."""
        del self.entries[count:]
        del self._tips[count + 2 :]

    def location(self, index: int) -> str:
        """Return the round and the line number of an entry, for an error message."""
        if self.header is None:
            return f"set-up, line 1 of {self.path}"
        # The entries before it give the round, because its own fields may have been edited.
        stage = steps.stage(self.header.terms, self.steps[:index])
        return f"{stage}, line {index + 2} of {self.path}"

    def _write(self, fields: dict[str, Any], key: PrivateKey) -> None:
        previous, offset = self._tips[-1]
        seal = key.sign_msg_hash(_digest(previous, fields)).to_hex()
        end = write_line(self.path, offset, json.dumps(fields | {"seal": seal}))
        self._tips.append((seal, end))

    def _read(self, line: bytes) -> None:
        previous, offset = self._tips[-1]
        try:
            fields = json.loads(line)
            seal = fields.pop("seal")
            header = self.header or self._parse_header(fields)
            if self.header and keccak(hexstr=fields["transaction"]).hex() != fields["hash"][2:]:
                raise self._error_at_next_line(
                    "the transaction does not have the hash recorded for it"
                )
            signature = Signature(bytes.fromhex(seal[2:]))
            signer = signature.recover_public_key_from_msg_hash(_digest(previous, fields))
            if signer.to_checksum_address() != header.organiser or signature.to_hex() != seal:
                raise BadSignature
            if self.header:
                self.entries.append(_parse_entry(fields))
        except (BadSignature, ValidationError):
            raise self._error_at_next_line(
                "the organiser's seal does not match: this line was edited, "
                "or lines were removed, added or moved before it"
            ) from None
        except _PARSE_ERRORS:
            raise self._error_at_next_line("the line is cut short or malformed") from None
        self.header = header
        self._tips.append((seal, offset + len(line)))

    def _parse_header(self, fields: dict[str, Any]) -> Header:
        check_format(self.path, fields["format"], [FORMAT])
        terms = Terms.from_json(fields["terms"])
        return Header(
            fields["chain"], fields["chain_id"], fields["organiser"], terms, fields["window"]
        )

    def _error_at_next_line(self, problem: str) -> MismatchError:
        return MismatchError(f"{self.location(len(self.entries))}: {problem}")


def _parse_entry(fields: dict[str, Any]) -> Entry:
    transaction = Transaction.decode(bytes.fromhex(fields["transaction"][2:]))
    round_, block, gas, fee = (int(fields[name]) for name in ("round", "block", "gas", "fee"))
    return Entry(round_, fields["step"], block, gas, fee, transaction)


def _digest(previous: str, fields: dict[str, Any]) -> bytes:
    # The prefix of EIP-191 keeps a seal from ever passing for a transaction.
    message = f"scopefl ledger {previous} {json.dumps(fields, sort_keys=True)}".encode()
    return keccak(b"\x19Ethereum Signed Message:\n%d%b" % (len(message), message))


@dataclass(frozen=True)
class Replay:
    """The EVM after a ledger's last line, and a receipt for each entry."""

    evm: EmbeddedEvm
    receipts: list[Receipt]


def replay(ledger: Ledger, header: Header, previous: Replay | None = None) -> Replay:
    """Run a ledger's transactions on a fresh EVM, and check that each does what its line says.

    Args:
        ledger: the ledger to replay.
        header: its header.
        previous: a replay of the ledger's first entries, which is then continued in place.

    Returns:
        The EVM and the receipts.

    Raises:
        MismatchError: at the first entry that is not what it claims to be.
    """
    result = previous or Replay(EmbeddedEvm(header.chain_id), [])
    done, transactions = ledger.steps, ledger.transactions
    first = len(result.receipts)
    for index, entry in enumerate(ledger.entries[first:], first):
        try:
            _check_origin(entry, header)
            call = entry.transaction.call
            steps.check_call(header.terms, header.window, transactions[:index], call)
            receipt = result.evm.apply(entry.transaction)
            _check_label(entry, *steps.label(header.terms, done[:index], receipt))
            # Another chain may price the same work differently.
            if header.chain == "embedded" and receipt.gas != entry.gas:
                raise MismatchError(f"gas is {entry.gas}, but the replay used {receipt.gas}")
        except ChainError as error:
            raise MismatchError(f"{ledger.location(index)}: {error}") from None
        result.receipts.append(replace(receipt, block=entry.block, gas=entry.gas, fee=entry.fee))
    return result


def _check_origin(entry: Entry, header: Header) -> None:
    origin = to_checksum_address(entry.transaction.sender), entry.transaction.chain_id
    if origin != (header.organiser, header.chain_id):
        raise MismatchError("the transaction was not signed by the organiser for this chain")


def _check_label(entry: Entry, round_: int, step: str) -> None:
    if (entry.round, entry.step) != (round_, step):
        raise MismatchError(
            f"the line says {entry.step} in round {entry.round}, "
            f"but the transaction does {step} in round {round_}"
        )
