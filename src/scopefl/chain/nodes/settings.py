"""The settings for a real node: how to reach it, and how much may be spent there."""

import math
import os
import re
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from eth_keys.constants import SECPK1_N
from eth_keys.datatypes import PrivateKey

from scopefl.errors import InputError
from scopefl.system.credentials import is_variable_name

_FEES = ("auto", "eip1559", "legacy")


@dataclass(frozen=True)
class NodeSettings:
    """The settings of ``chain=rpc``."""

    url: str = field(repr=False)
    """An http or https address. Providers put API keys in it, so only its host is ever shown."""
    key_env: str = "SCOPEFL_PRIVATE_KEY"
    """The environment variable that holds the paying account's key."""
    max_cost: float | None = None
    """The most to spend, in the chain's coin. Required off a local development chain."""
    timeout: float = 120
    """The seconds to wait for a transaction to be mined before offering a higher fee."""
    retries: int = 5
    """How often to repeat a request, or to offer a transaction again."""
    fees: str = "auto"
    """``eip1559``, ``legacy``, or ``auto`` for the first if the chain's blocks have a base fee."""
    gas_price: int | None = None
    """A fixed price in wei, in place of the node's. Under EIP-1559 it is the fee cap."""
    window: int = 600
    """The seconds allowed for each step of a round, once a member has started its clock."""
    confirmations: int = 1
    """The blocks that must hold a transaction, its own included, before the run goes on."""
    chain_id: int | None = None
    """If given, a node on any other chain is refused."""

    def __post_init__(self) -> None:
        if not _is_http(self.url):
            raise InputError("chain.url must be a node's address, such as http://127.0.0.1:8545")
        rules = {
            "fees": (self.fees in _FEES, f"one of {', '.join(_FEES)}"),
            "max_cost": (0 <= (self.max_cost or 0) < math.inf, "a finite amount, 0 or more"),
            "timeout": (0 < self.timeout < math.inf, "a number of seconds above 0"),
            "retries": (self.retries >= 0, "0 or more"),
            "gas_price": (0 <= (self.gas_price or 0) < 2**128, "a price in wei, 0 or more"),
            "window": (0 < self.window < 2**32, "a number of seconds from 1 to 2^32 - 1"),
            "confirmations": (self.confirmations >= 1, "1 or more"),
            "chain_id": (self.chain_id is None or self.chain_id >= 1, "1 or more"),
        }
        for name, (holds, rule) in rules.items():
            if not holds:
                raise InputError(f"chain.{name} must be {rule}, not {getattr(self, name)!r}")
        # The value is left out of the message: it may be the key itself.
        if not is_variable_name(self.key_env):
            raise InputError("chain.key_env must be the name of an environment variable, not a key")

    @property
    def host(self) -> str:
        """Return the URL's host and port, which are safe to show."""
        return urlsplit(self.url).netloc.rpartition("@")[2]


def key_in(variable: str, owner: str) -> PrivateKey:
    """Read a private key from an environment variable.

    Args:
        variable: the variable's name.
        owner: whose key it should be, for the error message.

    Returns:
        The key.
    """
    text = os.environ.get(variable, "").strip()
    if not text:
        raise InputError(
            f"the environment variable {variable} is not set: put the private key of {owner} in it"
        )
    return parse_key(text, variable)


def parse_key(text: str, source: object) -> PrivateKey:
    """Parse a private key of 64 hexadecimal digits.

    Args:
        text: the digits, with or without ``0x``. No error ever quotes them.
        source: where the text came from, for the error message.

    Returns:
        The key.
    """
    digits = text.strip().lower().removeprefix("0x")
    if not re.fullmatch(r"[0-9a-f]{64}", digits) or not 0 < int(digits, 16) < SECPK1_N:
        raise InputError(f"{source} does not hold a private key of 64 hexadecimal digits")
    return PrivateKey(bytes.fromhex(digits))


def _is_http(url: str) -> bool:
    try:
        parts = urlsplit(url)
        return parts.scheme in ("http", "https") and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
