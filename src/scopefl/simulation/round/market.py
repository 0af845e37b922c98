"""The market's half of a round: the bids, the selection of clients, and their pay.

A *seat* is one unit of an edge server's capacity. A client that is selected takes one.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.contribution import Estimate
from scopefl.economy import money
from scopefl.economy.bids import TABLES, Bids, paper_bids, quotes_of
from scopefl.economy.budget import Budget, divide
from scopefl.economy.decisions import Decisions, Lie, as_reported, best_lie
from scopefl.economy.exchange import (
    Exchange,
    LocalExchange,
    Quotes,
    RecordingExchange,
    Scores,
    Settlement,
)
from scopefl.errors import InputError, not_private
from scopefl.matching import Market, Matching, audit
from scopefl.methods.logs import Entry
from scopefl.methods.memory import pack, unpack
from scopefl.methods.payments.interface import PaymentContext, apply_payment
from scopefl.methods.selectors.interface import Context, Hiring, has_read_losses
from scopefl.methods.traits import Method
from scopefl.simulation.round.strategists import Strategists
from scopefl.simulation.world.building import World
from scopefl.system.messages import warn
from scopefl.system.seeding import derive, stream
from scopefl.training.global_server import GlobalServer
from scopefl.training.state import HeldSeat, State, as_fractions

_SELECTOR_STREAM = "lottery"  # The key of a random stream. Another would change every result.


class Selection:
    """Calls one round's bidding and selector, each with a context of its own, and checks them.

    Attributes:
        memory: the packed memory that the two share, as they have left it so far.
        probes: the clients that were asked for their loss, by call of ``context.probe``.
        hired: by client, the effort that the selector has hired it for, if it said any.
        efforts: the same, lowered to what fits the round's time limit.
        loss_readers: the names of those of the two that looked at training losses.
        entries: what they have logged.
    """

    _quotes: Quotes

    def __init__(
        self,
        world: World,
        global_server: GlobalServer,
        state: State,
        online: NDArray[np.bool_],
        decisions: Decisions,
    ) -> None:
        self.memory = state.selector_memory
        self.probes: list[set[int]] = []
        self.loss_readers: list[str] = []
        self.hired: dict[int, float] = {}
        self.efforts: dict[int, float] = {}
        self.entries: list[Entry] = []
        self._answer: Matching | None = None
        self._decisions = decisions
        self._world = world
        self._global_server = global_server
        self._state = state
        self._online = online
        self._probed_losses: dict[int, float] = {}
        self._efforts_in_time: NDArray[np.float64] | None = None
        self._is_limited = False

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
        if self._efforts_in_time is not None:
            result = result.replace(asks=np.ceil(result.asks * self._efforts_in_time))
        self._quotes = quotes_of(result)
        return result

    def select(self, market: Market) -> Matching:
        """Call the selector, unless ``answer`` has taken its place, and return its matching."""
        result = self._answer
        if result is None:
            result = self._call(self._world.methods.selector, market, purpose=_SELECTOR_STREAM)
        if isinstance(result, Hiring):
            self.hired, self.efforts = result.efforts, dict(result.efforts)
        return self._checked(result, market)

    def open_context(self) -> Context:
        """Return a selector's context for code outside the run, which then calls ``answer``."""
        return self._context(self.probes, self.entries, _SELECTOR_STREAM)

    def answer(self, context: Context, market: Market, choice: Any) -> None:
        """Keep the memory of that context, and select a ``choice`` of clients unless it is None."""
        memory = pack(context.memory, "the experiment's context")
        if isinstance(choice, Matching | Mapping):
            self._answer = self._checked(choice, market, "your loop")
        elif choice is not None:
            self._answer = context.seat(market, choice)
        self.memory = memory

    def fit_efforts(self, matching: Matching) -> None:
        """Lower the selected clients' efforts to what fits the round's time limit, if any."""
        if self._efforts_in_time is None:
            return
        clients = np.flatnonzero(matching.assignment >= 0)
        cells = self._world.clock.reach.cells(clients, matching.assignment[clients])
        for client, share in zip(clients.tolist(), self._efforts_in_time[cells], strict=True):
            if share < self.efforts.get(client, 1):
                self.efforts[client] = float(share)

    def try_selector(self, market: Market) -> Matching:
        """Call the selector without any lasting effect, as the search for false rankings must."""
        selector = self._world.methods.selector
        context = self._context(probes=[], entries=[], purpose=_SELECTOR_STREAM)
        return self._checked(selector(market, context=context), market)

    def _call(self, method: Method, argument: object, purpose: str) -> Any:
        context = None
        if "context" in method.parameters:
            context = self._context(self.probes, self.entries, purpose)
        result = method(argument, context=context)
        if context:
            owner = f"the {'mechanism' if purpose == _SELECTOR_STREAM else purpose} {method.name}"
            self.memory = pack(context.memory, owner)
            if has_read_losses(context):
                if self._world.config.privacy.covers_run:
                    raise not_private(owner, "reads the clients' losses")
                self.loss_readers.append(method.name)
        return result

    def _context(self, probes: list[set[int]], entries: list[Entry], purpose: str) -> Context:
        """Return a new context. ``purpose`` keys its random stream."""
        world, state = self._world, self._state
        speeds, sizes = self._decisions.claimed_speeds, self._decisions.claimed_sizes
        pay, work = np.zeros(len(sizes), np.int64), np.full(len(sizes), np.nan)
        delivered, failed = np.zeros((2, len(sizes)), bool)
        for client, paid, is_delivered, observed in state.settled:
            pay[client], work[client] = paid, np.nan if observed is None else observed
            delivered[client], failed[client] = is_delivered, not is_delivered

        def expected(seats: Mapping[int, int]) -> dict[int, float]:
            return {c: float(time / speeds[c]) for c, time in world.clock.expected(seats).items()}

        return Context(
            round=state.round,
            seed=derive(world.method_seed, purpose, state.round),
            memory=unpack(self.memory),
            online=self._online.copy(),
            sizes=np.ceil(world.clock.sizes * sizes).astype(np.int64),
            scores=np.array(as_fractions(state.scores)),
            contributions=np.array(state.contributions, float),
            losses=np.array(state.losses, float),
            rms_losses=np.array(state.rms_losses, float),
            last_seated=np.array(state.last_seated),
            deadline=world.clock.deadline,
            shared_mbps=world.clock.shared_mbps,
            budget=budget_left(world, state),
            spent=sum(state.earnings),
            clock=state.clock,
            joules=state.joules,
            _validation_accuracy=self._validation_score,
            _entries=entries,
            delivered=delivered,
            failed=failed,
            pay=pay,
            work=work,
            measured_seconds=np.array(state.measured_seconds, float),
            _seconds=lambda: world.clock.seconds / speeds[:, None],
            _label_counts=lambda: np.ceil(world.setup.label_counts * sizes[:, None]).astype(
                np.int64
            ),
            _probe=partial(self._probe, probes),
            _reach=world.clock.reach,
            _quotes=self._quotes,
            _expected=expected,
            _link_seconds=lambda: world.clock.link_seconds,
            _limit=self._limit,
            _is_limited=lambda: self._is_limited,
            _findings=partial(unpack, state.model.memories.findings),
            _class_losses=partial(self._global_server.class_losses, state.model),
        )

    def _validation_score(self) -> float:
        if self._state.validation:
            return self._state.validation[-1]
        return self._global_server.evaluate(self._state.model, test=False).score

    def _limit(self, seconds: float) -> None:
        clock, self._is_limited = self._world.clock, True
        has_effect = math.isfinite(seconds) and not clock.keeps_late_updates
        self._efforts_in_time = clock.efforts_within(seconds) if has_effect else None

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

    def _checked(self, result: object, market: Market, name: str = "") -> Matching:
        """Return a selector's answer as a feasible matching of the market, or say what is wrong."""
        name = name or f"the mechanism {self._world.methods.selector.name}"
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


