"""An EVM inside this process, under the rules of Ethereum's Prague fork.

It applies transactions straight to py-evm's state. Mining blocks would add state roots and receipt
tries, which nobody reads, and nothing here depends on the time of day or on chance.
"""

from typing import cast

from eth.abc import ComputationAPI, SignedTransactionAPI
from eth.constants import BLANK_ROOT_HASH, ZERO_ADDRESS, ZERO_HASH32
from eth.db.atomic import AtomicDB
from eth.exceptions import OutOfGas
from eth.vm.execution_context import ExecutionContext
from eth.vm.forks.prague.state import PragueState
from eth.vm.forks.prague.transactions import PragueTransactionBuilder
from eth.vm.spoof import SpoofTransaction
from eth_typing import Address, BlockNumber

from scopefl.chain.errors import OutOfGasError, RevertError
from scopefl.chain.protocol.contracts import revert_reason
from scopefl.chain.transactions import GAS_CAP, Call, Log, Receipt, Transaction

CHAIN_ID = 1337


class EmbeddedEvm:
    """Runs transactions in this process. Gas is counted but free, and no sender lacks funds."""

    def __init__(self, chain_id: int = CHAIN_ID, gas_cap: int = GAS_CAP) -> None:
        self.chain_id = chain_id
        self.gas_cap = gas_cap
        self.timestamp = 1
        self._block = 0
        self._state = PragueState(AtomicDB(), self._context(), BLANK_ROOT_HASH)

    def apply(self, transaction: Transaction) -> Receipt:
        """Run a transaction in a block of its own. It may have been signed for a real node."""
        self._block += 1
        self._state.lock_changes()
        computation = self._execute(transaction.call, transaction.sender, transaction.nonce)
        _raise_if_failed(computation)
        spent = self.gas_cap - computation.get_gas_remaining()
        refund = self._state.get_transaction_executor().calculate_gas_refund(computation, spent)  # type: ignore[attr-defined]
        logs = tuple(
            Log(tuple(topic.to_bytes(32) for topic in topics), data)
            for _, topics, data in computation.get_log_entries()
        )
        gas = max(spent - refund, _calldata_floor(transaction.call.data))
        return Receipt(transaction, self._block, gas, 0, logs)

    def view(self, call: Call) -> bytes:
        """Return what a call would return, without changing any state."""
        snapshot = self._state.snapshot()
        computation = self._execute(call, ZERO_ADDRESS, 0)
        self._state.revert(snapshot)
        _raise_if_failed(computation)
        return computation.output

    def balance(self, address: bytes) -> int:
        """Return an account's balance in wei."""
        return self._state.get_balance(Address(address))

    def nonce(self, address: bytes) -> int:
        """Return an account's next nonce."""
        return self._state.get_nonce(Address(address))

    def _execute(self, call: Call, sender: bytes, nonce: int) -> ComputationAPI:
        if _calldata_floor(call.data) > self.gas_cap:
            raise OutOfGasError(
                f"the transaction's data alone costs more than {self.gas_cap:,} gas"
            )
        # The signed fees and gas limit may follow another chain's rules, so they are replaced.
        # The nonce is set because the sender may have sent other transactions between ours.
        unsigned = PragueTransactionBuilder.create_unsigned_transaction(
            nonce=nonce,
            gas_price=0,
            gas=self.gas_cap,
            to=Address(call.to),
            value=call.value,
            data=call.data,
        )
        self._state.set_nonce(Address(sender), nonce)
        self._state.delta_balance(Address(sender), call.value)
        self._state.execution_context = self._context()
        spoofed = SpoofTransaction(unsigned, from_=sender)
        return self._state.apply_transaction(cast(SignedTransactionAPI, spoofed))

    def _context(self) -> ExecutionContext:
        return ExecutionContext(
            coinbase=ZERO_ADDRESS,
            timestamp=self.timestamp,
            block_number=BlockNumber(self._block),
            difficulty=0,
            mix_hash=ZERO_HASH32,
            gas_limit=self.gas_cap,
            prev_hashes=(),
            chain_id=self.chain_id,
            base_fee_per_gas=0,
            excess_blob_gas=0,
        )


def _calldata_floor(data: bytes) -> int:
    """Return the least gas that a transaction with this data costs (EIP-7623)."""
    return 21_000 + 40 * len(data) - 30 * data.count(0)


def _raise_if_failed(computation: ComputationAPI) -> None:
    if computation.is_success:
        return
    if isinstance(computation.error, OutOfGas):
        raise OutOfGasError(f"the transaction needs more than {GAS_CAP:,} gas")
    raise RevertError(revert_reason(computation.output))
