"""Measuring one mechanism under one seed: with truthful clients, with learners, and with liars."""

from collections.abc import Iterable, Sequence
from functools import partial
from statistics import fmean

import numpy as np

from scopefl.config import Config
from scopefl.config.loading import load_methods
from scopefl.models.hardware import one_thread
from scopefl.simulation.episode import Episode
from scopefl.simulation.round.results import RoundRecord
from scopefl.simulation.world.building import World, assemble_world, initial_state
from scopefl.simulation.world.datasets import load_workload
from scopefl.study.bench.market.lies import Accounts, Finding, Lie, search_lies, with_liars
from scopefl.training.executors.local import local_executor
from scopefl.training.worker import Worker

Measures = dict[str, float | str]

_CLOSING_SHARE = 0.2
# The rounds of a run for each kind of lie. A false ranking is sought anew in each, which is slow.
_SEARCHES = (40, ("ask", "speed", "size", "effort")), (8, ("ranking",))
_SHIRKERS_APART = 5
_DATA_DIGITS = 12


def measure(config: Config, with_learners: Config) -> Measures:
    """Return all that the track reports of one mechanism under one seed.

    Args:
        config: has the mechanism, and truthful clients.
        with_learners: the same settings, with the strategy of the learning clients.
    """
    workload = load_workload(config)
    world, learners = (
        assemble_world(each, load_methods(each), workload) for each in (config, with_learners)
    )
    truthful, learning = run_in_memory(world), run_in_memory(learners)
    measures: Measures = {
        "accuracy": accuracy_for_money(truthful, config),
        "accuracy_learning": accuracy_for_money(learning, config),
        "rounds": len(truthful),
        "spent": sum(truthful[-1].state.earnings),
        "below_cost": _below_cost(truthful),
        "below_cost_learning": _below_cost(learning),
        "stayed": 100 * (1 - len(learning[-1].state.left) / config.clients),
    }
    findings: dict[str, Finding] = {}
    for rounds, kinds in _SEARCHES:
        findings |= search_lies(world, rounds, kinds)
    measures |= {f"gain_{kind}": finding.gain for kind, finding in findings.items()}
    measures["gain_effort_trained"] = _shirking_with_training(world, truthful, findings["effort"])
    measures |= {f"lie_{kind}": str(each.lie) for kind, each in findings.items() if each.gain}
    return measures | {"data": world.setup.data.fingerprint()[:_DATA_DIGITS]}


def run_in_memory(world: World) -> list[RoundRecord]:
    """Run a world to its end without a chain or a folder, and return each round's record."""
    with one_thread(), local_executor(partial(Worker, world.setup), workers=1) as executor:
        episode, records = Episode(world, initial_state(world), executor), []
        while not episode.stopped_by:
            records.append(episode.step())
        return records


def accuracy_for_money(records: Sequence[RoundRecord], config: Config) -> float:
    """Return the mean test accuracy, in percent, over the last fifth of the rounds that were paid.

    The round that passes ``stop.spent`` does not count. One round's accuracy would be too noisy.
    """
    paid = [each for each in records if sum(each.state.earnings) <= (config.stop.spent or np.inf)]
    closing = paid[-max(1, round(_CLOSING_SHARE * len(paid))) :]
    return 100 * fmean(each.row.accuracy for each in closing)


def _below_cost(records: Iterable[RoundRecord]) -> float:
    """Return the percentage of seats that were paid less than they cost."""
    seats = [row for each in records for row in each.clients if row.client in each.result.settled]
    return 100 * fmean((row.profit or 0) < -1e-9 for row in seats) if seats else 0.0


def _shirking_with_training(world: World, truthful: Sequence[RoundRecord], found: Finding) -> float:
    """Return what every fifth client gains, in percent, by shirking with real updates.

    The search has to assume what servers see of the work, so this checks it. The shirkers tell the
    search's best lie about effort, or do half the work if none paid. One client's gain in one run
    would be too noisy.
    """
    clients = world.config.clients
    shirkers = list(range(0, clients, _SHIRKERS_APART))
    records = run_in_memory(
        with_liars(world, shirkers, found.lie if found.gain else Lie(effort=0.5))
    )
    honest, lying = (Accounts.of((r.result for r in run), clients) for run in (truthful, records))
    gains = lying.profits - honest.profits
    return float(100 * gains[shirkers].sum() / honest.bases[shirkers].sum())
