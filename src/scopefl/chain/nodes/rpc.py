"""JSON-RPC requests to a node, with time-outs, retries, and errors that hide the URL's secrets."""

import math
import re
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from http import HTTPStatus
from typing import Any, TypeVar
from urllib.parse import parse_qsl, unquote, urlsplit

import requests
from eth_typing import Hash32
from web3 import HTTPProvider, Web3
from web3.eth import Eth
from web3.exceptions import TransactionNotFound, Web3Exception
from web3.middleware import ExtraDataToPOAMiddleware
from web3.types import RPCEndpoint, RPCResponse

from scopefl.chain.errors import ChainError, OutOfGasError, RevertError
from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.protocol.contracts import revert_reason
from scopefl.chain.transactions import Transaction
from scopefl.system.hosts import is_loopback

T = TypeVar("T")

_MAX_REQUEST_SECONDS = 30

# Nodes agree on few error codes, so most errors are recognised by their words. geth uses 3 for a
# revert and -32002 for a time-out. While it is indexing, it answers -32000 with a data field.
_BUSY_CODES = (-32005, -32002, 429)
_REVERT_CODE = 3
_BUSY = re.compile(r"rate.?limit|too many requests", re.IGNORECASE)
_OUT_OF_GAS = re.compile(r"out ?of ?gas|gas required exceeds|exceeds block gas", re.IGNORECASE)
_BEHIND = re.compile(
    r"(header|block).* not found|(unknown|invalid) block|BlockOutOfRange|missing trie node"
    r"|state.* (not |un)available",
    re.IGNORECASE,
)


class RejectedError(ChainError):
    """The node answered a request with an error."""


class BusyError(RejectedError):
    """The node is overloaded, or is limiting the rate of requests."""


class BehindError(RejectedError):
    """The node does not have the block that was asked for."""


def interpret(answer: dict[str, Any], message: str, host: str) -> ChainError:
    """Turn a node's JSON-RPC error into the matching exception.

    Args:
        answer: the response's ``error`` object.
        message: its message, with secrets removed.
        host: the node's host and port.

    Returns:
        The exception, for the caller to raise or to retry on.
    """
    said = f"the node at {host} answered: {message}"
    if _OUT_OF_GAS.search(message):
        return OutOfGasError(said)
    if answer.get("code") in _BUSY_CODES or _BUSY.search(message):
        return BusyError(message)
    if answer.get("code") == _REVERT_CODE or "revert" in f"{message}{answer.get('data')}".lower():
        output = _revert_output(answer.get("data"))
        return RevertError(revert_reason(output) if output else said)
    return BehindError(said) if _BEHIND.search(message) else RejectedError(said)


def _revert_output(data: object) -> bytes:
    """Return a failed call's output. Hardhat may nest it, and others add a prefix."""
    if isinstance(data, dict):
        return _revert_output(data.get("data"))
    found = re.search(r"0x((?:[0-9a-fA-F]{2})+)$", str(data))
    return bytes.fromhex(found[1]) if found else b""


class _AnsweredError(Exception):
    """Carries a node's error past web3, which takes any with a ``data`` field for a revert."""


class _Provider(HTTPProvider):
    """An HTTP provider that raises a node's errors before web3 can interpret them."""

    global_ccip_read_enabled = False

    def make_request(self, method: RPCEndpoint, params: Any) -> RPCResponse:
        try:
            response = super().make_request(method, params)
        except requests.HTTPError as failure:
            # Some providers pass on their node's error under a status of their own.
            refusal = failure.response
            if refusal is not None and refusal.status_code == HTTPStatus.BAD_REQUEST:
                with suppress(ValueError):
                    _raise_answered(refusal.json())
            raise
        _raise_answered(response)
        return response


def _raise_answered(response: object) -> None:
    error = response.get("error") if isinstance(response, dict) else None
    if error:
        raise _AnsweredError(error if isinstance(error, dict) else {"message": error})


