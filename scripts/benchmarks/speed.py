"""Time scopefl's rounds against plain PyTorch, pfl, fluke and FLGo, side by side.

    python scripts/benchmark.py speed dataset=fashion_mnist
    python scripts/benchmark.py speed --rounds 1 dataset=cifar10
    python scripts/benchmark.py speed --peers dataset=fashion_mnist
    python scripts/benchmark.py speed --chain dataset=fashion_mnist

Each contestant runs in a fresh process, warms up, and then runs the same rounds with the same
clients. scopefl's times are whole rounds, matching and audits included.
"""

import argparse
import multiprocessing
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from importlib.util import find_spec
from statistics import fmean, median
from typing import Any
from unittest import mock

from result_tables import markdown_table

import scopefl
from benchmarks.baselines.plain import PlainFederation
from scopefl.chain.exchange import ContractExchange
from scopefl.config.arguments import new_config
from scopefl.simulation.world.building import build_world
from scopefl.training.jobs import Setup

SUBSET = ["dataset.train_size=12000", "dataset.validation_size=500", "chain=none"]

PEERS = {"pfl": "apple_pfl", "fluke": "fluke_fl", "flgo": "flgo_fl"}

Groups = list[list[int]]
"""The clients of each edge server in one round."""


def time_scopefl(overrides: list[str]) -> tuple[float, list[Groups]]:
    """Return the mean seconds of a round after the first, and each round's groups."""
    with tempfile.TemporaryDirectory() as folder:
        run = scopefl.run(*overrides, out=folder)
    by_round = [rows.groupby("server").client for _, rows in run.clients.groupby("round")]
    return run.rounds.seconds[1:].mean(), [rows.apply(list).tolist() for rows in by_round]


def time_plain(overrides: list[str], rounds: list[Groups], shapley: bool) -> float:
    """Return the mean seconds of the same rounds in plain PyTorch."""
    federation = PlainFederation(build_setup(overrides))
    federation.run_round(1, rounds[0][:1], shapley=False)
    started = time.perf_counter()
    for number, groups in enumerate(rounds[1:], start=2):
        federation.run_round(number, groups, shapley)
    return (time.perf_counter() - started) / len(rounds[1:])


def time_peer(name: str, overrides: list[str], rounds: list[Groups]) -> float:
    """Return the mean seconds of the same rounds in another library."""
    # fluke imports two trackers. Neither is used, and neither may report.
    os.environ |= {"WANDB_MODE": "disabled", "WANDB_ERROR_REPORTING": "false"}
    os.environ |= {"CLEARML_OFFLINE_MODE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
    # pfl takes any other process for one of its own data loaders.
    multiprocessing.current_process().name = "MainProcess"
    cohorts = [[client for group in groups for client in group] for groups in rounds]
    peer = import_module(f"benchmarks.baselines.{PEERS[name]}")
    seconds, accuracy = peer.time_rounds(build_setup(overrides), cohorts)
    print(f"({name} reached {accuracy:.1%})")
    return fmean(seconds)


def build_setup(overrides: list[str]) -> Setup:
    return build_world(new_config(overrides, {})).setup


def in_new_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function in a new process, which inherits no threads or allocator state."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def print_comparison(comparisons: list[tuple[str, float, str, float]]) -> None:
    """Print a table from rows of our settings, our seconds, a rival and its seconds."""
    rows = [
        [name, f"{ours:.2f} s", rival, f"{theirs:.2f} s", f"{theirs / ours:.2f}x"]
        for name, ours, rival, theirs in comparisons
    ]
    print(markdown_table(["scopefl", "per round", "against", "per round", "speed-up"], rows))


def compare_training(overrides: list[str]) -> None:
    """Time rounds with Shapley values, in both precisions, against plain PyTorch."""
    float32, rounds = in_new_process(time_scopefl, overrides)
    plain = in_new_process(time_plain, overrides, rounds, True)
    bfloat16, _ = in_new_process(time_scopefl, [*overrides, "precision=bfloat16"])
    ours = {"ttc, float32": float32, "ttc, bfloat16": bfloat16}
    print_comparison([(name, seconds, "plain PyTorch", plain) for name, seconds in ours.items()])


def compare_peers(overrides: list[str], repeats: int) -> None:
    """Time FedAvg rounds against the other libraries, and print the medians."""
    config = new_config(overrides, {})
    # pfl leaves batch-norm statistics out of its updates, so it is no peer for the deep model.
    if config.model != "small_cnn" or config.training.epochs % 1:
        sys.exit("the peers are set up for model=small_cnn and whole epochs")
    installed = [name for name in PEERS if find_spec(name)]
    for name in PEERS.keys() - installed:
        print(f"Skipped {name}, which the [bench] extra installs")
    ours, theirs = [], defaultdict(list)
    # They take turns, so that a slow spell of the machine affects all alike.
    for _ in range(repeats):
        seconds, rounds = in_new_process(time_scopefl, overrides)
        ours.append(seconds)
        theirs["plain PyTorch"].append(in_new_process(time_plain, overrides, rounds, False))
        for name in installed:
            theirs[name].append(in_new_process(time_peer, name, overrides, rounds))
    print_comparison([("random", median(ours), name, median(theirs[name])) for name in theirs])


def compare_chain(overrides: list[str]) -> None:
    """Time the contract's calls inside one run, as two runs differ by more than the chain takes."""
    seconds: list[float] = []

    def timed(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = method(*arguments)
            seconds.append(time.perf_counter() - started)
            return result

        return call

    methods = {name: timed(getattr(ContractExchange, name)) for name in ("match", "settle")}
    with mock.patch.multiple(ContractExchange, **methods), tempfile.TemporaryDirectory() as folder:
        rounds = scopefl.run(*overrides, chain="embedded", out=folder).rounds[1:]
    chain = sum(seconds[len(methods) :]) / len(rounds)
    rest = rounds.seconds.mean() - chain
    print(f"The chain adds {chain:.2f} s to a round of {rest:.1f} s: {chain / rest:.1%}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--rounds", type=int, default=3, help="rounds to time, after the first")
    parser.add_argument("--chain", action="store_true", help="time the chain, on the full data")
    parser.add_argument("--peers", action="store_true", help="time FedAvg against other libraries")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each, with --peers")


def run(options: argparse.Namespace) -> None:
    overrides = ["device=cpu", f"rounds={options.rounds + 1}", *options.overrides]
    if options.chain:
        compare_chain(overrides)
    elif options.peers:
        compare_peers([*SUBSET, *overrides, "mechanism=random"], options.repeats)
    else:
        compare_training([*SUBSET, *overrides])
