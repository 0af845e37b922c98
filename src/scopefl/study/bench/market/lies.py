"""The search for the most that one client gains by a fixed lie, while all others tell the truth.

It runs the market without training, in three steps. Each step has random numbers of its own.

1. Every client tries every lie, a quarter of the clients at a time.
2. For each kind of lie, the three best pairs of a client and a lie are tried alone.
3. The best of those is tried alone again. That gain is reported, free of the search's luck.

A gain that is found is a lower bound: lies that change over time, or that clients tell together,
are not tried.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace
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
_TRIAL_RUNS, _CONFIRMING_RUNS = 2, 4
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

    def gains(self, lying: "Accounts") -> Floats:
        """Return how much more profit each client makes in ``lying`` than here, in percent.

        The base is its own profit, or the mean client's if that is higher: one that earns almost
        nothing would otherwise gain without bound. It is at least 5% of the mean client's cost.
        """
        floor = max(self.profits.mean(), _LEAST_MARGIN * self.costs.mean(), 1e-9)
        return 100 * (lying.profits - self.profits) / np.maximum(self.profits, floor)


def with_liars(world: World, clients: Collection[int], lie: Lie) -> World:
    """Return the world in which some clients tell a lie, and all others the truth."""
    methods = replace(world.methods, strategy=Method("markup", markup, lie._asdict()))
    return replace(world, methods=methods, strategists=tuple(clients))


def accounts_without_training(world: World, rounds: int, seeds: Iterable[int]) -> Accounts:
    """Run the market once for each seed, and return the totals."""
    runs = (rounds_without_training(world, rounds, seed, Strategists()) for seed in seeds)
    return Accounts.of((result for run in runs for result in run), world.config.clients)


def search_lies(world: World, rounds: int, kinds: Iterable[str] = LIES) -> dict[str, Finding]:
    """Find the most that one client gains by each kind of lie.

    Args:
        world: the clients and the mechanism. Its own strategy is ignored.
        rounds: the length of a run, over which profits are added up.
        kinds: keys of ``LIES``.

    Returns:
        A finding for each kind. Its gain is 0 if no lie changed anything for the better.
    """
    clients = range(world.config.clients)
    seeds = [
        derive(world.config.seed, "lies", run) for run in range(1 + _TRIAL_RUNS + _CONFIRMING_RUNS)
    ]
    steps = seeds[:1], seeds[1 : 1 + _TRIAL_RUNS], seeds[1 + _TRIAL_RUNS :]
    truthful = [accounts_without_training(with_liars(world, (), Lie()), rounds, s) for s in steps]

    def findings(step: int, liars: Collection[int], lie: Lie) -> list[Finding]:
        lying = accounts_without_training(with_liars(world, liars, lie), rounds, steps[step])
        gains = truthful[step].gains(lying)
        return [Finding(float(gains[client]), client, lie) for client in liars]

    def alone(step: int, finding: Finding) -> Finding:
        assert finding.client is not None
        return findings(step, [finding.client], finding.lie)[0]

    found = {}
    for kind in kinds:
        screened = [
            finding
            for lie in LIES[kind]
            for group in range(_GROUPS)
            for finding in findings(0, clients[group::_GROUPS], lie)
            if finding.gain > 0
        ]
        finalists = [alone(1, finding) for finding in sorted(screened, reverse=True)[:_FINALISTS]]
        found[kind] = alone(2, max(finalists)) if finalists else Finding(0.0)
    return found