class Connection:
    """An HTTP connection to a node."""

    def __init__(self, settings: NodeSettings) -> None:
        self._settings = settings
        self.is_loopback = is_loopback(urlsplit(settings.url).hostname or "")
        self._session = requests.Session()
        # A proxy named in the environment cannot reach this machine's loopback address.
        self._session.trust_env = not self.is_loopback
        provider = _Provider(
            settings.url,
            {"timeout": min(settings.timeout, _MAX_REQUEST_SECONDS)},
            self._session,
            exception_retry_configuration=None,
        )
        # Proof-of-authority chains such as Polygon put a long seal in a block's extraData.
        self._eth = Web3(provider, middleware=[ExtraDataToPOAMiddleware]).eth

    def request(self, request: Callable[[Eth], T]) -> T:
        """Make a request, and repeat it while the node is busy or unreachable.

        Args:
            request: makes the web3 calls. It must be safe to repeat, as sending the same signed
                transaction is.

        Returns:
            What ``request`` returns.
        """
        for attempt in range(self._settings.retries + 1):
            back_off(attempt)
            # Exceptions from requests hold the URL, which may be secret, so none is passed on.
            try:
                return request(self._eth)
            except TransactionNotFound:  # This is an answer, and names only the hash.
                raise
            except _AnsweredError as answered:
                [answer] = answered.args
                problem = self._redact(str(answer.get("message")))
                meaning = interpret(answer, problem, self._settings.host)
                if not isinstance(meaning, BusyError):
                    raise meaning from None
            except requests.HTTPError as error:
                problem = f"HTTP status {getattr(error.response, 'status_code', 'unknown')}"
            except requests.Timeout:
                problem = "timed out"
            except requests.exceptions.SSLError:
                problem = "its TLS certificate or handshake failed"
            except OSError:
                problem = "no connection"
            except (Web3Exception, ValueError, TypeError, KeyError):
                problem = "its answer is not Ethereum's JSON-RPC"
        raise ChainError(
            f"cannot reach the node at {self._settings.host} ({problem}): check chain.url and the "
            "node. A run keeps its finished rounds, and `scopefl resume` continues it"
        )

    def broadcast(self, transaction: Transaction) -> None:
        """Send a signed transaction to the node's pool."""
        try:
            self.request(lambda eth: eth.send_raw_transaction(transaction.raw))
        except (RevertError, OutOfGasError) as error:
            # Hardhat gives this answer after mining a failed transaction, which its receipt shows.
            raise RejectedError(str(error)) from None

    def has_transaction(self, transaction: Transaction) -> bool:
        """Return whether the node has a transaction, in its pool or in a block."""
        try:
            return bool(self.request(lambda eth: eth.get_transaction(Hash32(transaction.hash))))
        except TransactionNotFound:
            return False
        except RejectedError:  # geth says that it is indexing only after it has tried its pool.
            return False

    def close(self) -> None:
        self._session.close()

    def _redact(self, text: str) -> str:
        """Shorten a node's message, and remove any secret part of the URL from it."""
        parts = urlsplit(self._settings.url)
        secrets = [parts.path.strip("/"), parts.query, parts.username or "", parts.password or ""]
        # Short pieces, such as the v3 in a path, would also blank out parts of ordinary words.
        pieces = [*parts.path.split("/"), *(value for _, value in parse_qsl(parts.query))]
        secrets += [piece for piece in pieces if len(piece) > 3]
        for secret in filter(None, secrets):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        return " ".join(text.split())[:300]


def back_off(attempt: int) -> None:
    """Sleep before a retry, twice as long for each further attempt."""
    if attempt:
        time.sleep(0.25 * 2 ** min(attempt - 1, 6))


def polls(seconds: float = math.inf) -> Iterator[None]:
    """Yield at once, and then after growing pauses, until ``seconds`` have passed."""
    deadline = time.monotonic() + seconds
    pause = 0.02
    yield
    while time.monotonic() < deadline:
        time.sleep(pause)
        pause = min(2 * pause, 2)
        yield