def budget_left(world: World, state: State) -> int | None:
    """Return what a round's new seats may cost. Late clients' prices are set aside for them."""
    budget = world.config.economy.budget
    return budget and budget - sum(seat.price for seat in state.kept.values())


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
        before: the state before the round.
        decisions: what the clients decided, and their true costs.
        strategists: what those who follow the strategy remember.
    """

    world: World
    market: Market
    quotes: Quotes
    lies: Mapping[int, Lie | None]
    online: NDArray[np.bool_]
    scores: Scores
    selection: Selection
    before: State
    decisions: Decisions
    strategists: Strategists

    @cached_property
    def left(self) -> tuple[int, ...]:
        """The clients that have left, in this round or before it."""
        return (*self.before.left, *self.decisions.leavers)

    @cached_property
    def efforts(self) -> dict[int, float]:
        """By client, any effort below 1: its own choice, times what the selector hired it for.

        It is known only once the selector has chosen.
        """
        chosen, hired = self.decisions.efforts, self.selection.efforts
        return {client: chosen.get(client, 1) * hired.get(client, 1) for client in chosen | hired}


@dataclass(frozen=True)
class Bidders:
    """The clients and the edge servers, as they quote prices and rank each other."""

    world: World
    global_server: GlobalServer

    def bid(self, state: State) -> OrderBook:
        """Return the bids for the round that follows ``state``."""
        return self.bid_with(state, Strategists.unpack(state.strategy_memory))

    def bid_with(self, state: State, strategists: Strategists) -> OrderBook:
        """Return the same, for strategists that are unpacked already."""
        world = self.world.at(state.clock, [seat.terms.server for seat in state.kept.values()])
        economy = world.ranking_economy
        online = world.clock.devices.online(economy.seed, state.round) & economy.reach.is_covered
        truthful = economy.quote(state.round)
        decisions = strategists.decide(world, state, truthful)
        online[[*state.kept, *state.left, *decisions.leavers]] = False
        selection = Selection(world, self.global_server, state, online, decisions)

        quotes = decisions.sent(truthful, max_quote=economy.quote_range[1])
        bids = selection.apply_bidding(paper_bids(economy, quotes, state.scores))
        market = economy.market(state.round, bids.client_values, bids.server_values, online)
        lies = {
            client: best_lie(market, selection.try_selector, client)
            for client in decisions.misrankers
            if online[client]
        }
        return OrderBook(
            world=world,
            market=market,
            quotes=quotes_of(bids),
            lies=lies,
            online=online,
            scores=state.scores,
            selection=selection,
            before=state,
            decisions=decisions,
            strategists=strategists,
        )


class Clearinghouse:
    """Matches and pays: by the contract if the run has one, and else by its rules in Python.

    Attributes:
        payment_memory: the payment rule's, packed, as it is after the latest settlement.
    """

    _exchange: Exchange
    _book: OrderBook
    _matching: Matching

    def __init__(self, world: World, contract: Exchange | None) -> None:
        self._settings = world.config.economy
        self._contract = contract
        self._payment = world.methods.payment
        self._contributions: Mapping[int, Estimate] = {}
        self._has_overspent = False
        self.payment_memory = b""

    def match(self, book: OrderBook, held: Mapping[int, HeldSeat]) -> Matching:
        """Match the rankings that were sent, and fix the prices.

        Args:
            book: the round's bids.
            held: the seats that late clients still hold, at their old prices.

        Returns:
            The assignment as a matching of the true rankings' market, which is what is audited.
        """
        self._book = book
        amount, budget = budget_left(book.world, book.before), None
        if amount is not None:
            budget = Budget(amount, derive(book.world.economy.seed, "budget", book.before.round))
        in_python = LocalExchange(
            book.selection.select,
            book.scores,
            self._settings.fixed_smoothing,
            bounded_scores=self._settings.scores == "rank",
            prices={client: seat.price for client, seat in held.items()},
            budget=budget,
            payment=None if self._payment.traits.idle else self._pay,
        )
        if isinstance(self._contract, RecordingExchange):
            self._contract.record(in_python)
        self._exchange = self._contract or in_python
        matching = self._exchange.match(as_reported(book.market, book.lies), book.quotes)
        self._matching = Matching(book.market, matching.assignment)
        book.selection.fit_efforts(self._matching)
        return self._matching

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
        self._contributions = contributions
        return self._exchange.settle(reports)

    def _pay(self, prices: dict[int, int]) -> dict[int, int]:
        """Run the payment rule on the settled seats, and keep its pay within the budget."""
        before, budget, name = self._book.before, self._settings.budget, self._payment.name
        clients = sorted(self._contributions)
        new = np.flatnonzero(self._matching.assignment >= 0)
        _, new_asks = self._book.quotes.between(new, self._matching.assignment[new])
        asks = dict(zip(new.tolist(), new_asks, strict=True))
        asks |= {client: seat.terms.ask for client, seat in before.kept.items()}
        settlement = PaymentContext(
            round=before.round,
            clients=clients,
            failed=sorted(prices.keys() - self._contributions.keys()),
            asks={client: asks[client] for client in clients},
            prices={client: prices[client] for client in clients},
            contributions={client: self._contributions[client].value for client in clients},
            budget=budget or sum(prices[client] for client in clients),
            rng=stream(self._book.world.method_seed, "payment", before.round),
            memory=unpack(before.payment_memory),
        )
        pay = apply_payment(self._payment, settlement) if prices else {}
        self.payment_memory = pack(settlement.memory, f"the payment {name}")

        paid = {client: amount for client, amount in pay.items() if amount > 0}
        if budget and sum(paid.values()) > budget:
            if not self._has_overspent:
                warn(
                    f"payment={name} would pay {sum(paid.values())} in round {before.round}. Its "
                    f"pay is scaled down whenever it is above economy.budget={budget}"
                )
            self._has_overspent = True
            pay |= divide(budget, paid)
        return pay
