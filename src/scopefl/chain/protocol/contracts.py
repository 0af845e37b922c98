"""The compiled contracts that ship with the package, and the terms of an exchange."""

import json
from dataclasses import dataclass, fields
from functools import cache
from importlib.resources import files
from typing import Any, Self

import eth_abi.abi as codec
import rlp  # type: ignore[import-untyped]
from eth_utils.abi import abi_to_signature, collapse_if_tuple
from eth_utils.crypto import keccak

from scopefl.chain.transactions import Call, Receipt, Transaction
from scopefl.errors import InputError

MECHANISMS = ("ttc", "da", "ias")
"""In the order of the contracts' ``Mechanism`` enum."""

BATCH = 100
"""The most members in one transaction of registrations or withdrawals."""


class Contract:
    """Encodes a contract's calls and decodes its events, given the compiler's output."""

    def __init__(self, compiled: dict[str, Any]) -> None:
        self.code = bytes.fromhex(compiled["bytecode"])
        self._abi: dict[str, Any] = {
            element.get("name", element["type"]): element for element in compiled["abi"]
        }
        self._hashes = {
            name: keccak(text=abi_to_signature(element)) for name, element in self._abi.items()
        }

    def deploy(self, *arguments: object) -> Call:
        """Return the call that deploys this contract with these constructor arguments."""
        return Call(b"", self.code + self.encode("constructor", *arguments))

    def call(self, address: bytes, function: str, *arguments: object, value: int = 0) -> Call:
        """Return a call of a function at ``address``, which also sends ``value`` wei."""
        return Call(address, self.selector(function) + self.encode(function, *arguments), value)

    def selector(self, function: str) -> bytes:
        """Return the four bytes that identify a function in calldata."""
        return self._hashes[function][:4]

    def encode(self, function: str, *arguments: object) -> bytes:
        """Return a function's arguments in the ABI encoding."""
        inputs = self._abi[function]["inputs"] if arguments else []
        return codec.encode([collapse_if_tuple(each) for each in inputs], arguments)

    def events(self, receipt: Receipt, event: str) -> list[tuple[Any, ...]]:
        """Return the non-indexed fields of each event with this name in a receipt."""
        element, topic = self._abi[event], self._hashes[event]
        types = [collapse_if_tuple(each) for each in element["inputs"] if not each["indexed"]]
        return [codec.decode(types, log.data) for log in receipt.logs if log.topics[:1] == (topic,)]

    def error(self, output: bytes) -> str | None:
        """Return the error in a reverted call's output, or None if it is not this contract's."""
        for name, element in self._abi.items():
            if element["type"] == "error" and output[:4] == self._hashes[name][:4]:
                values = codec.decode([each["type"] for each in element["inputs"]], output[4:])
                return f"{name}({', '.join(map(str, values))})"
        return None


@cache
def contract(name: str) -> Contract:
    """Return a contract of the package: ``Exchange``, ``GuardedExchange`` or ``Matcher``."""
    return Contract(_compiled(name))


def revert_reason(output: bytes) -> str:
    """Return a reverted call's output as text, by the error's name if it is known."""
    # GuardedExchange has all the errors of Exchange.
    known = contract("GuardedExchange").error(output) or contract("Matcher").error(output)
    return known or (f"0x{output.hex()}" if output else "no reason given")


def exchange_arguments(deployment: bytes) -> bytes | None:
    """Return a deployment's constructor arguments, or None if its code is not trusted.

    The package's own exchanges are trusted, and the released ones in ``trusted.json``.
    """
    trusted = _compiled("trusted")
    for name in ("Exchange", "GuardedExchange"):
        code = bytes.fromhex(_compiled(name)["bytecode"])
        trusted[keccak(code).hex()] = len(code)
    for code_hash, size in trusted.items():
        if keccak(deployment[:size]).hex() == code_hash:
            return deployment[size:]
    return None


def created_address(deployment: Transaction) -> bytes:
    """Return the address of the contract that a transaction deploys."""
    return keccak(rlp.encode([deployment.sender, deployment.nonce]))[12:]


def mechanism_index(mechanism: str) -> int:
    """Return a mechanism's number in the contracts."""
    if mechanism not in MECHANISMS:
        raise InputError(
            f"mechanism {mechanism!r} does not run on chain: choose one of {', '.join(MECHANISMS)}"
        )
    return MECHANISMS.index(mechanism)


def _compiled(name: str) -> dict[str, Any]:
    return dict(json.loads((files("scopefl.chain") / "compiled" / f"{name}.json").read_bytes()))


@dataclass(frozen=True)
class Terms:
    """The rules with which an exchange is deployed. Members are numbered clients first.

    Attributes:
        mechanism: ``ttc``, ``da``, ``ias`` or ``auction``.
        clients: the number of clients.
        capacities: each server's seats.
        smoothing: the share of a client's old score that is kept, in millionths.
        max_quote: the highest offer or ask, in wei.
        rounds: the number of rounds to fund.
        bounded_scores: whether clients are scored by the rank of their contributions.
        sealed: whether members commit to their bids before revealing them.
    """

    mechanism: str
    clients: int
    capacities: tuple[int, ...]
    smoothing: int
    max_quote: int
    rounds: int
    bounded_scores: bool = False
    sealed: bool = False

    @classmethod
    def from_json(cls, given: dict[str, Any]) -> Self:
        """Read the terms from a ledger's header."""
        values: dict[str, Any] = {**given, "capacities": tuple(given["capacities"])}
        return cls(**values)

    def to_json(self) -> dict[str, Any]:
        """Return the terms as a ledger's header stores them."""
        # Defaults are left out, so that adding a field changes no existing header.
        values = vars(self)
        return {f.name: values[f.name] for f in fields(self) if values[f.name] != f.default}

    @property
    def is_auction(self) -> bool:
        return self.mechanism == "auction"

    @property
    def guards(self) -> tuple[bool, bool, bool] | None:
        """Return the switches for ``GuardedExchange``, or None if ``Exchange`` is enough."""
        guards = self.is_auction, self.bounded_scores, self.sealed
        return guards if any(guards) else None

    @property
    def contract(self) -> Contract:
        return contract("GuardedExchange" if self.guards else "Exchange")

    @property
    def servers(self) -> int:
        return len(self.capacities)

    @property
    def members(self) -> int:
        return self.clients + self.servers

    @property
    def deals(self) -> int:
        """Return the most matches that one round can have."""
        return min(self.clients, sum(self.capacities))

    @property
    def bond(self) -> int:
        """Return the escrow that a server needs before the contract gives it any client."""
        return self.deals * self.max_quote

    def funds(self, member: int, rounds: int) -> int:
        """Return the wei that a member needs for so many rounds.

        That is a server's escrow, or a client's stake if bids are sealed.
        """
        if member >= self.clients:
            return rounds * self.bond
        return self.max_quote if self.sealed and rounds > 0 else 0

    def deployment(self, window: int) -> Call:
        """Return the call that deploys the exchange. A step may take ``window`` seconds."""
        return self.contract.deploy(*self.constructor_arguments(window))

    def constructor_arguments(self, window: int) -> tuple[object, ...]:
        """Return the terms as the contract's constructor takes them."""
        capacities = [min(capacity, self.clients) for capacity in self.capacities]
        mechanism = 0 if self.is_auction else mechanism_index(self.mechanism)
        plain = mechanism, self.clients, capacities, self.smoothing, self.max_quote, window
        return (*plain, self.guards) if self.guards else plain
