"""Running a mechanism in the market track, and ranking it against the shipped rows.

Under each seed it runs with truthful clients, with learners, and with liars.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np
import pandas as pd

from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.config.layers import merged, typed_values
from scopefl.config.loading import load_methods
from scopefl.config.settings import is_among
from scopefl.errors import InputError
from scopefl.models.hardware import one_thread
from scopefl.report.tables import to_csv
from scopefl.simulation.episode import Episode
from scopefl.simulation.round.results import RoundRecord
from scopefl.simulation.world.building import World, assemble_world, initial_state
from scopefl.simulation.world.datasets import load_workload
from scopefl.study.bench.market.lies import Accounts, Finding, Lie, search_lies, with_liars
from scopefl.study.bench.market.views import write_leaderboard
from scopefl.study.bench.tracks import CLOSING_SHARE, DATA_DIGITS, PLACES, run_in_parallel
from scopefl.study.design import Settings, Study
from scopefl.system.disk import write_whole
from scopefl.system.messages import note, warn
from scopefl.training.executors.local import local_executor
from scopefl.training.worker import Worker

SUITE = Path(__file__).with_name("suite.yaml")
SHIPPED = Path(__file__).with_name("rows.csv")

_OWN_KEYS = (
    *("mechanism", "bidding", "payment", "contribution", "aggregation"),
    *("economy.scores", "economy.smoothing"),
)
# The rounds of a run for each kind of lie. A false ranking is sought anew in each, which is slow.
_SEARCHES = (40, ("ask", "speed", "size", "effort")), (8, ("ranking",))
_SHIRKERS_APART = 5

Measures = dict[str, float | str]


@dataclass(frozen=True)
class MarketBoard:
    """The result of the market track.

    Attributes:
        runs: the table of ``runs.csv``, with a row for each mechanism and seed.
        newcomer: the name of the user's mechanism, if there is one.
    """

    runs: pd.DataFrame
    newcomer: str | None = None


def run_market_bench(
    *overrides: str, replay: bool = False, methods: list[str] | None = None, **settings: Any
) -> MarketBoard:
    """Rank a mechanism against the built-in ones, and write ``out/leaderboard``.

    ::

        scopefl.study.run_market_bench(mechanism=my_auction, payment=my_rule)

    Args:
        overrides: ``KEY=VALUE`` for the mechanism and the methods that go with it, and for
            ``name``, ``dataset.path``, ``out`` and ``executor.workers``.
        replay: runs the built-in mechanisms again in place of their shipped rows.
        methods: the only built-in mechanisms to show or replay.
        settings: the same as ``overrides``, as Python values.

    Returns:
        Every mechanism's results under every seed.
    """
    name, own, places = _parse(overrides, settings)
    suite = Study.load(SUITE)
    shown = suite.only(methods=methods).methods
    to_run, newcomer = dict(shown) if replay else {}, None
    if own:
        config = new_config([], merged([suite.base, own]))
        load_methods(config)
        newcomer = str(name or f"{config.mechanism.name} (yours)")
        if newcomer in suite.methods:
            raise InputError(f"a built-in mechanism is called {newcomer}; choose another name=")
        to_run = {newcomer: own} | to_run
    elif name:
        raise InputError(f"name={name} names no mechanism; give one, as in mechanism=my.py:f")
    folder = Path(str(places.get("out", "runs/bench-market"))).expanduser() / "leaderboard"
    folder.mkdir(parents=True, exist_ok=True)

    runs = read_rows()
    runs = runs[runs["method"].isin(shown.keys() - to_run.keys())]
    if to_run:
        new = pd.DataFrame(_run(suite, to_run, places))
        runs = pd.concat([runs, new], ignore_index=True) if len(runs) else new
    if (runs.groupby("seed")["data"].nunique() > 1).any():
        warn(
            "this data differs from that of the shipped rows, so the ranking is not fair. Give "
            "dataset.path the original Fashion-MNIST, or add --replay to run them on yours"
        )
    note(f"The leaderboard is {write_leaderboard(runs, newcomer, folder)}")
    return MarketBoard(runs, newcomer)


def update_shipped(overrides: Sequence[str], methods: list[str] | None) -> None:
    """Run and ship the rows of some ``methods``, or else of those that have none.

    The file is written after each method, so that little is lost if this is stopped.
    """
    _, own, places = _parse(overrides, {})
    if own:
        raise InputError(f"--update takes no {next(iter(own))}; add a mechanism to {SUITE}")
    suite = Study.load(SUITE)
    rows = dict(list(read_rows().groupby("method")))
    for name, settings in suite.only(methods=methods).methods.items():
        if methods or name not in rows:
            rows[name] = pd.DataFrame(_run(suite, {name: settings}, places))
            table = pd.concat(rows[each] for each in suite.methods if each in rows)
            write_whole(SHIPPED, to_csv(table.round(2)).encode())


def read_rows() -> pd.DataFrame:
    """Return the shipped results of the built-in mechanisms."""
    return pd.read_csv(SHIPPED, dtype={"data": str})


def _parse(
    overrides: Sequence[str], settings: Mapping[str, Any]
) -> tuple[object, Settings, Settings]:
    """Return the newcomer's name, its settings, and those that say where the runs happen."""
    values, launcher = typed_values(overrides)
    for key, each in values.items():
        if len(each) > 1:
            raise InputError(f"the market track tunes nothing, so give {key} one value")
    given = merged([{key: each[0] for key, each in values.items()}, settings])
    name = given.pop("name", None)
    places = {key: given.pop(key) for key in PLACES if key in given}
    for key in [*launcher, *given]:
        if not is_among(key, _OWN_KEYS):
            raise InputError(
                f"the market track takes no {key}, or its rows could not be compared. It takes "
                f"name, {', '.join((*_OWN_KEYS, *PLACES))}, and the options of those methods"
            )
    return name, given, places


def _run(suite: Study, methods: Mapping[str, Settings], places: Settings) -> Iterator[Measures]:
    """Measure some methods under each of the suite's seeds, on all cores, and yield their rows."""

    def config(world: str, name: str, seed: int) -> Config:
        layers = suite.base, suite.worlds[world], methods[name], places, {"seed": seed}
        return new_config([], merged(layers))

    entries = [(name, seed) for name in methods for seed in suite.seeds]
    jobs = [(config("truthful", *entry), config("learning", *entry)) for entry in entries]
    load_workload(jobs[0][0])  # Here, so that the data is downloaded only once.
    results = run_in_parallel(measure, jobs, jobs[0][0].executor.workers, only_warnings=True)
    for number, measures in enumerate(results):
        name, seed = entries[number]
        note(f"[{number + 1}/{len(jobs)}] {name}, seed {seed}")
        yield {"method": name, "seed": seed, **measures}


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
    return measures | {"data": world.setup.data.fingerprint()[:DATA_DIGITS]}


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
    closing = paid[-max(1, round(CLOSING_SHARE * len(paid))) :]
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
