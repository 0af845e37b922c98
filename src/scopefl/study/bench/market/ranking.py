"""Ranking a newcomer's mechanism against the shipped rows, and bringing those up to date."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from joblib.externals import loky

from scopefl.config import Config
from scopefl.config.arguments import new_config
from scopefl.config.layers import merged, typed_values
from scopefl.config.loading import load_methods
from scopefl.config.settings import is_among
from scopefl.errors import InputError
from scopefl.models.hardware import one_thread
from scopefl.report.tables import to_csv
from scopefl.simulation.world.datasets import load_workload
from scopefl.study.bench.market.runs import Measures, measure
from scopefl.study.bench.market.views import write_leaderboard
from scopefl.study.design import Study
from scopefl.system.disk import write_whole
from scopefl.system.messages import note, redirected, warn
from scopefl.training.executors.local import local_executor

SUITE = Path(__file__).with_name("suite.yaml")
SHIPPED = Path(__file__).with_name("rows.csv")

_PLACES = ("dataset.path", "out", "executor.workers")
_OWN_KEYS = (
    *("mechanism", "bidding", "payment", "contribution", "aggregation"),
    *("economy.scores", "economy.smoothing"),
)

_Settings = dict[str, Any]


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
) -> tuple[object, _Settings, _Settings]:
    """Return the newcomer's name, its settings, and those that say where the runs happen."""
    values, launcher = typed_values(overrides)
    for key, each in values.items():
        if len(each) > 1:
            raise InputError(f"the market track tunes nothing, so give {key} one value")
    given = merged([{key: each[0] for key, each in values.items()}, settings])
    name = given.pop("name", None)
    places = {key: given.pop(key) for key in _PLACES if key in given}
    for key in [*launcher, *given]:
        if not is_among(key, _OWN_KEYS):
            raise InputError(
                f"the market track takes no {key}, or its rows could not be compared. It takes "
                f"name, {', '.join((*_OWN_KEYS, *_PLACES))}, and the options of those methods"
            )
    return name, given, places


def _run(suite: Study, methods: Mapping[str, _Settings], places: _Settings) -> Iterator[Measures]:
    """Measure some methods under each of the suite's seeds, on all cores, and yield their rows."""

    def config(world: str, name: str, seed: int) -> Config:
        layers = suite.base, suite.worlds[world], methods[name], places, {"seed": seed}
        return new_config([], merged(layers))

    entries = [(name, seed) for name in methods for seed in suite.seeds]
    jobs = [(config("truthful", *entry), config("learning", *entry)) for entry in entries]
    load_workload(jobs[0][0])  # Here, so that the data is downloaded only once.
    workers = jobs[0][0].executor.workers or loky.cpu_count(only_physical_cores=True)
    with local_executor(_QuietWorker, min(workers, len(jobs))) as executor:
        for number, measures in enumerate(executor.starmap(_QuietWorker.measure, jobs)):
            name, seed = entries[number]
            note(f"[{number + 1}/{len(jobs)}] {name}, seed {seed}")
            yield {"method": name, "seed": seed, **measures}


class _QuietWorker:
    """Runs whole jobs for an executor, and passes on their warnings but not their notes."""

    def run(self, job: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
        messages: list[str] = []
        with redirected(messages.append), one_thread():
            result = job(self, *arguments)
        return result, [message for message in messages if message.startswith("Warning")]

    def measure(self, truthful: Config, learning: Config) -> Measures:
        return measure(truthful, learning)
