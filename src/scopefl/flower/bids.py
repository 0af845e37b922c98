"""Converting between a round's bids and reports and the payloads that members sign.

The contract closes a step only with everyone's signature, or after a deadline on chain. So a member
also signs *standing orders* as it registers: an empty payload for each step, and its withdrawals.
With these, one that cannot be reached costs the others no transaction and no further wait.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from scopefl.chain.protocol import steps
from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.payloads import pack_bid, pack_report, unpack_bid, unpack_market
from scopefl.economy import money
from scopefl.economy.bids import Economy
from scopefl.economy.exchange import Quotes
from scopefl.flower.setup.plan import RefusedError
from scopefl.simulation.round.market import Bidders, OrderBook
from scopefl.training.jobs import ClientOutcomes
from scopefl.training.state import State

KNOWN = ("last_seated", "losses", "rms_losses", "contributions")
"""The parts of the state that ``Rank`` may carry. Scores come from the ledger."""


@dataclass(frozen=True)
class _EconomyWithPrices(Economy):
    """An economy in which some members have named their own prices."""

    prices: Mapping[int, Sequence[int]] = field(kw_only=True)

    def quote(self, number: int) -> Quotes:
        return _with_prices(super().quote(number), self.prices)


def other_side_size(terms: Terms, member: int) -> int:
    """Return the number of servers for a client, and of clients for a server."""
    return terms.servers if member < terms.clients else terms.clients


def prices_of(quotes: Quotes, member: int) -> list[int]:
    """Return a client's asks, or a server's offers."""
    clients = len(quotes.asks)
    row = quotes.asks[member] if member < clients else quotes.offers[:, member - clients]
    return list(map(int, row))


def check_prices(terms: Terms, member: int, prices: Sequence[int]) -> None:
    """Refuse quotes that are not one in range for each member of the other side."""
    count = other_side_size(terms, member)
    if len(prices) != count or not all(0 <= price <= terms.max_quote for price in prices):
        raise RefusedError(f"its quotes are not {count} numbers from 0 to {terms.max_quote}")


def ranked(bidders: Bidders, state: State, prices: Mapping[int, Sequence[int]]) -> OrderBook:
    """Rank as a simulation would if these were the quotes, and the other clients were offline.

    The seed's quotes stand in for those of the absent. They only scale the terms of a ranking.
    """
    world, devices = bidders.world, bidders.world.clock.devices
    present = np.isin(np.arange(world.config.clients), list(prices))
    devices = replace(devices, offline=np.where(present, devices.offline, 1))
    world = replace(
        world,
        ranking_economy=_EconomyWithPrices(**vars(world.ranking_economy), prices=prices),
        clock=replace(world.clock, devices=devices),
    )
    return Bidders(world, bidders.global_server).bid(state)


def payload_of(bids: OrderBook, member: int) -> bytes:
    """Return a member's quotes and ranking, packed as the contract takes them."""
    market, clients = bids.market, len(bids.online)
    row = (
        market.preference_row(member) if member < clients else market.priority_row(member - clients)
    )
    return pack_bid(np.array(prices_of(bids.quotes, member)), row)


def check_bid(terms: Terms, member: int, payload: bytes) -> None:
    """Refuse a malformed bid, for which the contract would refuse the whole round."""
    count = other_side_size(terms, member)
    if len(payload) % 2 or not 4 * count <= len(payload) <= 6 * count:
        raise RefusedError("its bid has an impossible size")
    check_prices(terms, member, unpack_bid(payload, count)[0])


def as_signed(bids: OrderBook, terms: Terms, payloads: Mapping[int, bytes]) -> OrderBook:
    """Return the order book with what the members signed in place of what was expected."""
    prices = {
        i: unpack_bid(payload, other_side_size(terms, i))[0] for i, payload in payloads.items()
    }
    return replace(
        bids,
        market=unpack_market(terms, [payloads.get(i, b"") for i in range(terms.members)]),
        quotes=_with_prices(bids.quotes, prices),
        online=bids.online & np.isin(np.arange(terms.clients), list(payloads)),
    )


def report_payload(clients: Sequence[int], outcomes: ClientOutcomes) -> bytes:
    """Return a server's contributions, packed as the contract takes them."""
    fixed = {c: money.as_report(each.value) for c, each in outcomes.contributions.items()}
    return pack_report(map(fixed.get, sorted(clients)))


def _with_prices(quotes: Quotes, prices: Mapping[int, Sequence[int]]) -> Quotes:
    """Return the quotes with some members' own prices in place of the drawn ones."""
    offers, asks = quotes.offers.copy(), quotes.asks.copy()
    for member, row in prices.items():
        if member < len(asks):
            asks[member] = row
        else:
            offers[:, member - len(asks)] = row
    return replace(quotes, offers=offers, asks=asks)


def absences(terms: Terms, member: int) -> dict[int, bytes]:
    """Return, by step, the payload with which a member skips that step."""
    no_quotes, no_ranking = np.zeros(other_side_size(terms, member), int), np.zeros(0, int)
    empty = {"match": pack_bid(no_quotes, no_ranking)}
    if member >= terms.clients:
        empty["settle"] = b""
    rounds = range(1, terms.rounds + 1)
    return {steps.number(terms, n, step): empty[step] for n in rounds for step in empty}


def withdrawals(terms: Terms) -> list[int]:
    """Return the steps at which a run can end."""
    return [steps.number(terms, n + 1) for n in range(1, terms.rounds + 1)]
