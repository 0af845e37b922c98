"""Asking the clients for their decisions. Every lie about a bid goes through here."""

from collections import defaultdict
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from scopefl.economy.decisions import Decision, Decisions
from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.methods.memory import Memory, pack, unpack
from scopefl.methods.strategies.interface import Client, History
from scopefl.methods.traits import Method
from scopefl.simulation.world.building import World
from scopefl.training.state import State


@dataclass
class Strategists:
    """What the clients who follow the strategy remember. A round changes it in place.

    Attributes:
        memories: each one's own.
        seats: by client and round, the pay and the cost of each seat that has been settled.
        is_practice: whether the rounds are practice, in which nobody can leave.
    """

    memories: dict[int, Memory] = field(default_factory=dict)
    seats: dict[int, dict[int, tuple[int, float]]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    is_practice: bool = False

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        """Return a new copy of the strategists that ``pack`` stored."""
        stored = unpack(packed)
        strategists = cls(stored.get("memories", {}))
        for client, number, pay, cost in stored.get("seats", np.zeros(0)).tolist():
            strategists.seats[int(client)][int(number)] = int(pay), cost
        return strategists

    def pack(self, strategy: Method) -> bytes:
        """Return the form that a checkpoint holds, which is empty in a run without a strategy."""
        if not self.memories:
            return b""
        seats = [
            (client, number, *seat)
            for client in sorted(self.seats)
            for number, seat in self.seats[client].items()
        ]
        stored = {"memories": self.memories, "seats": np.array(seats, float)}
        return pack(stored, f"the strategy {strategy.name}")

    def record(self, client: int, selected_in: int, pay: int, cost: float) -> None:
        """Add a settled seat to a client's history, if the client follows the strategy."""
        if client in self.memories:
            self.seats[client][selected_in] = pay, cost

    def decide(self, world: World, state: State, truthful: Quotes) -> Decisions:
        """Return the decisions for the next round, from the strategy and the behaviours' traits.

        A client that has left, or is still at work, is not asked.
        """
        costs = world.economy.cost_table(truthful)
        by_client = {}
        if world.strategists:
            means = world.economy.costs if world.economy.costs is not None else costs.mean(axis=1)
            absent = {*state.left, *state.kept}
            for client in world.strategists:
                if client not in absent:
                    by_client[client] = self._ask(world, client, state.round, float(means[client]))

        asks_by_server: dict[int, NDArray[np.int64]] = {}
        for behaviour in world.methods.behaviours:
            if behaviour.traits.ask:
                asks_by_server |= _asks_of(world, behaviour, truthful)
            if behaviour.traits.lies:
                for client in world.clients_with(behaviour):
                    by_client[client] = replace(
                        by_client.get(client, Decision()), best_ranking=True
                    )
        return Decisions(costs, by_client, asks_by_server)

    def _ask(self, world: World, client: int, round_number: int, cost: float) -> Decision:
        strategy = world.methods.strategy
        decision = strategy(
            Client(
                number=client,
                round=round_number,
                cost=cost,
                history=History(self.seats[client], round_number - 1),
                memory=self.memories.setdefault(client, {}),
                is_practice=self.is_practice,
                _seed=world.economy.seed,
            )
        )
        if not isinstance(decision, Decision):
            raise InputError(
                f"the strategy {strategy.name} returned {decision!r:.60}; it must return a "
                "scopefl.Decision, as in Decision(ask=1.2 * client.cost)"
            )
        return replace(decision, leave=False) if decision.leave and self.is_practice else decision


def _asks_of(world: World, behaviour: Method, truthful: Quotes) -> dict[int, NDArray[np.int64]]:
    """Return the asks that a behaviour's trait gives its clients, rounded and within the range."""
    clients, (least, most) = world.clients_with(behaviour), world.economy.quote_range
    true_asks = truthful.asks[clients]
    wanted = np.asarray(behaviour.call_hook("ask", true_asks.copy()), float)
    if wanted.shape != true_asks.shape or np.isnan(wanted).any():
        raise InputError(f"a behaviour's ask must return numbers of shape {true_asks.shape}")
    if world.economy.costs is not None:  # A lasting cost may lie below the lowest quote drawn.
        least = 0
    return dict(zip(clients, np.clip(np.rint(wanted), least, most).astype(np.int64), strict=True))
