"""The market's half of a round: what the members send, and the exchange that matches and pays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from scopefl.contribution import Estimate
from scopefl.economy import money
from scopefl.economy.exchange import Exchange, LocalExchange, Quotes, Scores, Settlement
from scopefl.economy.strategy import Lie, as_reported, best_lie, shade_asks
from scopefl.learning.federation.top import Federation
from scopefl.matching import Market, Matching
from scopefl.simulation.round.selection import Selection
from scopefl.simulation.round.state import State
from scopefl.simulation.world.building import World


@dataclass(frozen=True)
class Bids:
    """``market`` has the true rankings, and ``lies`` what each strategic client sends instead."""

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

    def bid(self, state: State) -> Bids:
        world, economy, number = self.world, self.world.ranker, state.number
        online = world.clock.devices.online(economy.seed, number)
        selection = Selection(world, self.federation, state, online)

        quotes = economy.quote(number)
        for factor, clients in world.strategists.items():
            quotes = shade_asks(quotes, clients, factor, economy.quote_range)
        if world.methods.bid:
            quotes, *values = selection.call(world.methods.bid, economy, quotes)
        else:
            values = [economy.client_utility(quotes), economy.server_utility(quotes, state.scores)]
        market = economy.market(number, values[0], values[1], online)

        liars = sorted(c for clients in world.strategists.values() for c in clients if online[c])
        lies = {client: best_lie(market, selection.rehearse, client) for client in liars}
        return Bids(market, quotes, lies, online, state.scores, selection)


class Clearing:
    """A run's exchange: the contract if there is one, and otherwise the same rules in Python."""

    def __init__(self, world: World, contract: Exchange | None) -> None:
        self._smoothing = world.config.economy.fixed_smoothing
        self._bounded_scores = world.methods.selector.traits.bounded_scores
        self._contract = contract

    def match(self, bids: Bids) -> Matching:
        """Return a matching of the true rankings' market, whatever was reported."""
        self._exchange = self._contract or LocalExchange(
            bids.selection.decide, bids.scores, self._smoothing, bounded_scores=self._bounded_scores
        )
        matching = self._exchange.match(as_reported(bids.market, bids.lies), bids.quotes)
        return Matching(bids.market, matching.assignment)

    def settle(self, matching: Matching, contributions: Mapping[int, Estimate]) -> Settlement:
        """A seated client without a contribution is reported as having delivered nothing.

        Without a measure, all who deliver get the same report, and so keep a score of 1.
        """
        reports: dict[int, int | None] = dict.fromkeys(
            np.flatnonzero(matching.assignment >= 0).tolist()
        )
        for client, (value, _) in contributions.items():
            reports[client] = money.as_report(value)
        return self._exchange.settle(reports)
