"""Time the leaderboard's rounds against a plain PyTorch loop, on one thread.

    python scripts/benchmark.py small_rounds
    python scripts/benchmark.py small_rounds training.optimizer=adam training.learning_rate=0.001

A round trains the suite's perceptron on 20 clients of about 128 examples, and tests it. scopefl's
is whole: it also selects, runs the clock, validates, and writes its rows and a checkpoint. The
contestants take turns, and each figure is the median of their processor times.
"""

import argparse
import tempfile
import time
from collections import defaultdict
from statistics import median
from unittest import mock

from result_tables import markdown_table

from benchmarks.baselines.plain import PlainFederation
from benchmarks.speed import Groups, build_setup
from scopefl.api import start_run
from scopefl.config.arguments import new_config
from scopefl.models.fast.perceptron import Perceptron
from scopefl.models.hardware import one_thread
from scopefl.runfolder.records import RoundRow
from scopefl.simulation.tracking import Observer

WORKLOAD = {
    "dataset": "fashion_mnist",
    "dataset.train_size": 12800,
    "dataset.validation_size": 500,
    "dataset.test_size": 2000,
    "model": "scopefl.study.bench.worlds:perceptron",
    "training.optimizer": "sgd",
    "training.learning_rate": 0.1,
    "partition.alpha": 1,
    "clients": 100,
    "servers": 5,
    "capacity": 4,
    "devices": "lognormal",
    "mechanism": "random",
    "chain": "none",
    "device": "cpu",
    "executor.workers": 1,
}


class Stopwatch(Observer):
    """Notes the processor time at the end of each round."""

    def __init__(self) -> None:
        self.times: list[float] = []

    def note(self, message: str) -> None:
        pass

    def round_finished(self, row: RoundRow) -> None:
        self.times.append(time.process_time())


def time_scopefl(overrides: list[str]) -> tuple[float, list[Groups]]:
    """Return the mean seconds of a round after the first, and each round's groups."""
    watch = Stopwatch()
    with tempfile.TemporaryDirectory() as folder:
        run = start_run(new_config(overrides, {"out": folder}), watch, draws_summary=False)
    by_round = [rows.groupby("server").client for _, rows in run.clients.groupby("round")]
    seconds = (watch.times[-1] - watch.times[0]) / (len(watch.times) - 1)
    return seconds, [rows.apply(list).tolist() for rows in by_round]


def time_plain(overrides: list[str], rounds: list[Groups], shapley: bool) -> float:
    """Return the mean seconds of the same rounds in plain PyTorch."""
    federation = PlainFederation(build_setup(overrides))
    with one_thread():
        federation.run_round(1, rounds[0], shapley)
        started = time.process_time()
        for number, groups in enumerate(rounds[1:], start=2):
            federation.run_round(number, groups, shapley)
        return (time.process_time() - started) / len(rounds[1:])


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--rounds", type=int, default=15, help="rounds to time, after the first")
    parser.add_argument("--repeats", type=int, default=5, help="runs of each contestant")


def run(options: argparse.Namespace) -> None:
    given = {each.partition("=")[0] for each in options.overrides}
    settings = WORKLOAD | {"rounds": options.rounds + 1}
    overrides = [f"{key}={value}" for key, value in settings.items() if key not in given]
    rows = []
    for measure in ("none", "shapley"):
        own = [*overrides, *options.overrides, f"contribution={measure}"]
        times = defaultdict(list)
        for _ in range(options.repeats):
            seconds, rounds = time_scopefl(own)
            times["scopefl"].append(seconds)
            times["plain PyTorch"].append(time_plain(own, rounds, measure == "shapley"))
            with mock.patch.object(Perceptron, "of", return_value=None):
                times["scopefl, as for any model"].append(time_scopefl(own)[0])
        ours = median(times.pop("scopefl"))
        for rival, seconds in times.items():
            theirs = median(seconds)
            cells = [f"{1000 * ours:.0f} ms", rival, f"{1000 * theirs:.0f} ms"]
            rows.append([measure, *cells, f"{theirs / ours:.2f}x"])
    print(markdown_table(["contribution", "per round", "against", "per round", "speed-up"], rows))
