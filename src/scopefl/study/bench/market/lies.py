"""The search for the most that one client gains by a fixed lie, while all others tell the truth.

It runs the market without training, in three steps. Each step has random numbers of its own.

1. Every client tries every lie, a quarter of the clients at a time.
2. For each kind of lie, the three best pairs of a client and a lie are tried alone.
3. The best of those is tried alone again, until its gain is known well enough or 24 runs are spent.
   That gain is reported, free of the search's luck.

A gain that is found is a lower bound: lies that change over time, or that clients tell together,
are not tried.
"""

import math
from collections.abc import Collection, Iterable
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from scopefl.methods.strategies.markup import markup
from scopefl.methods.traits import Method
from scopefl.simulation.round.loop import rounds_without_training
from scopefl.simulation.round.results import RoundResult
from scopefl.simulation.round.strategists import Strategists
from scopefl.simulation.world.building import World
from scopefl.system.seeding import derive

Floats = NDArray[np.float64]


class Lie(NamedTuple):
    """The options of ``strategy=markup`` that make one lie."""

    factor: float = 1
    effort: float = 1
    claimed_speed: float = 1
    claimed_size: float = 1
    best_ranking: bool = False

    def __str__(self) -> str:
        options = self._asdict().items()
        told = (f"{name}={value}" for name, value in options if value != self._field_defaults[name])
        return " ".join(told)


LIES = {
    "ask": [Lie(factor=factor) for factor in (0.5, 0.8, 1.1, 1.3, 2)],
    "ranking": [Lie(best_ranking=True)],
    "speed": [Lie(claimed_speed=speed) for speed in (0.5, 2)],
    "size": [Lie(claimed_size=size) for size in (0.5, 2)],
    "effort": [Lie(effort=0.8), Lie(effort=0.25), Lie(0.5, effort=0.5), Lie(0.25, effort=0.25)],
}
"""The lies of each kind. A client that shirks may also ask for less."""

_GROUPS, _FINALISTS = 4, 3
_SCREENING, _TRIALS = range(1), range(1, 3)
_CONFIRMING = [range(3, end) for end in range(7, 28, 4)]
_ERROR_POINTS, _ERROR_SHARE = 1.5, 0.2  # A standard error within either is small enough.
_LEAST_MARGIN = 0.05


class Finding(NamedTuple):
    """The best lie of a kind that was found, who tells it, and its gain in percent."""

    gain: float
    client: int | None = None
    lie: Lie = Lie()


class Accounts(NamedTuple):
    """Each client's total profit and total cost over some rounds."""

    profits: Floats
    costs: Floats

    @classmethod
    def of(cls, results: Iterable[RoundResult], clients: int) -> "Accounts":
        """Add up the seats that were settled in some rounds."""
        pay, costs = np.zeros((2, clients))
        for result in results:
            for client, seat in result.settled.items():
                pay[client] += result.settlement.rewards[client]
                costs[client] += seat.cost
        return cls(pay - costs, costs)

    @property
    def bases(self) -> Floats:
        """What each client's gain is measured against.

        That is its own profit, or the mean client's if that is higher: one that earns almost
        nothing would otherwise gain without bound. It is at least 5% of the mean client's cost.
        """
        floor = max(self.profits.mean(), _LEAST_MARGIN * self.costs.mean(), 1e-9)
        return np.asarray(np.maximum(self.profits, floor))


def with_liars(world: World, clients: Collection[int], lie: Lie) -> World:
    """Return the world in which some clients tell a lie, and all others the truth."""
    methods = replace(world.methods, strategy=Method("markup", markup, lie._asdict()))
    return replace(world, methods=methods, strategists=tuple(clients))


def search_lies(world: World, rounds: int, kinds: Iterable[str] = LIES) -> dict[str, Finding]:
    """Find the most that one client gains by each kind of lie.

    Args:
        world: the clients and the mechanism. Its own strategy is ignored.
        rounds: the length of a run, over which profits are added up.
        kinds: keys of ``LIES``.

    Returns:
        A finding for each kind. Its gain is 0 if no lie did better than the truth.
    """
    clients = range(world.config.clients)

    @cache
    def accounts(run: int, liars: range, lie: Lie) -> Accounts:
        seed = derive(world.config.seed, "lies", run)
        results = rounds_without_training(
            with_liars(world, liars, lie), rounds, seed, Strategists()
        )
        return Accounts.of(results, len(clients))

    def gains(runs: range, liars: range, lie: Lie) -> Floats:
        """Return runs x clients: how much more profit the lie brings than the truth, in percent."""
        truthful = np.array([accounts(run, range(0), Lie()) for run in runs])
        lying = np.array([accounts(run, liars, lie).profits for run in runs])
        return np.asarray(100 * (lying - truthful[:, 0]) / Accounts(*truthful.mean(axis=0)).bases)

    def alone(runs: range, finding: Finding) -> Floats:
        client = finding.client
        assert client is not None
        return gains(runs, range(client, client + 1), finding.lie)[:, client]

    def confirmed(finding: Finding) -> Finding:
        for runs in _CONFIRMING:
            found = alone(runs, finding)
            error = found.std(ddof=1) / math.sqrt(len(found))
            is_loss = found.mean() + 3 * error < 0
            if is_loss or error <= max(_ERROR_POINTS, _ERROR_SHARE * found.mean()):
                break
        return finding._replace(gain=max(0.0, float(found.mean())))

    best = {}
    for kind in kinds:
        screened = []
        for lie, group in product(LIES[kind], range(_GROUPS)):
            liars = clients[group::_GROUPS]
            found = gains(_SCREENING, liars, lie)[0]
            screened += [Finding(found[c], c, lie) for c in liars if found[c] > 0]
        finalists = sorted(screened, reverse=True)[:_FINALISTS]
        winner = max(finalists, key=lambda each: alone(_TRIALS, each).mean(), default=None)
        best[kind] = confirmed(winner) if winner else Finding(0.0)
    return best
