"""What transactions cost on a real node: the fees to offer, the budget, and the gas surcharges.

A *surcharge* is the gas that a chain charges beyond Prague, the fork that our bounds assume. Forks
change the price of state, and no request reveals a chain's fork. So the node is asked to simulate
a few instructions of each kind, which costs nothing.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal
from typing import cast

from eth_typing import ChecksumAddress
from eth_utils.address import to_checksum_address
from web3.eth import Eth
from web3.types import RPCEndpoint, StateOverride, TxParams

from scopefl.chain.errors import OutOfGasError, RevertError
from scopefl.chain.nodes.rpc import Connection, RejectedError
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.transactions import Transaction
from scopefl.errors import InputError

COIN = 10**18
_TIP_METHOD = RPCEndpoint("eth_maxPriorityFeePerGas")
_FEE_LIMIT_ERROR = re.compile(
    r"exceeds the configured cap(?: \((\d+\.?\d*))?|fee cap exceeded", re.IGNORECASE
)


_REFUSALS = RejectedError, RevertError, OutOfGasError
_CREATION = 53_006
_PROBE_ADDRESS = to_checksum_address(b"scopefl gas probe".rjust(20, b"\0"))

# Each probe is some bytecode, and the gas that _metered measures for it under Prague.
_READ = "60005450", 2_107  # PUSH 0, SLOAD, POP
_WRITE = "6002600055"  # PUSH 2, PUSH 0, SSTORE
_FILL = _WRITE, 22_108
_REWRITE = _WRITE, 5_008


@dataclass(frozen=True)
class Fees:
    """Prices for one unit of gas, in wei.

    Attributes:
        expected: what we expect to pay.
        cap: the most that we offer.
        tip: the priority fee under EIP-1559, or None for a legacy transaction.
    """

    expected: int
    cap: int
    tip: int | None = None

    def outbid(self, earlier: Transaction) -> "Fees":
        """Return fees that are high enough to replace a transaction in the pool."""
        cap = max(self.cap, earlier.max_fee * 9 // 8 + 1)
        tip = None if self.tip is None else max(self.tip, earlier.tip * 9 // 8 + 1)
        return Fees(self.expected, cap, tip)

    def replaces(self, earlier: Transaction) -> bool:
        """Return whether a node would accept these fees in place of an earlier transaction's."""
        tip = self.cap if self.tip is None else self.tip
        # Nodes demand 10% more of both the cap and the tip, and more than a previous 0.
        pairs = (self.cap, earlier.max_fee), (tip, earlier.tip)
        return all(new > old and 10 * new >= 11 * old for new, old in pairs)

    def limited(self, most: int | None) -> "Fees":
        """Return these fees with the cap and the tip lowered to ``most``, if that is given."""
        if most is None:
            return self
        return Fees(self.expected, min(self.cap, most), self.tip and min(self.tip, most))

    def fields(self) -> dict[str, int]:
        """Return the fees as fields of a transaction, under web3's names."""
        if self.tip is None:
            return {"gasPrice": self.cap}
        return {"maxFeePerGas": self.cap, "maxPriorityFeePerGas": self.tip}


def current_fees(connection: Connection, settings: NodeSettings) -> Fees:
    """Return the fees to offer now, from the node's prices and the user's settings."""
    fixed = settings.gas_price
    base = connection.request(lambda eth: eth.get_block("latest")).get("baseFeePerGas")
    if base is None and settings.fees == "eip1559":
        raise InputError("this chain's blocks have no base fee: set chain.fees=legacy or auto")
    if base is not None and fixed is not None and fixed < base:
        raise InputError(
            f"chain.gas_price={fixed} is below this chain's base fee of {base:,} wei: "
            "raise it, or leave it unset"
        )
    if base is None or settings.fees == "legacy":
        price = connection.request(lambda eth: eth.gas_price) if fixed is None else fixed
        return Fees(price, price)
    try:
        # web3's own property answers any error, even a rate limit, with a warning and a guess.
        tip = connection.request(
            lambda eth: int(eth.w3.manager.request_blocking(_TIP_METHOD, []), 16)
        )
    except RejectedError:
        tip = max(0, connection.request(lambda eth: eth.gas_price) - base)
    # Twice the base fee is enough after five full blocks, and any excess is not charged.
    cap = 2 * base + tip if fixed is None else fixed
    return Fees(min(base + tip, cap), cap, min(tip, cap))


def fee_limit(refusal: str, offered: int) -> int | None:
    """Return a lower total fee to try, if a node refused the ``offered`` wei as too high.

    Any other refusal gives None.
    """
    found = _FEE_LIMIT_ERROR.search(refusal)
    if not found:
        return None
    # The limit in the message is rounded, and some nodes give none.
    stated = int(Decimal(found[1] or 0) * COIN)
    return stated if 0 < stated < offered else offered * 7 // 8 - 1


