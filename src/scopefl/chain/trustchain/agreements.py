"""The records that two members both sign in a round, shared by the writer and the replay."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from scopefl.chain.errors import MismatchError
from scopefl.chain.trustchain.ledger import HalfBlock, Handover, Record, Seat, Terms
from scopefl.economy.exchange import Quotes, Settlement, score_values
from scopefl.matching import Matching

Agreements = dict[tuple[int, int], Record]
"""A round's records, keyed by the member that worked and the member that received the work."""


class HeldSeat(NamedTuple):
    """A client's seat during a round. ``price`` is set only if it was kept from an earlier one."""

    server: int
    offer: int
    ask: int
    price: int = 0


def signed_agreements(terms: Terms, blocks: Iterable[HalfBlock]) -> Agreements:
    """Return the records that both sides signed in a round.

    Raises:
        MismatchError: if a half-block has no matching other half.
    """
    signed: Agreements = {}
    waiting: dict[tuple[int, int], HalfBlock] = {}
    for block in blocks:
        if block.partner is None:
            continue
        if not block.link:
            waiting[block.member, block.number] = block
            continue
        proposal = waiting.pop((block.partner, block.link), None)
        if not proposal or (proposal.partner, proposal.record) != (block.member, block.record):
            raise MismatchError(
                f"block {block.number} of {terms.title(block.member)} agrees to what "
                f"{terms.title(block.partner)} did not propose"
            )
        if (block.partner, block.member) in signed:
            raise MismatchError(f"{terms.title(block.partner)} signed for its work twice")
        signed[block.partner, block.member] = block.record
    if waiting:
        block = next(iter(waiting.values()))
        raise MismatchError(f"nobody agreed to block {block.number} of {terms.title(block.member)}")
    return signed


def new_seats(matching: Matching, quotes: Quotes) -> dict[int, HeldSeat]:
    """Return the seat of each client that a matching selects."""
    clients = np.flatnonzero(matching.assignment >= 0)
    servers = matching.assignment[clients]
    seats = map(HeldSeat, servers.tolist(), *quotes.between(clients, servers))
    return dict(zip(clients.tolist(), seats, strict=True))


def kept_seats(terms: Terms, signed: Agreements) -> dict[int, HeldSeat]:
    """Return the seats that late clients keep for the next round."""
    return {
        client: HeldSeat(receiver - terms.clients, record.offer, record.ask, record.promise)
        for (client, receiver), record in signed.items()
        if isinstance(record, Seat) and record.promise is not None
    }


def round_records(
    terms: Terms,
    seats: Mapping[int, HeldSeat],
    contributions: Mapping[int, int | None],
    settlement: Settlement,
) -> Agreements:
    """Return the records that the rules give for a round.

    Args:
        terms: the rules of the run.
        seats: each selected client's seat, whether new or kept.
        contributions: those of the clients whose seats were settled.
        settlement: the round's pay and scores.

    Returns:
        A ``Seat`` for each client, and then a ``Handover`` for each server that received updates.
    """
    records: Agreements = {}
    scores, updates = score_values(settlement.scores), Counter[int]()
    for client, seat in sorted(seats.items()):
        records[client, terms.clients + seat.server] = Seat(
            offer=seat.offer,
            ask=seat.ask,
            contribution=contributions.get(client),
            pay=settlement.rewards[client],
            score=scores[client],
            promise=settlement.open_prices.get(client),
        )
        if contributions.get(client) is not None:
            updates[terms.clients + seat.server] += 1
    for server, count in sorted(updates.items()):
        records[server, terms.global_server] = Handover(updates=count)
    return records
