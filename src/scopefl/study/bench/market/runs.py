"""Measuring one mechanism under one seed: with truthful clients, with learners, and with liars."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from statistics import fmean

import numpy as np

from scopefl.config.loading import load_method
from scopefl.config.run import Config
from scopefl.models.hardware import one_thread
from scopefl.models.weights import weights_of
from scopefl.simulation.round.loop import Simulation
from scopefl.simulation.round.market import Bidders, Clearinghouse
from scopefl.simulation.round.results import RoundRecord
from scopefl.simulation.world.building import World
from scopefl.simulation.world.services import open_executor
from scopefl.study.bench.market.lies import Accounts, Finding, Lie, search_lies, with_liars
from scopefl.training.global_server import GlobalServer
from scopefl.training.state import State

Measures = dict[str, float | str]

_CLOSING_SHARE = 0.2
_SEARCHED_ROUNDS = 40


def measure(world: World, with_learners: Config) -> Measures:
    """Return all that the track reports of one mechanism under one seed.

    Args:
        world: has the mechanism, and truthful clients.
        with_learners: the same settings, with the strategy of the learning clients.
    """
    truthful = run_in_memory(world)
    learning = run_in_memory(_with_strategy(world, with_learners))
    measures: Measures = {
        "accuracy": accuracy_for_money(truthful, world.config),
        "accuracy_learning": accuracy_for_money(learning, world.config),
        "rounds": len(truthful),
        "spent": sum(truthful[-1].state.earnings),
        "below_cost": _below_cost(truthful),
        "below_cost_learning": _below_cost(learning),
        "stayed": 100 * (1 - len(learning[-1].state.left) / world.config.clients),
    }
    findings = search_lies(world, _SEARCHED_ROUNDS)
    findings["effort"] = _shirking_with_training(world, truthful, findings["effort"])
    for kind, finding in findings.items():
        measures[f"gain_{kind}"] = finding.gain
        measures[f"lie_{kind}"] = str(finding.lie)
    return measures


def run_in_memory(world: World) -> list[RoundRecord]:
    """Run a world to its end without a chain or a folder, and return each round's record."""
    with one_thread(), open_executor(world.config, world.setup) as executor:
        server = GlobalServer(world.setup, executor, world.clock.route.neighbours)
        simulation = Simulation(world, Bidders(world, server), Clearinghouse(world, None), server)
        return list(
            simulation.run(State.initial(weights_of(world.setup.model), world.config.clients))
        )


def accuracy_for_money(records: Sequence[RoundRecord], config: Config) -> float:
    """Return the mean test accuracy, in percent, over the last fifth of the rounds that were paid.

    The round that passes ``stop.spent`` does not count. One round's accuracy would be too noisy.
    """
    paid = [each for each in records if sum(each.state.earnings) <= (config.stop.spent or np.inf)]
    closing = paid[-max(1, round(_CLOSING_SHARE * len(paid))) :]
    return 100 * fmean(each.row.accuracy for each in closing)


def _with_strategy(world: World, config: Config) -> World:
    methods = replace(world.methods, strategy=load_method("strategy", config))
    settings = world.config.model_copy(update={"strategy": config.strategy})
    return replace(
        world, config=settings, methods=methods, strategists=tuple(range(config.clients))
    )


def _below_cost(records: Iterable[RoundRecord]) -> float:
    """Return the percentage of seats that were paid less than they cost."""
    seats = [row for each in records for row in each.clients if row.client in each.result.settled]
    return 100 * fmean((row.profit or 0) < -1e-9 for row in seats) if seats else 0.0


def _shirking_with_training(
    world: World, truthful: Sequence[RoundRecord], found: Finding
) -> Finding:
    """Measure the best lie about effort with real updates, as only those can give a shirker away.

    The search assumes what servers see of the work. So half the effort of the client with the
    highest costs is tried too, and the better of the two counts.
    """
    clients = world.config.clients
    honest = Accounts.of((each.result for each in truthful), clients)
    trials = [(int(honest.costs.argmax()), Lie(effort=0.5))]
    if found.client is not None and (found.client, found.lie) not in trials:
        trials.append((found.client, found.lie))
    findings = []
    for client, lie in trials:
        records = run_in_memory(with_liars(world, [client], lie))
        gains = honest.gains(Accounts.of((each.result for each in records), clients))
        findings.append(Finding(float(gains[client]), client, lie))
    return max(findings)
