"""The fees to offer for gas, and the budget that limits them."""

import re
from dataclasses import dataclass
from decimal import ROUND_UP, Context, Decimal

from web3.types import RPCEndpoint

from scopefl.chain.nodes.rpc import Connection, RejectedError
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.transactions import Transaction
from scopefl.errors import InputError

COIN = 10**18
_TIP_METHOD = RPCEndpoint("eth_maxPriorityFeePerGas")
_FEE_LIMIT_ERROR = re.compile(
    r"exceeds the configured cap(?: \((\d+\.?\d*))?|fee cap exceeded", re.IGNORECASE
)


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
