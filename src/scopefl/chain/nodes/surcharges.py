"""Measuring how much more gas a chain charges than Prague, the fork that our bounds assume.

Forks change the price of state, and no request reveals a chain's fork. So the node is asked to
simulate a few instructions of each kind, which costs nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

from eth_typing import ChecksumAddress
from eth_utils.address import to_checksum_address
from web3.eth import Eth

from scopefl.chain.errors import OutOfGasError, RevertError
from scopefl.chain.nodes.rpc import Connection, RejectedError

if TYPE_CHECKING:
    from web3.types import StateOverride, TxParams


_REFUSALS = RejectedError, RevertError, OutOfGasError
_CREATION = 53_006
_PROBE_ADDRESS = to_checksum_address(b"scopefl gas probe".rjust(20, b"\0"))

# Each probe is some bytecode, and the gas that _metered measures for it under Prague.
_READ = "60005450", 2_107  # PUSH 0, SLOAD, POP
_WRITE = "6002600055"  # PUSH 2, PUSH 0, SSTORE
_FILL = _WRITE, 22_108
_REWRITE = _WRITE, 5_008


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


def _message(account: ChecksumAddress, data: str) -> "TxParams":
    # With little gas, new state is paid out of what the GAS instruction counts (EIP-8037).
    return {"from": account, "data": bytes.fromhex(data[2:]), "gas": 1_000_000}
