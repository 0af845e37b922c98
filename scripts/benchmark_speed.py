"""Time scopefl's rounds against plain PyTorch, pfl, fluke and FLGo, side by side.

    python scripts/benchmark_speed.py dataset=fashion_mnist
    python scripts/benchmark_speed.py --rounds 1 dataset=cifar10
    python scripts/benchmark_speed.py --peers dataset=fashion_mnist
    python scripts/benchmark_speed.py --chain dataset=fashion_mnist

Each contestant runs in a fresh process, warms up, and then plays the same rounds with the same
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

from baselines.plain import PlainFederation
from studies.timing import timed

import scopefl
from scopefl.chain.exchange import ContractExchange
from scopefl.config.arguments import new_config
from scopefl.simulation.world.building import build_world
from scopefl.training.jobs import Setup

SUBSET = ["dataset.train_size=12000", "dataset.validation_size=500", "chain=none"]

HEADER = "| scopefl | per round | against | per round | speed-up |\n|---|---|---|---|---|"
PEERS = {"pfl": "apple_pfl", "fluke": "fluke_fl", "flgo": "flgo_fl"}

Groups = list[list[int]]


def time_scopefl(overrides: list[str]) -> tuple[float, list[Groups]]:
    with tempfile.TemporaryDirectory() as folder:
        run = scopefl.run(*overrides, out=folder)
    by_round = [rows.groupby("server").client for _, rows in run.clients.groupby("round")]
    return run.rounds.seconds[1:].mean(), [rows.apply(list).tolist() for rows in by_round]


def time_plain(overrides: list[str], rounds: list[Groups], shapley: bool) -> float:
    federation = PlainFederation(build_setup(overrides))
    federation.play(1, rounds[0][:1], shapley=False)
    started = time.perf_counter()
    for number, groups in enumerate(rounds[1:], start=2):
        federation.play(number, groups, shapley)
    return (time.perf_counter() - started) / len(rounds[1:])


def time_peer(name: str, overrides: list[str], rounds: list[Groups]) -> float:
    # fluke imports two trackers. Neither is used, and neither may report.
    os.environ |= {"WANDB_MODE": "disabled", "WANDB_ERROR_REPORTING": "false"}
    os.environ |= {"CLEARML_OFFLINE_MODE": "1", "HF_HUB_DISABLE_TELEMETRY": "1"}
    # pfl takes any other process for one of its own data loaders.
    multiprocessing.current_process().name = "MainProcess"
    cohorts = [[client for group in groups for client in group] for groups in rounds]
    peer = import_module(f"baselines.{PEERS[name]}")
    seconds, accuracy = peer.time_rounds(build_setup(overrides), cohorts)
    print(f"({name} reached {accuracy:.1%})")
    return fmean(seconds)


def build_setup(overrides: list[str]) -> Setup:
    return build_world(new_config(overrides, {})).setup


def alone(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call in a new process, so that no contestant inherits another's threads or allocator."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def show(name: str, seconds: float, rival: str, theirs: float) -> None:
    print(f"| {name} | {seconds:.2f} s | {rival} | {theirs:.2f} s | {theirs / seconds:.2f}x |")


def compare_training(overrides: list[str]) -> None:
    print(HEADER)
    seconds, rounds = alone(time_scopefl, overrides)
    plain = alone(time_plain, overrides, rounds, True)
    show("ttc, float32", seconds, "plain PyTorch", plain)
    seconds, _ = alone(time_scopefl, [*overrides, "precision=bfloat16"])
    show("ttc, bfloat16", seconds, "plain PyTorch", plain)


def compare_peers(overrides: list[str], turns: int) -> None:
    """All take turns, so that a slow spell of the machine falls on all. Medians are shown."""
    config = new_config(overrides, {})
    # pfl leaves batch-norm statistics out of its updates, so it is no peer for the deep model.
    if config.model != "small_cnn" or config.training.epochs % 1:
        sys.exit("the peers are set up for model=small_cnn and whole epochs")
    if missing := [name for name in PEERS if not find_spec(name)]:
        print(f"Not installed, and in the [bench] extra: {', '.join(missing)}")
    ours, theirs = [], defaultdict(list)
    for _ in range(turns):
        seconds, rounds = alone(time_scopefl, overrides)
        ours.append(seconds)
        theirs["plain PyTorch"].append(alone(time_plain, overrides, rounds, False))
        for name in (name for name in PEERS if name not in missing):
            theirs[name].append(alone(time_peer, name, overrides, rounds))
    print(HEADER)
    for name, seconds in theirs.items():
        show("random", median(ours), name, median(seconds))


def compare_chain(overrides: list[str]) -> None:
    """Time the contract's calls inside one run, as two runs differ by more than the chain takes."""
    seconds: list[float] = []
    methods = {
        name: timed(getattr(ContractExchange, name), time.perf_counter, seconds.append)
        for name in ("match", "settle")
    }
    with mock.patch.multiple(ContractExchange, **methods), tempfile.TemporaryDirectory() as folder:
        rounds = scopefl.run(*overrides, chain="embedded", out=folder).rounds[1:]
    chain = sum(seconds[2:]) / len(rounds)
    rest = rounds.seconds.mean() - chain
    print(f"The chain adds {chain:.2f} s to a round of {rest:.1f} s: {chain / rest:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--rounds", type=int, default=3, help="rounds to time, after the first")
    parser.add_argument("--chain", action="store_true", help="time the chain, on the full data")
    parser.add_argument("--peers", action="store_true", help="time FedAvg against other libraries")
    parser.add_argument("--turns", type=int, default=3, help="runs of each, with --peers")
    options = parser.parse_intermixed_args()
    overrides = ["device=cpu", f"rounds={options.rounds + 1}", *options.overrides]
    if options.chain:
        compare_chain(overrides)
    elif options.peers:
        compare_peers([*SUBSET, *overrides, "mechanism=random"], options.turns)
    else:
        compare_training([*SUBSET, *overrides])


if __name__ == "__main__":
    main()
