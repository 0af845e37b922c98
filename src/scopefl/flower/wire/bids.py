"""From the members' prices to their rankings, and from their signed bids to a market."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scopefl.chain.protocol.payloads import pack_bid, pack_report, unpack_bid
from scopefl.chain.protocol.terms import Terms
from scopefl.economy import money
from scopefl.economy.exchange import Quotes
from scopefl.economy.rankings import Economy
from scopefl.flower.wire.messages import RefusedError
from scopefl.matching import Market
from scopefl.simulation.round.bidding import Members, OrderBook
from scopefl.simulation.round.state import State
from scopefl.training.jobs import ClientOutcomes

KNOWN = ("last_seated", "losses", "rms_losses", "contributions")
"""The parts of the state that ``Rank`` may carry. Scores come from the ledger."""


@dataclass(frozen=True)
class _Quoted(Economy):
    """An economy in which some members have named their own prices."""

    prices: Mapping[int, Sequence[int]] = field(kw_only=True)

    def quote(self, number: int) -> Quotes:
        return _overlaid(super().quote(number), self.prices)


def others(terms: Terms, member: int) -> int:
    """Return the size of the other side."""
    return terms.servers if member < terms.clients else terms.clients


def prices_of(quotes: Quotes, member: int) -> list[int]:
    clients = len(quotes.asks)
    row = quotes.asks[member] if member < clients else quotes.offers[:, member - clients]
    return list(map(int, row))


def check_prices(terms: Terms, member: int, prices: Sequence[int]) -> None:
    count = others(terms, member)
    if len(prices) != count or not all(0 <= price <= terms.max_quote for price in prices):
        raise RefusedError(f"its quotes are not {count} numbers from 0 to {terms.max_quote}")


def ranked(members: Members, state: State, prices: Mapping[int, Sequence[int]]) -> OrderBook:
    """Rank as a simulation would if these were the quotes, and the other clients were offline.

    The seed's quotes stand in for those of the absent. They only scale the terms of a ranking.
    """
    world, devices = members.world, members.world.clock.devices
    present = np.isin(np.arange(world.config.clients), list(prices))
    devices = replace(devices, offline=np.where(present, devices.offline, 1))
    world = replace(
        world,
        ranker=_Quoted(**vars(world.ranker), prices=prices),
        clock=replace(world.clock, devices=devices),
    )
    return Members(world, members.federation).bid(state)


def payload_of(bids: OrderBook, member: int) -> bytes:
    market, clients = bids.market, len(bids.online)
    row = (
        market.preference_row(member) if member < clients else market.priority_row(member - clients)
    )
    return pack_bid(np.array(prices_of(bids.quotes, member)), row)


def empty_bid(terms: Terms, member: int) -> bytes:
    return pack_bid(np.zeros(others(terms, member), int), np.zeros(0, int))


def check_bid(terms: Terms, member: int, payload: bytes) -> None:
    """The contract would refuse the whole round for one bid of another size."""
    count = others(terms, member)
    if len(payload) % 2 or not 4 * count <= len(payload) <= 6 * count:
        raise RefusedError("its bid has an impossible size")
    check_prices(terms, member, unpack_bid(payload, count)[0])


def market_of(terms: Terms, payloads: Mapping[int, bytes]) -> Market:
    """Read bids as the contract does. A member without one lists nobody."""
    lists = [unpack_bid(payloads.get(i, b""), others(terms, i))[1] for i in range(terms.members)]
    sides = lists[: terms.clients], lists[terms.clients :]
    return Market(dict(enumerate(sides[0])), dict(enumerate(sides[1])), terms.capacities)


def as_signed(bids: OrderBook, terms: Terms, payloads: Mapping[int, bytes]) -> OrderBook:
    """Put what the members signed in place of what they were expected to."""
    prices = {i: unpack_bid(payload, others(terms, i))[0] for i, payload in payloads.items()}
    return replace(
        bids,
        market=market_of(terms, payloads),
        quotes=_overlaid(bids.quotes, prices),
        online=bids.online & np.isin(np.arange(terms.clients), list(payloads)),
    )


def report_payload(clients: Sequence[int], outcomes: ClientOutcomes) -> bytes:
    fixed = {c: money.as_report(each.value) for c, each in outcomes.contributions.items()}
    return pack_report(map(fixed.get, sorted(clients)))


def _overlaid(quotes: Quotes, prices: Mapping[int, Sequence[int]]) -> Quotes:
    offers, asks = quotes.offers.copy(), quotes.asks.copy()
    for member, row in prices.items():
        if member < len(asks):
            asks[member] = row
        else:
            offers[:, member - len(asks)] = row
    return replace(quotes, offers=offers, asks=asks)
