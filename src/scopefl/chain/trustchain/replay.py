"""Replaying a TrustChain from its signed bids, and computing the members' NetFlow standings."""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from scopefl import matching as mechanisms
from scopefl.chain.errors import MismatchError
from scopefl.chain.table_checks import RecordedRound, RecordedSeat
from scopefl.chain.trustchain.agreements import (
    Agreements,
    HeldSeat,
    kept_seats,
    new_seats,
    round_records,
    signed_agreements,
)
from scopefl.chain.trustchain.ledger import Bid, Close, HalfBlock, Handover, Reader, Seat, Terms
from scopefl.economy.exchange import LocalExchange, Quotes, Scores
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Sale, audit
from scopefl.network.reach import Reach

Work = Mapping[tuple[int, int], int]
"""The number of updates that one member has delivered to another."""

_NO_BID = Bid(ranking=[], quotes=[])


def replay(reader: Reader, *, may_be_torn: bool) -> tuple[list[RecordedRound], list[int]]:
    """Run each round again from the signed bids, and compare with what the members signed.

    Args:
        reader: the ledger, not yet read past its header.
        may_be_torn: ignore an incomplete last round.

    Returns:
        The rounds, and the standing of each client and server.

    Raises:
        MismatchError: at the first round that does not follow the rules.
    """
    terms = reader.header.terms
    rounds: list[RecordedRound] = []
    work: Counter[tuple[int, int]] = Counter()
    kept: dict[int, HeldSeat] = {}
    for number, blocks in enumerate(reader.rounds(may_be_torn=may_be_torn), 1):
        scores = rounds[-1].scores if rounds else (None,) * terms.clients
        try:
            signed = signed_agreements(terms, blocks)
            rounds.append(_replay_round(terms, blocks, signed, scores, kept))
        except (MismatchError, InputError, OverflowError) as error:
            raise MismatchError(f"round {number}: {error}") from None
        work.update(delivered_updates(signed))
        kept = kept_seats(terms, signed)
    return rounds, net_flow(work, terms.global_server)


def _replay_round(
    terms: Terms,
    blocks: Sequence[HalfBlock],
    signed: Agreements,
    scores: Scores,
    kept: Mapping[int, HeldSeat],
) -> RecordedRound:
    """Check one round's signed records against the rules, and return the round."""
    seats = {
        client: (receiver - terms.clients, seat)
        for (client, receiver), seat in signed.items()
        if isinstance(seat, Seat) and client < terms.clients <= receiver < terms.global_server
    }
    bids, close = _bids(terms, blocks), blocks[-1].record
    for client in kept:
        if bids[client] is not _NO_BID:
            raise MismatchError(f"client {client} bids for a seat while it keeps one")
    is_sale = isinstance(close, Close) and close.is_sale
    matching = _matching(terms, bids, seats, kept, is_sale)
    quotes = _quotes(terms, bids, matching)
    signed_pay = {client: seat.pay for client, (_, seat) in seats.items()}
    total = sum(pay for pay in signed_pay.values() if pay > 0)
    if terms.budget and total > terms.budget:
        raise MismatchError(f"the pay of {total} in all is above the budget of {terms.budget}")
    exchange = LocalExchange(
        lambda _: matching,
        scores,
        terms.smoothing,
        bounded_scores=terms.bounded_scores,
        prices={client: held.price for client, held in kept.items()},
        payment=None if terms.pays_as_agreed else lambda _: signed_pay,
    )
    exchange.match(matching.market, quotes)
    closed = {client: s.contribution for client, (_, s) in seats.items() if s.promise is None}
    settlement = exchange.settle(closed)

    expected = round_records(terms, new_seats(matching, quotes) | dict(kept), closed, settlement)
    for pair in signed | expected:
        if signed.get(pair) != expected.get(pair):
            raise MismatchError(
                f"{' and '.join(map(terms.title, pair))} signed {signed.get(pair, 'nothing')}, "
                f"and the rules give {expected.get(pair, 'nothing')}"
            )
    recorded = {
        client: RecordedSeat(
            server=server,
            offer=seat.offer,
            ask=seat.ask,
            contribution=seat.contribution,
            reward=seat.pay,
            is_kept=client not in closed,
        )
        for client, (server, seat) in seats.items()
    }
    return RecordedRound.of(matching, recorded, settlement.scores)


def _bids(terms: Terms, blocks: Sequence[HalfBlock]) -> list[Bid]:
    """Return every member's bid, which is empty if the member signed none."""
    bids = [_NO_BID] * terms.global_server
    for block in blocks[:-1]:
        member, bid = block.member, block.record
        if block.partner is not None:
            continue
        others = len(terms.capacities) if member < terms.clients else terms.clients
        if not (
            isinstance(bid, Bid)
            and member < terms.global_server
            and bids[member] is _NO_BID
            and len(set(bid.ranking)) == len(bid.ranking) == len(bid.quotes) > 0
            and 0 <= min(bid.ranking) <= max(bid.ranking) < others
        ):
            raise MismatchError(
                f"block {block.number} of {terms.title(member)} is not its one valid bid"
            )
        bids[member] = bid
    return bids


