"""The market's half of a round: what the members send, and the exchange that matches and pays."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from scopefl.contribution import Estimate
from scopefl.economy import money
from scopefl.economy.bids import paper_bids, quotes_of
from scopefl.economy.exchange import (
    Exchange,
    LocalExchange,
    Quotes,
    RecordingExchange,
    Scores,
    Settlement,
)
from scopefl.economy.strategy import Lie, as_reported, best_lie, with_asks
from scopefl.matching import Market, Matching
from scopefl.simulation.round.selection import Selection
from scopefl.simulation.round.state import Kept, State
from scopefl.simulation.world.building import World
from scopefl.training.global_server import Federation


@dataclass(frozen=True)
class OrderBook:
    """What the members send.

    Attributes:
        world: as it is in this round.
        market: the true rankings, and ``lies`` those sent instead.
        online: who can be seated.
    """

    world: World
    market: Market
    quotes: Quotes
    lies: Mapping[int, Lie | None]
    online: NDArray[np.bool_]
    scores: Scores
    selection: Selection


@dataclass(frozen=True)
class Members:
    """The clients and the servers, as they quote and rank."""

    world: World
    federation: Federation

    def bid(self, state: State) -> OrderBook:
        world = self.world.at(state.clock, [each.seat.server for each in state.kept.values()])
        economy, number = world.ranker, state.number
        online = world.clock.devices.online(economy.seed, number) & economy.reach.is_covered
        online[list(state.kept)] = False
        selection = Selection(world, self.federation, state, online)

        quotes, liars = economy.quote(number), list[int]()
        for behaviour in world.methods.behaviours:
            if behaviour.traits.ask:
                ask = partial(behaviour.call_hook, "ask")
                quotes = with_asks(quotes, world.playing(behaviour), ask, economy.quote_range)
            if behaviour.traits.lies:
                liars += (client for client in world.playing(behaviour) if online[client])
        bids = selection.bid(paper_bids(economy, quotes, state.scores))
        market = economy.market(number, bids.client_values, bids.server_values, online)

        lies = {client: best_lie(market, selection.rehearse, client) for client in sorted(liars)}
        return OrderBook(world, market, quotes_of(bids), lies, online, state.scores, selection)


class Clearing:
    """A run's exchange: the contract if there is one, and otherwise the same rules in Python."""

    def __init__(self, world: World, contract: Exchange | None) -> None:
        self._smoothing = world.config.economy.fixed_smoothing
        self._bounded_scores = world.config.economy.scores == "rank"
        self._contract = contract

    def match(self, book: OrderBook, kept: Mapping[int, Kept]) -> Matching:
        """Return a matching of the true rankings' market, whatever was reported."""
        local = LocalExchange(
            book.selection.decide,
            book.scores,
            self._smoothing,
            bounded_scores=self._bounded_scores,
            prices={client: each.price for client, each in kept.items()},
        )
        if isinstance(self._contract, RecordingExchange):
            self._contract.record(local)
        self._exchange = self._contract or local
        matching = self._exchange.match(as_reported(book.market, book.lies), book.quotes)
        return Matching(book.market, matching.assignment)

    def settle(
        self,
        seated: Collection[int],
        contributions: Mapping[int, Estimate],
        staying: Collection[int],
    ) -> Settlement:
        """Close all seats but those of the clients who are ``staying``.

        A client without a contribution is reported as having delivered nothing. Without a measure,
        all who deliver get the same report, and so keep a score of 1.
        """
        reports: dict[int, int | None] = {c: None for c in seated if c not in staying}
        for client, (value, _) in contributions.items():
            reports[client] = money.as_report(value)
        return self._exchange.settle(reports)
