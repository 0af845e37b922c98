"""The market's half of a round: the bids, the selection of clients, and their pay.

A *seat* is one unit of an edge server's capacity. A client that is selected takes one.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.contribution import Estimate
from scopefl.economy import money
from scopefl.economy.bids import TABLES, Bids, paper_bids, quotes_of
from scopefl.economy.exchange import (
    Exchange,
    LocalExchange,
    Quotes,
    RecordingExchange,
    Scores,
    Settlement,
)
from scopefl.economy.strategy import Lie, as_reported, best_lie, with_asks
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, audit
from scopefl.methods.memory import pack, unpack
from scopefl.methods.selectors.interface import Context, has_read_losses
from scopefl.methods.traits import Method
from scopefl.simulation.world.building import World
from scopefl.system.seeding import derive
from scopefl.training.global_server import GlobalServer
from scopefl.training.state import HeldSeat, State, as_fractions


class Selection:
    """Calls one round's bidding and selector, each with a context of its own, and checks them.

    Attributes:
        memory: the packed memory that the two share, as they have left it so far.
        probes: the clients that were asked for their loss, by call of ``context.probe``.
        loss_readers: the names of those of the two that looked at training losses.
    """

    _quotes: Quotes

    def __init__(
        self, world: World, global_server: GlobalServer, state: State, online: NDArray[np.bool_]
    ) -> None:
        self.memory = state.selector_memory
        self.probes: list[set[int]] = []
        self.loss_readers: list[str] = []
        self._world = world
        self._global_server = global_server
        self._state = state
        self._online = online
        self._probed_losses: dict[int, float] = {}

    def apply_bidding(self, bids: Bids) -> Bids:
        """Pass the paper's bids through the run's bidding, and return the bids that are sent."""
        bidding = self._world.methods.bidding
        self._quotes = quotes_of(bids)
        if bidding.traits.idle:
            return bids
        result = self._call(bidding, bids, purpose="bidding")
        if not isinstance(result, Bids):
            raise InputError(
                f"the bidding {bidding.name} returned {type(result).__name__}; it must return "
                "bids, as bids.replace(server_values=...) does"
            )
        # The tables may have been changed in place, and so have passed no check yet.
        result = result.replace(**{name: getattr(result, name) for name in TABLES})
        self._quotes = quotes_of(result)
        return result

    def select(self, market: Market) -> Matching:
        """Call the selector, and return its matching."""
        result = self._call(self._world.methods.selector, market, purpose="lottery")
        return self._checked(result, market)

    def try_selector(self, market: Market) -> Matching:
        """Return what ``select`` would, but leave no memory or probe. The search for lies does."""
        selector = self._world.methods.selector
        context = self._context(selector, probes=[], purpose="lottery")
        return self._checked(selector(market, context=context), market)

    def _call(self, method: Method, argument: object, purpose: str) -> Any:
        context = self._context(method, self.probes, purpose)
        result = method(argument, context=context)
        if context:
            self.memory = pack(context.memory, f"the mechanism {method.name}")
            if has_read_losses(context):
                self.loss_readers.append(method.name)
        return result

    def _context(self, method: Method, probes: list[set[int]], purpose: str) -> Context | None:
        """Return a new context if the method takes one. ``purpose`` keys its random stream."""
        if "context" not in method.parameters:
            return None
        world, state = self._world, self._state
        return Context(
            round=state.round,
            seed=derive(world.config.seed, purpose, state.round),
            memory=unpack(self.memory),
            online=self._online.copy(),
            sizes=world.clock.sizes.copy(),
            scores=np.array(as_fractions(state.scores)),
            contributions=np.array(state.contributions, float),
            losses=np.array(state.losses, float),
            rms_losses=np.array(state.rms_losses, float),
            last_seated=np.array(state.last_seated),
            deadline=world.clock.deadline,
            shared_mbps=world.clock.shared_mbps,
            _seconds=lambda: world.clock.seconds,
            _label_counts=lambda: world.setup.label_counts,
            _probe=partial(self._probe, probes),
            _reach=world.clock.reach,
            _quotes=self._quotes,
            _expected=world.clock.expected,
            _findings=partial(unpack, state.model.memories.findings),
            _class_losses=partial(self._global_server.class_losses, state.model),
        )

    def _probe(self, probes: list[set[int]], clients: list[int]) -> list[float]:
        """Return the global model's loss on the clients' data, and add to ``probes`` who is asked.

        Nobody is asked twice in a round, and the clock counts only those who are asked.
        """
        asked = {client for client in clients if self._online[client]}.difference(*probes)
        probes.append(asked)
        unknown = sorted(asked - self._probed_losses.keys())
        losses = self._global_server.probe(self._state.round, self._state.model, unknown)
        self._probed_losses.update(zip(unknown, losses, strict=True))
        return [self._probed_losses.get(client, math.nan) for client in clients]

    def _checked(self, result: object, market: Market) -> Matching:
        """Return a selector's answer as a feasible matching of the market, or say what is wrong."""
        name = f"the mechanism {self._world.methods.selector.name}"
        if not isinstance(result, Matching | Mapping):
            raise InputError(
                f"{name} returned {type(result).__name__}; it must return a Matching, "
                "or {client: server or None}"
            )
        if not (isinstance(result, Matching) and result.market is market):
            try:
                pairs = result.to_dict() if isinstance(result, Matching) else result
                result = Matching.from_dict(market, pairs)
            except InputError as error:
                raise InputError(
                    f"{name} returned a matching of another market: {error}"
                ) from error
        offline = np.flatnonzero((result.assignment >= 0) & ~self._online)
        if len(offline):
            raise InputError(
                f"{name} selected client {offline[0]}, which is offline; see context.online"
            )
        violations = audit(market, result).violations
        if violations:
            raise InputError(f"{name} returned an infeasible matching: {violations[0]}")
        return result


