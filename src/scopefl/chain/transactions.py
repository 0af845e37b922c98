"""Calls, the signed transactions that carry them, their receipts, and those not yet mined."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth_account import Account
from eth_keys.datatypes import PrivateKey
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak

from scopefl.chain.lines import read_lines, write_line

if TYPE_CHECKING:
    from web3.types import TxParams, TxReceipt, Wei


GAS_CAP = 2**24
"""The most gas that one transaction may use on Ethereum (EIP-7825)."""

_FAILED_SUFFIX = ".failed"


@dataclass(frozen=True)
class Call:
    """A message to the contract at ``to``, or new code to deploy if ``to`` is empty."""

    to: bytes
    data: bytes
    value: int = 0

    def for_web3(self, key: PrivateKey) -> "TxParams":
        """Return the call in web3's form, as sent from the account of ``key``."""
        sender = key.public_key.to_checksum_address()
        fields: TxParams = {"from": sender, "data": self.data, "value": cast("Wei", self.value)}
        if self.to:
            fields["to"] = to_checksum_address(self.to)
        return fields


@dataclass(frozen=True)
class Transaction:
    """A signed call: its ``raw`` encoding, and the fields decoded from that."""

    raw: bytes
    call: Call
    sender: bytes
    nonce: int
    chain_id: int | None
    gas_limit: int
    max_fee: int
    tip: int

    @classmethod
    def decode(cls, raw: bytes) -> "Transaction":
        """Decode a signed transaction, and recover its sender."""
        fields = PragueTransactionBuilder.decode(raw)
        return cls(
            raw=raw,
            call=Call(fields.to, fields.data, fields.value),
            sender=fields.sender,
            nonce=fields.nonce,
            chain_id=fields.chain_id,
            gas_limit=fields.gas,
            max_fee=fields.max_fee_per_gas,
            tip=fields.max_priority_fee_per_gas,
        )

    @classmethod
    def sign(cls, key: PrivateKey, call: Call, **fields: int) -> "Transaction":
        """Sign a call.

        Args:
            key: the sender's private key.
            call: what to send.
            fields: ``chainId``, ``nonce``, ``gas`` and the fees, under web3's names.

        Returns:
            The signed transaction.
        """
        message: dict[str, Any] = {"to": call.to, "data": call.data, "value": call.value, **fields}
        return cls.decode(bytes(Account.sign_transaction(message, key).raw_transaction))

    @property
    def hash(self) -> bytes:
        return keccak(self.raw)


@dataclass(frozen=True)
class Log:
    """An event that a contract emitted, still encoded."""

    topics: tuple[bytes, ...]
    data: bytes


@dataclass(frozen=True)
class Receipt:
    """The result of a mined transaction. ``fee`` is what its gas cost, in wei."""

    transaction: Transaction
    block: int
    gas: int
    fee: int
    logs: tuple[Log, ...]

    @classmethod
    def from_web3(cls, transaction: Transaction, mined: "TxReceipt") -> "Receipt":
        """Convert the receipt that web3 returned for a transaction."""
        fee = mined["gasUsed"] * mined.get("effectiveGasPrice", transaction.max_fee)
        logs = (Log(tuple(map(bytes, log["topics"])), bytes(log["data"])) for log in mined["logs"])
        return cls(transaction, mined["blockNumber"], mined["gasUsed"], fee, tuple(logs))


class Outbox:
    """The transactions that were signed for one call, any of which a node may still mine.

    Each is saved before it is sent, so that a resumed run can look for it and never pays twice.

    Args:
        path: the file to save them in. Without one, they are kept in memory only.
        line: the call's place in the ledger. Transactions left by an earlier call are ignored.
    """

    def __init__(self, path: Path | None = None, line: int = 0) -> None:
        self._path = path
        self._line = line
        lines = read_lines(path)[0] if path else []
        self._size = sum(map(len, lines))
        self.transactions = [
            Transaction.decode(bytes.fromhex(fields["transaction"]))
            for fields in map(json.loads, lines)
            if fields["line"] == line
        ]

    def add(self, transaction: Transaction) -> None:
        """Save a transaction that is about to be sent."""
        if transaction in self.transactions:
            return
        if self._path:
            text = json.dumps({"line": self._line, "transaction": transaction.raw.hex()})
            self._size = write_line(self._path, self._size, text)
        self.transactions.append(transaction)

    def discard(self, failed: Receipt) -> None:
        """Record the fee of a transaction that was mined and failed, and empty the outbox."""
        if self._path:
            path = self._path.with_suffix(_FAILED_SUFFIX)
            text = json.dumps({"hash": f"0x{failed.transaction.hash.hex()}", "fee": failed.fee})
            write_line(path, sum(map(len, read_lines(path)[0])), text)
        self.clear()

    def clear(self) -> None:
        """Empty the outbox, and delete its file."""
        if self._path:
            self._path.unlink(missing_ok=True)
        self._size = 0
        self.transactions = []


def wasted_fees(ledger: Path) -> int:
    """Return the wei that a run has paid for transactions that failed."""
    failures = map(json.loads, read_lines(ledger.with_suffix(_FAILED_SUFFIX))[0])
    # By hash, because a crash may have noted one failure twice.
    return sum({fields["hash"]: int(fields["fee"]) for fields in failures}.values())