def _matching(
    terms: Terms,
    bids: Sequence[Bid],
    seats: Mapping[int, tuple[int, Seat]],
    kept: Mapping[int, HeldSeat],
    is_sale: bool,
) -> Matching:
    """Return the round's matching, after checking the signed seats against the signed bids.

    If the terms name a mechanism, it must give exactly those seats. Otherwise any seats that the
    bids and capacities allow are accepted.
    """
    client_bids, server_bids = bids[: terms.clients], bids[terms.clients :]
    preferences = {client: bid.ranking for client, bid in enumerate(client_bids)}
    priorities = {server: bid.ranking for server, bid in enumerate(server_bids)}
    taken = Counter(held.server for held in kept.values())
    free = [capacity - taken[server] for server, capacity in enumerate(terms.capacities)]
    market, new = Market(preferences, priorities, free), seats.keys() - kept.keys()
    signed = Matching.from_dict(market, {client: seats[client][0] for client in new})
    if terms.mechanism is None:
        violations = audit(market, signed).violations
        if violations:
            raise MismatchError(f"the signed bids do not allow the seats: {violations[0]}")
        prices = {client: seat.promise or max(seat.pay, 0) for client, (_, seat) in seats.items()}
        pay = [prices[client] if client in new else 0 for client in range(terms.clients)]
        return Sale(signed, pay, [], 0) if is_sale else signed

    if terms.mechanism == "auction":
        asks = _quote_table(client_bids, len(server_bids))
        offers = _quote_table(server_bids, len(client_bids)).T
        matching: Matching = mechanisms.auction(market, offers, asks)
    else:
        matching = getattr(mechanisms, terms.mechanism)(market)
    differing = np.flatnonzero(matching.assignment != signed.assignment)
    if len(differing):
        client = differing[0]
        has, due = (
            f"a seat at server {server}" if server >= 0 else "no seat"
            for server in (signed.assignment[client], matching.assignment[client])
        )
        raise MismatchError(
            f"client {client} has {has}, and {terms.mechanism} on the signed bids gives it {due}"
        )
    return matching


def _quote_table(bids: Sequence[Bid], others: int) -> np.ndarray:
    """Return one side's quotes, a row for each member, with NaN for those it does not list."""
    table = np.full((len(bids), others), np.nan)
    for row, bid in zip(table, bids, strict=True):
        row[bid.ranking] = bid.quotes
    return table


def _quotes(terms: Terms, bids: Sequence[Bid], matching: Matching) -> Quotes:
    """Return the quotes of the matched pairs only, as a full table may not fit in memory."""
    offered = [dict(zip(bid.ranking, bid.quotes, strict=True)) for bid in bids[terms.clients :]]
    offers, asks = np.zeros((2, terms.clients, 1), np.int64)
    for client, server in enumerate(matching.assignment.tolist()):
        if server >= 0:
            offers[client] = offered[server][client]
            asks[client] = bids[client].quotes[bids[client].ranking.index(server)]
    return Quotes(offers, asks, Reach(matching.assignment[:, None], len(terms.capacities)))


def delivered_updates(signed: Agreements) -> Counter[tuple[int, int]]:
    """Return how many updates each member delivered to each other in a round."""
    work = Counter[tuple[int, int]]()
    for pair, record in signed.items():
        match record:
            case Seat(contribution=int()):
                work[pair] = 1
            case Handover(updates=updates):
                work[pair] = updates
    return work


def net_flow(work: Work, sink: int) -> list[int]:
    """Return each member's NetFlow standing: the maximum flow of work from it to the sink.

    Work flows from the member that did it to the member that signed for it. So whatever a group
    signs among itself adds nothing to the work that reaches the sink from that group.

    Args:
        work: the capacity of each edge.
        sink: the global server's number, which is the last.

    Returns:
        The standing of each member before the sink.
    """
    standings, needs_search = [0] * sink, set[int]()
    for (worker, receiver), updates in work.items():
        if worker != sink:
            standings[worker] += updates
            # If every receiver passes on at least this much, the flow is simply the member's total.
            if receiver != sink and updates > work.get((receiver, sink), 0):
                needs_search.add(worker)
    if needs_search:
        from scipy.sparse import csgraph, csr_array  # SciPy is slow to import

        workers, receivers = np.array(list(work), np.int32).T
        capacities = np.array(list(work.values()), np.int32)
        graph = csr_array((capacities, (workers, receivers)), shape=(sink + 1, sink + 1))
        for member in needs_search:
            standings[member] = int(csgraph.maximum_flow(graph, member, sink).flow_value)
    return standings