def coins(wei: int) -> str:
    """Format an amount of wei in the chain's coin, rounded up to three significant digits."""
    return f"{Context(prec=3, rounding=ROUND_UP).divide(Decimal(wei), COIN).normalize():f}"


@dataclass(frozen=True)
class Budget:
    """What an account may still spend: no more than ``max_cost``, and no more than it has.

    ``spent`` and ``balance`` are in wei, and ``max_cost`` is in coins.
    """

    account: str
    max_cost: float | None
    spent: int
    balance: int

    @property
    def left(self) -> int:
        """Return the wei that may still be spent."""
        return min(self.balance, self._allowance())

    def check(self, cost: int, claim: str) -> None:
        """Raise InputError, starting with the words of ``claim``, if ``cost`` is too high."""
        if self.max_cost is not None and cost > self._allowance():
            raise InputError(
                f"{claim}, and chain.max_cost={self.max_cost} leaves "
                f"{coins(max(self._allowance(), 0))}: raise it to {coins(self.spent + cost)} or "
                "more, or wait for lower fees"
            )
        if cost > self.balance:
            raise InputError(
                f"{claim}, and account {self.account} has {coins(self.balance)}: fund it first"
            )

    def _allowance(self) -> int:
        if self.max_cost is None:
            return self.balance
        return int(Decimal(str(self.max_cost)) * COIN) - self.spent


@dataclass(frozen=True)
class Surcharges:
    """The extra gas for each kind of access. All are 0 on Ethereum from Berlin to Osaka."""

    read: int
    """The first read of a storage slot in a transaction."""
    rewrite: int
    slot: int
    """Filling a slot that was empty."""
    account: int
    """Creating an account, as paying a new one does."""


def measure_surcharges(connection: Connection, account: ChecksumAddress) -> Surcharges:
    """Return a chain's surcharges, found by simulated calls from ``account``."""

    def excess(probe: Callable[[Eth], int], usual: int, otherwise: int = 0) -> int:
        try:
            return max(connection.request(probe) - usual, 0)
        except _REFUSALS:
            return otherwise

    def run(code: str) -> Callable[[Eth], int]:
        return lambda eth: int.from_bytes(eth.call(_message(account, _metered(code))))

    def run_on_filled_slot(eth: Eth) -> int:
        word = "0x{:064x}".format
        state = {_PROBE_ADDRESS: {"code": _metered(_REWRITE[0]), "stateDiff": {word(0): word(1)}}}
        message = _message(account, "0x") | {"to": _PROBE_ADDRESS}
        answer = eth.call(message, "latest", cast("StateOverride", state))
        if not answer:
            raise RejectedError("the node ignores state overrides")
        return int.from_bytes(answer)

    slot = excess(run(_FILL[0]), _FILL[1])
    creation = excess(lambda eth: eth.estimate_gas(_message(account, "0x00")), _CREATION)
    return Surcharges(
        read=excess(run(_READ[0]), _READ[1]),
        # Filling a slot includes writing it, so this is at worst too high.
        rewrite=excess(run_on_filled_slot, _REWRITE[1], otherwise=slot),
        slot=slot,
        # geth's estimates may be 1.5% too high.
        account=creation if creation > _CREATION // 50 else 0,
    )


def data_floor(connection: Connection, account: ChecksumAddress, data: bytes) -> int:
    """Return the least gas that this calldata costs, or 0 if the node will not say."""
    try:
        return connection.request(
            lambda eth: eth.estimate_gas({"from": account, "to": _PROBE_ADDRESS, "data": data})
        )
    except _REFUSALS:
        return 0


def allows_computation(connection: Connection, account: ChecksumAddress, gas: int) -> bool:
    """Return whether one transaction may spend this much gas without creating state."""
    # PUSH gas, GAS, GT, PUSH 14, JUMPI, PUSH 0, DUP1, REVERT, JUMPDEST. Without a limit of ours,
    # an estimate starts from the most that the chain allows.
    code = bytes.fromhex(f"63{gas:08x}5a11600e57600080fd5b")
    try:
        connection.request(lambda eth: eth.estimate_gas({"from": account, "data": code}))
    except _REFUSALS:
        return False
    return True


def _metered(code: str) -> str:
    """Wrap bytecode so that it returns the gas that it used."""
    # GAS, the code, GAS, SWAP1, SUB, and that word is returned.
    return f"0x5a{code}5a900360005260206000f3"


def _message(account: ChecksumAddress, data: str) -> TxParams:
    # With little gas, new state is paid out of what the GAS instruction counts (EIP-8037).
    return {"from": account, "data": bytes.fromhex(data[2:]), "gas": 1_000_000}
