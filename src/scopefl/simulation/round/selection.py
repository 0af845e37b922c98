"""Calling a round's bidding and selector, and checking what they return."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from scopefl.economy.bids import TABLES, Bids, quotes_of
from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, audit
from scopefl.methods.memory import pack, unpack
from scopefl.methods.selectors.interface import Context, has_read_losses
from scopefl.methods.traits import Method
from scopefl.simulation.round.state import State, as_fractions
from scopefl.simulation.world.building import World
from scopefl.system.seeding import derive
from scopefl.training.global_server import Federation


class Selection:
    """A round's calls of the bidding and the selector. Each gets a context of its own.

    Attributes:
        memory: which the two share. Like ``probes``, only real calls add to it.
        reading_losses: the names of those of the two that looked at training losses.
    """

    _quotes: Quotes

    def __init__(
        self, world: World, federation: Federation, state: State, online: NDArray[np.bool_]
    ) -> None:
        self._world, self._federation, self._state, self._online = world, federation, state, online
        self._losses: dict[int, float] = {}
        self.memory = state.memory
        self.probes: list[set[int]] = []
        self.reading_losses: list[str] = []

    def bid(self, bids: Bids) -> Bids:
        """Pass the paper's bids through the run's bidding."""
        self._quotes, bidding = quotes_of(bids), self._world.methods.bidding
        if bidding.traits.idle:
            return bids
        if not isinstance(result := self._call(bidding, bids, "bidding"), Bids):
            raise InputError(
                f"the bidding {bidding.name} returned {type(result).__name__}; it must return "
                "bids, as bids.replace(server_values=...) does"
            )
        # The tables may have been changed in place, and so have passed no check yet.
        result = result.replace(**{name: getattr(result, name) for name in TABLES})
        self._quotes = quotes_of(result)
        return result

    def decide(self, market: Market) -> Matching:
        return self._checked(self._call(self._world.methods.selector, market, "lottery"), market)

    def rehearse(self, market: Market) -> Matching:
        """Return what ``decide`` would, and leave no trace. The search for lies calls this."""
        selector = self._world.methods.selector
        context = self._context(selector, [], "lottery")
        return self._checked(selector(market, context=context), market)

    def _call(self, method: Method, argument: object, purpose: str) -> Any:
        context = self._context(method, self.probes, purpose)
        result = method(argument, context=context)
        if context:
            self.memory = pack(context.memory, f"the mechanism {method.name}")
            self.reading_losses += [method.name] * has_read_losses(context)
        return result

    def _context(self, method: Method, probes: list[set[int]], purpose: str) -> Context | None:
        if "context" not in method.parameters:
            return None
        world, state = self._world, self._state

        def probe(clients: list[int]) -> list[float]:
            # Nobody is asked twice in a round, and the clock counts only those who are asked.
            asked = {client for client in clients if self._online[client]}.difference(*probes)
            probes.append(asked)
            new = sorted(asked - self._losses.keys())
            losses = self._federation.probe(state.number, state.model, new)
            self._losses.update(zip(new, losses, strict=True))
            return [self._losses.get(client, math.nan) for client in clients]

        return Context(
            round=state.number,
            seed=derive(world.config.seed, purpose, state.number),
            memory=unpack(self.memory),
            online=self._online.copy(),
            sizes=world.clock.sizes.copy(),
            scores=np.array(as_fractions(state.scores)),
            contributions=np.array(state.contributions, float),
            losses=np.array(state.losses, float),
            rms_losses=np.array(state.rms_losses, float),
            last_seated=np.array(state.last_seated),
            deadline=world.clock.deadline,
            _seconds=lambda: world.clock.seconds,
            _label_counts=lambda: world.setup.label_counts,
            _probe=probe,
            _reach=world.clock.reach,
            _quotes=self._quotes,
            shared_mbps=world.clock.shared_mbps,
            _expected=world.clock.expected,
            _findings=lambda: state.model.findings,
            _class_losses=lambda: self._federation.class_losses(state.model),
        )

    def _checked(self, result: object, market: Market) -> Matching:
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
        for client in np.flatnonzero((result.assignment >= 0) & ~self._online)[:1]:
            raise InputError(f"{name} seated client {client}, which is offline; see context.online")
        if violations := audit(market, result).violations:
            raise InputError(f"{name} returned an infeasible matching: {violations[0]}")
        return result