@dataclass(frozen=True, kw_only=True)
class OrderBook:
    """A round's bids, up to the moment at which the selector chooses.

    Attributes:
        world: as it is in this round, with the clients' current positions and the free seats.
        market: both sides' true rankings.
        lies: for each strategic client, the ranking that it sends instead, if any pays.
        online: who can be selected.
        scores: those before the round.
        selection: calls the selector.
    """

    world: World
    market: Market
    quotes: Quotes
    lies: Mapping[int, Lie | None]
    online: NDArray[np.bool_]
    scores: Scores
    selection: Selection


@dataclass(frozen=True)
class Bidders:
    """The clients and the edge servers, as they quote prices and rank each other."""

    world: World
    global_server: GlobalServer

    def bid(self, state: State) -> OrderBook:
        """Return the bids for the round that follows ``state``."""
        world = self.world.at(state.clock, [seat.terms.server for seat in state.kept.values()])
        economy = world.ranking_economy
        online = world.clock.devices.online(economy.seed, state.round) & economy.reach.is_covered
        online[list(state.kept)] = False
        selection = Selection(world, self.global_server, state, online)

        quotes = economy.quote(state.round)
        liars: list[int] = []
        for behaviour in world.methods.behaviours:
            if behaviour.traits.ask:
                ask = partial(behaviour.call_hook, "ask")
                quotes = with_asks(quotes, world.clients_with(behaviour), ask, economy.quote_range)
            if behaviour.traits.lies:
                liars += (client for client in world.clients_with(behaviour) if online[client])
        bids = selection.apply_bidding(paper_bids(economy, quotes, state.scores))
        market = economy.market(state.round, bids.client_values, bids.server_values, online)
        lies = {
            client: best_lie(market, selection.try_selector, client) for client in sorted(liars)
        }
        return OrderBook(
            world=world,
            market=market,
            quotes=quotes_of(bids),
            lies=lies,
            online=online,
            scores=state.scores,
            selection=selection,
        )


class Clearinghouse:
    """Matches and pays: by the contract if the run has one, and else by its rules in Python."""

    _exchange: Exchange

    def __init__(self, world: World, contract: Exchange | None) -> None:
        self._settings = world.config.economy
        self._contract = contract

    def match(self, book: OrderBook, held: Mapping[int, HeldSeat]) -> Matching:
        """Match the rankings that were sent, and fix the prices.

        Args:
            book: the round's bids.
            held: the seats that late clients still hold, at their old prices.

        Returns:
            The assignment as a matching of the true rankings' market, which is what is audited.
        """
        in_python = LocalExchange(
            book.selection.select,
            book.scores,
            self._settings.fixed_smoothing,
            bounded_scores=self._settings.scores == "rank",
            prices={client: seat.price for client, seat in held.items()},
        )
        if isinstance(self._contract, RecordingExchange):
            self._contract.record(in_python)
        self._exchange = self._contract or in_python
        matching = self._exchange.match(as_reported(book.market, book.lies), book.quotes)
        return Matching(book.market, matching.assignment)

    def settle(
        self,
        selected: Collection[int],
        contributions: Mapping[int, Estimate],
        pending: Collection[int],
    ) -> Settlement:
        """Pay and score the selected clients, except those whose updates are ``pending``.

        A client without a contribution is reported as having delivered nothing. Without a
        contribution measure, all who deliver get the same report, and so keep a score of 1.
        """
        reports: dict[int, int | None] = {c: None for c in selected if c not in pending}
        for client, contribution in contributions.items():
            reports[client] = money.as_report(contribution.value)
        return self._exchange.settle(reports)
