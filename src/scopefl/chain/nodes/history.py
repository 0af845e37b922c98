"""Following our transactions on a node: waiting for them, and recovering from reorganisations.

The account's nonce at a block shows whether that block comes after our last transaction. If it
does not, either the node is behind or the chain was reorganised. We need not know which: sending
the signed transactions again repairs a reorganisation, and is harmless if the node is behind.
"""

import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import TypeVar

from eth_typing import ChecksumAddress, Hash32
from web3.eth import Eth
from web3.exceptions import TransactionNotFound
from web3.types import TxReceipt

from scopefl.chain.errors import ChainError, MismatchError
from scopefl.chain.nodes.rpc import BehindError, Connection, RejectedError, polls
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.transactions import Receipt, Transaction

T = TypeVar("T")

_TRIES = 5
_MAX_REORGANISATION = 64
"""The most blocks to recover from. A node that lacks more is on another chain."""


@dataclass(frozen=True)
class WaitResult:
    """How a wait ended. If both fields are None, none of the offers is mined."""

    mined: tuple[Transaction, TxReceipt] | None = None
    doubt: str | None = None
    """If none is known to be mined, the reason why one still might be."""


class History:
    """The transactions that a node has mined for our account, with their ``receipts``."""

    def __init__(
        self, connection: Connection, account: ChecksumAddress, settings: NodeSettings
    ) -> None:
        self.receipts: list[Receipt] = []
        self._connection = connection
        self._request = connection.request
        self._account = account
        self._settings = settings
        self._offers: dict[int, list[Transaction]] = {}
        """Every transaction signed for each nonce. A reorganisation may mine a different one."""

    def add(self, receipt: Receipt, offers: Sequence[Transaction]) -> None:
        """Record a mined call, and all the transactions that were offered for it."""
        self.refresh()
        self.receipts.append(receipt)
        nonce = receipt.transaction.nonce
        self._offers[nonce] = [each for each in offers if each.nonce == nonce]

    def read(self, request: Callable[[Eth, int], T]) -> T:
        """Make a request at a block that holds all our transactions, waiting for one if need be."""
        for _ in polls(self._settings.timeout):
            block = self.catch_up()
            if block is not None:
                with suppress(BehindError):
                    return self._request_at(block, request)
        raise ChainError(
            f"the node at {self._settings.host} is still behind our last transaction after "
            f"{self._settings.timeout:g} s: it is out of sync, or the chain was reorganised and "
            "has not mined that again. `scopefl resume` continues a run from there"
        )

    def nonce(self) -> int:
        """Return the account's next nonce."""
        return self.read(self._count)

    def is_past(self, transaction: Transaction) -> bool:
        """Return whether the node's latest block is past a transaction's nonce."""
        return (
            self._request(lambda eth: eth.get_transaction_count(self._account)) > transaction.nonce
        )

    def catch_up(self) -> int | None:
        """Return a block that holds all our transactions.

        If the node has no such block, send the missing transactions again and return None.
        """
        head: int = self._request(lambda eth: eth.block_number)
        if not self.receipts:
            return head
        last = self.receipts[-1]
        used = self._nonce_at(head)
        if used > last.transaction.nonce:
            return head
        # Behind a load balancer, the next request may reach a node that is further on.
        if last.block > head and self._nonce_at(last.block) > last.transaction.nonce:
            return last.block
        if used >= 0:
            self._resend([each for each in self.receipts if each.transaction.nonce >= used])
        return None

    def refresh(self) -> None:
        """Update the receipts of any transactions that were mined again in other blocks."""
        for index, old in reversed(list(enumerate(self.receipts))):
            if self.receipts[-1].block - old.block > _MAX_REORGANISATION:
                return
            try:
                new = self._look_up(old.transaction)
            except RejectedError:
                return
            if new is None:
                continue
            if (new.transaction, new.block, new.fee) == (old.transaction, old.block, old.fee):
                return
            self.receipts[index] = new

    def find(self, transaction: Transaction) -> TxReceipt | None:
        """Return the node's receipt for a transaction, or None if it is not mined."""
        try:
            receipt = self._request(
                lambda eth: eth.get_transaction_receipt(Hash32(transaction.hash))
            )
        except TransactionNotFound:
            return None
        return None if receipt.get("blockNumber") is None else receipt

    def wait(self, offers: Sequence[Transaction], *, is_patient: bool) -> WaitResult:
        """Wait until one of a call's transactions is mined and confirmed.

        Args:
            offers: the transactions that were signed for the call.
            is_patient: wait until no new confirmation has come for ``chain.timeout`` seconds.
                Otherwise look only once.

        Returns:
            The mined transaction with its receipt, or why there is none.
        """
        confirmations = self._settings.confirmations
        seconds = self._settings.timeout if is_patient else 0
        deadline = time.monotonic() + seconds
        seen, deepest = None, 0
        for _ in polls():
            outcome, depth = self._find_mined(offers)
            if outcome.mined and depth >= confirmations:
                return outcome
            if outcome.mined:
                seen = outcome.mined[0]
                outcome = WaitResult(doubt=f"it has {depth} of {confirmations} confirmations")
            if depth > deepest:
                deepest, deadline = depth, time.monotonic() + seconds
            if time.monotonic() >= deadline:
                break
            if not depth:
                # A reorganisation may have taken this transaction, or one that must come before it.
                self.catch_up()
                if seen:
                    with suppress(RejectedError):
                        self._connection.broadcast(seen)
        return outcome

    def _find_mined(self, offers: Sequence[Transaction]) -> tuple[WaitResult, int]:
        """Return the offer that is mined, if any, and its number of confirmations."""
        # The height is read first, so that the receipt is known to have lasted until then.
        head = (
            self._request(lambda eth: eth.block_number) if self._settings.confirmations > 1 else 0
        )
        doubt = None
        for transaction in offers:
            try:
                mined = self.find(transaction)
                if mined:
                    return WaitResult((transaction, mined)), max(head - mined["blockNumber"], 0) + 1
            except RejectedError as error:  # geth does this while it is indexing transactions.
                doubt = str(error)
        return WaitResult(doubt=doubt), 0

    def _look_up(self, recorded: Transaction) -> Receipt | None:
        """Return the receipt that the chain now has for one of our calls, if any."""
        for transaction in self._offers.get(recorded.nonce, [recorded]):
            mined = self.find(transaction)
            if mined is None:
                continue
            if not mined["status"]:
                raise MismatchError(
                    f"the chain was reorganised, and transaction 0x{transaction.hash.hex()} "
                    "has now failed: start a new run, with more chain.confirmations"
                )
            return Receipt.from_web3(transaction, mined)
        return None

    def _resend(self, lost: list[Receipt]) -> None:
        """Send again the transactions that the chain has lost."""
        if lost[-1].block - lost[0].block > _MAX_REORGANISATION:
            raise MismatchError(
                f"the node at {self._settings.host} lacks our last {len(lost)} transactions, from "
                f"block {lost[0].block:,} on: use a node that is in sync with that chain. "
                "If the chain was reset, start a new run"
            )
        for receipt in lost:
            with suppress(RejectedError):
                self._connection.broadcast(receipt.transaction)
        self.refresh()

    def _nonce_at(self, block: int) -> int:
        """Return the account's nonce at a block, or -1 if the node lacks that block."""
        try:
            return self._request_at(block, self._count)
        except BehindError:
            return -1

    def _request_at(self, block: int, request: Callable[[Eth, int], T]) -> T:
        """Make a request at a block, trying a few times if the node refuses."""
        # Each try may reach a different node of the same provider.
        for _ in range(_TRIES - 1):
            with suppress(RejectedError):
                return self._request(lambda eth: request(eth, block))
        return self._request(lambda eth: request(eth, block))

    def _count(self, eth: Eth, block: int) -> int:
        return eth.get_transaction_count(self._account, block)
