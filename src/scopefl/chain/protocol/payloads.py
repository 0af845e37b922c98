"""The packed formats of the contracts: bids, reports, deals, and an auction's certificate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import eth_abi.abi as codec
import numpy as np
from numpy.typing import NDArray

from scopefl.chain.protocol.contracts import Terms
from scopefl.matching import Market, auction

NOBODY = 0xFFFF
_NOTHING = -(2**63)
_SUBMISSIONS = "(bytes,(bytes32,bytes32))[]"

Certificate = tuple[list[int], list[int]]
"""An auction's result: each client's server or ``NOBODY``, and each server's price."""


def pack_ranking(ranking: NDArray[np.integer[Any]]) -> bytes:
    """Pack a ranking as 16-bit indices, best first."""
    return ranking.astype(">u2").tobytes()


def pack_bid(quotes: NDArray[np.integer[Any]], ranking: NDArray[np.integer[Any]]) -> bytes:
    """Pack a member's quote for everyone on the other side, followed by its ranking of them."""
    return quotes.astype(">u4").tobytes() + pack_ranking(ranking)


def unpack_bid(payload: bytes, others: int) -> tuple[list[int], list[int]]:
    """Read a bid as the contract does, skipping repeated and unknown entries of the ranking.

    Args:
        payload: the packed bid. An empty one lists nobody.
        others: the number of members on the other side.

    Returns:
        The quotes and the ranking.
    """
    payload = payload or bytes(4 * others)
    quotes = np.frombuffer(payload, ">u4", count=others).tolist()
    entries = np.frombuffer(payload[4 * others :], ">u2").tolist()
    return quotes, [entry for entry in dict.fromkeys(entries) if entry < others]


def submitted_payloads(calldata: bytes) -> list[bytes]:
    """Return each member's payload from the calldata of a ``matchRound`` transaction."""
    (submissions,) = codec.decode([_SUBMISSIONS], calldata[4:])
    return [payload for payload, _ in submissions]


def unpack_market(terms: Terms, bids: Sequence[bytes]) -> Market:
    """Return the market that the members' bids state. An absent member's bid is empty."""
    _, preferences = _unpack_side(bids[: terms.clients], terms.servers)
    _, priorities = _unpack_side(bids[terms.clients :], terms.clients)
    return Market(preferences, priorities, terms.capacities)


def pack_report(contributions: Iterable[int | None]) -> bytes:
    """Pack the contributions of a server's clients in index order. None is no delivery."""
    values = (_NOTHING if value is None else int(value) for value in contributions)
    return b"".join(value.to_bytes(8, signed=True) for value in values)


def unpack_assignment(packed: bytes) -> NDArray[np.int32]:
    """Return each client's server from the contract's result, or -1 if it has none."""
    servers = np.frombuffer(packed, ">u2").astype(np.int32)
    servers[servers == NOBODY] = -1
    return servers


@dataclass(frozen=True)
class Deal:
    """A matched pair with its quotes and price. ``word`` is the contract's packed form of it."""

    word: int
    client: int
    server: int
    offer: int
    ask: int
    price: int

    @classmethod
    def unpack(cls, word: int) -> "Deal":
        return cls(word, *_bit_fields(word, 16, 16, 32, 32, 64))


class Delivery(IntEnum):
    """What a server reported of a client: a contribution, no delivery, or nothing at all."""

    DELIVERED = 0
    NOTHING = 1
    UNREPORTED = 2


@dataclass(frozen=True)
class Outcome:
    """How a deal was settled. ``score`` is the client's score after the round."""

    client: int
    delivery: Delivery
    score: int
    contribution: int
    reward: int

    @classmethod
    def unpack(cls, word: int) -> "Outcome":
        client, delivery, score, unsigned, reward = _bit_fields(word, 16, 8, 32, 64, 64)
        contribution = int.from_bytes(unsigned.to_bytes(8), signed=True)
        return cls(client, Delivery(delivery), score, contribution, reward)


def _bit_fields(word: int, *widths: int) -> list[int]:
    """Split a word into fields of these widths in bits, starting at the high end."""
    return [word >> sum(widths[i + 1 :]) & (2**width - 1) for i, width in enumerate(widths)]


def certify(terms: Terms, bids: Sequence[bytes]) -> Certificate:
    """Run the auction on the members' bids, and return its result for the contract to check.

    Args:
        terms: the exchange's terms.
        bids: each member's packed bid, without any salt. An absent member's bid is empty.

    Returns:
        The certificate.
    """
    asks, preferences = _unpack_side(bids[: terms.clients], terms.servers)
    values, priorities = _unpack_side(bids[terms.clients :], terms.clients)
    sale = auction(
        Market(preferences, priorities, terms.capacities),
        np.minimum(values, terms.max_quote).T,
        np.minimum(asks, terms.max_quote),
    )
    assignment = [NOBODY if server < 0 else server for server in sale.assignment.tolist()]
    return assignment, list(map(round, sale.prices.tolist()))


def _unpack_side(
    bids: Sequence[bytes], others: int
) -> tuple[list[list[int]], dict[int, list[int]]]:
    """Return the quotes and the rankings of all clients, or of all servers."""
    read = [unpack_bid(bid, others) for bid in bids]
    return [quotes for quotes, _ in read], dict(enumerate(ranking for _, ranking in read))
