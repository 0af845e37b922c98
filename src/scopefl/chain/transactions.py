"""Calls, the signed transactions that carry them, and their receipts."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth_account import Account
from eth_keys.datatypes import PrivateKey
from eth_utils.address import to_checksum_address
from eth_utils.crypto import keccak

if TYPE_CHECKING:
    from web3.types import TxParams, TxReceipt, Wei

GAS_CAP = 2**24
"""The most gas that one transaction may use on Ethereum (EIP-7825)."""


@dataclass(frozen=True)
class Call:
    """A message to the contract at ``to``, or new code to deploy if ``to`` is empty."""

    to: bytes
    data: bytes
    value: int = 0

    def for_web3(self, key: PrivateKey) -> "TxParams":
        """Describe the call as web3 takes it, coming from the account of ``key``."""
        sender = key.public_key.to_checksum_address()
        fields: TxParams = {"from": sender, "data": self.data, "value": cast("Wei", self.value)}
        if self.to:
            fields["to"] = to_checksum_address(self.to)
        return fields


@dataclass(frozen=True)
class Transaction:
    """A signed call, with the fields that we read from its ``raw`` encoding."""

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
        fields = PragueTransactionBuilder.decode(raw)
        return cls(
            raw,
            Call(fields.to, fields.data, fields.value),
            fields.sender,
            fields.nonce,
            fields.chain_id,
            fields.gas,
            fields.max_fee_per_gas,
            fields.max_priority_fee_per_gas,
        )

    @classmethod
    def sign(cls, key: PrivateKey, call: Call, **fields: int) -> "Transaction":
        """Sign a call. ``fields`` are chainId, nonce, gas and the fees, under web3's names."""
        message: dict[str, Any] = {"to": call.to, "data": call.data, "value": call.value, **fields}
        return cls.decode(bytes(Account.sign_transaction(message, key).raw_transaction))

    @property
    def hash(self) -> bytes:
        return keccak(self.raw)


@dataclass(frozen=True)
class Log:
    topics: tuple[bytes, ...]
    data: bytes


@dataclass(frozen=True)
class Receipt:
    """A transaction that succeeded. ``fee`` is what its gas cost, in wei."""

    transaction: Transaction
    block: int
    gas: int
    fee: int
    logs: tuple[Log, ...]

    @classmethod
    def from_web3(cls, transaction: Transaction, mined: "TxReceipt") -> "Receipt":
        fee = mined["gasUsed"] * mined.get("effectiveGasPrice", transaction.max_fee)
        logs = (Log(tuple(map(bytes, log["topics"])), bytes(log["data"])) for log in mined["logs"])
        return cls(transaction, mined["blockNumber"], mined["gasUsed"], fee, tuple(logs))
