"""A real node, reached over JSON-RPC."""

from functools import cached_property

from eth_keys.datatypes import PrivateKey
from eth_typing import ChecksumAddress
from web3.types import TxReceipt

from scopefl.chain.errors import ChainError, OutOfGasError, RevertError
from scopefl.chain.nodes.costs import (
    Budget,
    Fees,
    Surcharges,
    allows_computation,
    coins,
    current_fees,
    data_floor,
    fee_limit,
    measure_surcharges,
)
from scopefl.chain.nodes.history import History
from scopefl.chain.nodes.rpc import Connection, RejectedError, back_off
from scopefl.chain.nodes.settings import NodeSettings, key_in
from scopefl.chain.transactions import GAS_CAP, Call, Outbox, Receipt, Transaction
from scopefl.errors import InputError
from scopefl.system.messages import note

_DEVELOPMENT_CHAINS = (1337, 31337)
_POOL_LIMIT = 128 * 1024 - 200
"""The most calldata, in bytes, that geth and its forks accept into their pools."""
_GAS_CAPS = (GAS_CAP, 2 * GAS_CAP)
"""Ethereum's and Polygon's gas caps. Our safety margin must not push a transaction over one."""


class Node:
    """Sends calls to a real node: it signs locally, keeps to a budget, and pays once per call.

    Without a ``key``, it pays with the one in the environment.
    """

    def __init__(self, settings: NodeSettings, key: PrivateKey | None = None) -> None:
        self.key = key or key_in(settings.key_env, "the paying account")
        self.wasted = 0
        """The wei paid for transactions that were mined and failed."""
        self.settings = settings
        self._account: ChecksumAddress = self.key.public_key.to_checksum_address()
        self._connection = Connection(settings)
        self._request = self._connection.request
        self.history = History(self._connection, self._account, settings)
        self.chain_id: int = self._request(lambda eth: eth.chain_id)
        if settings.chain_id not in (None, self.chain_id):
            raise InputError(
                f"the node at {settings.host} is on chain {self.chain_id}, and chain.chain_id is "
                f"{settings.chain_id}: check chain.url, or use chain=rpc for another chain"
            )
        self._block_limit: int = self._request(lambda eth: eth.get_block("latest")["gasLimit"])
        # Both must hold: a tunnel can put any chain on loopback, and any chain can use these ids.
        self._is_development = self._connection.is_loopback and self.chain_id in _DEVELOPMENT_CHAINS
        self._fee_limit: int | None = None
        """The highest total fee that the node accepts, known once it has refused a higher one."""

    @cached_property
    def surcharges(self) -> Surcharges:
        """Return what this chain charges beyond the prices that our gas bounds assume."""
        return measure_surcharges(self._connection, self._account)

    def data_floor(self, data: bytes) -> int:
        """Return the least gas that a transaction with this calldata costs on this chain."""
        return data_floor(self._connection, self._account, data)

    def check_fit(self, gas: int, size: int = 0) -> None:
        """Raise OutOfGasError if this chain would never accept this much gas or calldata."""
        if gas > self._block_limit:
            raise OutOfGasError(
                f"it can take {gas:,} gas, and chain {self.chain_id} allows {self._block_limit:,}"
            )
        if size > _POOL_LIMIT and not self._is_development:
            raise OutOfGasError(f"it takes {size:,} bytes, and nodes relay {_POOL_LIMIT:,}")

    def check_computation(self, gas: int) -> None:
        """Raise OutOfGasError if this chain caps computation below this much gas.

        Some chains count the gas for new state separately, so it must not be included.
        """
        if gas > GAS_CAP and not allows_computation(self._connection, self._account, gas):
            raise OutOfGasError(
                f"it can take {gas:,} gas, and chain {self.chain_id} caps a transaction below that"
            )

    def approve(self, gas: int, value: int) -> None:
        """Show the estimated cost of some work, or refuse it if the budget does not cover it.

        Args:
            gas: the gas of all the transactions.
            value: the wei that they send as escrow.
        """
        price = current_fees(self._connection, self.settings).expected
        gas = _with_margin(gas)
        cost = gas * price + value
        estimate = (
            f"up to {coins(cost)} coins on chain {self.chain_id} "
            f"({gas:,} gas at {price / 1e9:g} gwei, and {value:,} wei of escrow)"
        )
        budget = self._budget()
        if budget.max_cost is None and not self._is_development:
            raise InputError(
                f"this would cost {estimate}, and that is not a local development chain: "
                f"to accept, set chain.max_cost={coins(budget.spent + cost)} or more"
            )
        budget.check(cost, f"this would cost {estimate}")
        note(f"Estimated cost: {estimate}, paid by {self._account}")

    def view(self, call: Call) -> bytes:
        """Return what a call would return, without changing any state."""
        return bytes(self.history.read(lambda eth, block: eth.call(call.for_web3(self.key), block)))

    def estimate(self, call: Call) -> int:
        """Return the node's estimate of a call's gas. A call that would fail raises an error."""
        gas = self.history.read(lambda eth, block: eth.estimate_gas(call.for_web3(self.key), block))
        self.check_fit(gas, len(call.data))
        return gas

    def send(self, call: Call, outbox: Outbox | None = None) -> Receipt:
        """Have a call mined, offering it again with higher fees if need be.

        All offers share a nonce, so at most one of them is ever paid for.

        Args:
            call: what to send.
            outbox: saves each offer before it is sent, and may hold offers from before a crash.

        Returns:
            The receipt of the transaction that was mined.
        """
        outbox = outbox or Outbox()
        problem = f"the node at {self.settings.host} did not mine it in time"
        for attempt in range(self.settings.retries + 1):
            # The nonce is read first: a transaction mined between the two reads is still found.
            used = self.history.nonce()
            offers = [each for each in outbox.transactions if each.nonce >= used]
            # If the nonce is used up, a receipt may only be late. If the node says that there is
            # none, the nonce went to another transaction of this account, and we start afresh.
            is_spent = bool(outbox.transactions) and not offers
            outcome = self.history.wait(outbox.transactions, is_patient=is_spent)
            if not outcome.mined and not (is_spent and outcome.doubt):
                refusal = self._offer(call, outbox, offers, used)
                if refusal:
                    problem = refusal
                    back_off(attempt + 1)
                outcome = self.history.wait(outbox.transactions, is_patient=not refusal)
            if outcome.mined:
                return self._accept(*outcome.mined, outbox)
        raise ChainError(
            f"gave up on transaction 0x{outbox.transactions[-1].hash.hex()}: "
            f"{outcome.doubt or problem}. "
            "`scopefl resume` continues a run from there, and will not pay for it twice"
        )

    def close(self) -> None:
        self._connection.close()

    def _offer(
        self, call: Call, outbox: Outbox, offers: list[Transaction], used: int
    ) -> str | None:
        """Put a call in the node's pool. Return the node's reason if it refuses."""
        # A full pool may report success and set a transaction aside, so the node is asked.
        pooled = next(
            (each for each in offers[::-1] if self._connection.has_transaction(each)), None
        )
        if pooled:
            gas, nonce = pooled.gas_limit, pooled.nonce
        elif offers:
            try:
                gas, nonce = self._gas_limit(call), offers[-1].nonce
            except RevertError:
                if self.history.nonce() > used:  # An offer was mined a moment ago.
                    return None
                raise
        else:
            gas = self._gas_limit(call)
            queued = self._request(lambda eth: eth.get_transaction_count(self._account, "pending"))
            nonce = max(used, queued)
        while True:
            fees = self._fees(gas, call.value, pooled)
            if pooled and not fees.replaces(pooled):
                return None
            transaction = Transaction.sign(
                self.key, call, chainId=self.chain_id, nonce=nonce, gas=gas, **fees.fields()
            )
            outbox.add(transaction)
            try:
                self._connection.broadcast(transaction)
            except RejectedError as error:
                limit = fee_limit(str(error), gas * fees.cap)
                if limit is not None:
                    self._fee_limit = limit
                    continue
                if not pooled and offers and "replacement" in str(error).lower():
                    # Another node of the same provider holds an earlier offer.
                    pooled = max(offers, key=lambda each: each.max_fee)
                    continue
                # This is also the answer if the node took it, and its first answer was lost.
                is_taken = "already known" in str(error) or self._connection.has_transaction(
                    transaction
                )
                return None if is_taken or pooled else str(error)
            return None

    def _gas_limit(self, call: Call) -> int:
        gas = self.estimate(call)
        return min(_with_margin(gas), self._block_limit, *(cap for cap in _GAS_CAPS if cap >= gas))

    def _fees(self, gas: int, value: int, pooled: Transaction | None) -> Fees:
        """Return the current fees, or enough to outbid ``pooled``, within every limit."""
        fees = current_fees(self._connection, self.settings)
        if pooled:
            fees = fees.outbid(pooled).limited(self.settings.gas_price)
        fee, budget = gas * fees.expected, self._budget()
        budget.check(fee + value, f"the next transaction would cost {coins(fee + value)} coins")
        fees = fees.limited((budget.left - value) // gas)
        if self._fee_limit is None:
            return fees
        if fee > self._fee_limit and not pooled:
            raise ChainError(
                f"the next transaction must offer {coins(fee)} coins in fees, and the node at "
                f"{self.settings.host} takes at most {coins(self._fee_limit)}: wait for lower "
                "fees or raise the node's --rpc.txfeecap, and `scopefl resume` continues a run"
            )
        return fees.limited(self._fee_limit // gas)

    def _budget(self) -> Budget:
        balance = self.history.read(lambda eth, block: eth.get_balance(self._account, block))
        paid = sum(each.fee + each.transaction.call.value for each in self.history.receipts)
        return Budget(self._account, self.settings.max_cost, self.wasted + paid, balance)

    def _accept(self, transaction: Transaction, mined: TxReceipt, outbox: Outbox) -> Receipt:
        """Record a mined transaction, and raise ChainError if it failed."""
        receipt = Receipt.from_web3(transaction, mined)
        if not mined["status"]:
            self.wasted += receipt.fee
            outbox.discard(receipt)
            raise ChainError(
                f"transaction 0x{transaction.hash.hex()} was mined but failed, using "
                f"{receipt.gas:,} of its {transaction.gas_limit:,} gas: "
                "see whether someone else called the contract"
            )
        self.history.add(receipt, outbox.transactions)
        return receipt


def _with_margin(gas: int) -> int:
    """Add 10% to a gas estimate, since the state may change before the block is mined."""
    return gas * 11 // 10
