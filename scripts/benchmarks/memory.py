"""Measure a round's peak memory and time as the number of clients grows. It needs Linux.

    python scripts/benchmark.py memory dataset=fashion_mnist
    python scripts/benchmark.py memory --city [--clients 1000 100000] [KEY=VALUE ...]

A server has 4 seats, and no contribution is measured. There is a server for every 5 clients, or
with --city for every 100. In a city a client can reach its 10 nearest servers, and trains a
perceptron on two made-up rows, so that the market is most of the work.
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import psutil
from result_tables import markdown_table

KEYS = ["rounds=1", "chain=none", "contribution=none"]
CITY_KEYS = [
    *("positions=random", "reach=10", "dataset=custom", "model=mlp", "device=cpu"),
    *("training.optimizer=sgd", "training.epochs=1", "executor.workers=1"),
]
CLIENTS = (50, 500, 5000)
CITY_CLIENTS = (1000, 100_000, 300_000, 1_000_000)


class Usage(NamedTuple):
    """What one ``scopefl run`` used, from its start to its exit."""

    megabytes: float
    processor_seconds: float
    last_round_seconds: float


def measure_run(overrides: list[str]) -> Usage:
    """Run scopefl in a new process, and return what it used.

    With ``executor.workers=1`` the memory is that process's peak resident size. Otherwise it is the
    largest sum of proportional set sizes over the run and its workers, which counts a shared page
    once, and is sampled five times a second.
    """
    peak_sum = 0
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "scopefl", "run", *overrides, f"out={folder}"]
        to_stderr = [(os.POSIX_SPAWN_DUP2, 2, 1)]
        pid = os.posix_spawn(command[0], command, os.environ, file_actions=to_stderr)
        process = psutil.Process(pid)
        while process.status() != psutil.STATUS_ZOMBIE:
            with suppress(psutil.Error):  # A worker may end while it is measured.
                family = [process, *process.children(recursive=True)]
                peak_sum = max(peak_sum, sum(each.memory_full_info().pss for each in family))
            time.sleep(0.2)
        _, status, used = os.wait4(pid, 0)
        if status:
            sys.exit(f"this run failed: {' '.join(overrides)}")
        last_round = pd.read_csv(Path(folder, "rounds.csv")).seconds.iloc[-1]
    peak = used.ru_maxrss * 1024 if "executor.workers=1" in overrides else peak_sum
    return Usage(peak / 1e6, used.ru_utime + used.ru_stime, last_round)


def write_city_data(file: Path, clients: int) -> None:
    """Write a made-up table of 8 features and 3 classes, with two rows for each client."""
    features = np.random.default_rng(0).standard_normal((2 * clients, 8), np.float32)
    np.savez(file, x=features, y=features[:, :3].argmax(axis=1))


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--city", action="store_true", help="up to a million clients")
    parser.add_argument("--clients", nargs="+", type=int, metavar="N")


def run(options: argparse.Namespace) -> None:
    rows = []
    for clients in options.clients or (CITY_CLIENTS if options.city else CLIENTS):
        servers = max(1, clients // (100 if options.city else 5))
        keys = [*KEYS, f"clients={clients}", f"servers={servers}"]
        with tempfile.TemporaryDirectory() as folder:
            if options.city:
                write_city_data(Path(folder, "table.npz"), clients)
                keys += [*CITY_KEYS, f"dataset.path={folder}/table.npz"]
            by_key = {each.partition("=")[0]: each for each in [*keys, *options.overrides]}
            megabytes, processor, last_round = measure_run(list(by_key.values()))
        figures = f"{megabytes:,.0f} MB", f"{processor:.0f} s", f"{last_round:.1f} s"
        rows.append([f"{clients:,}", f"{servers:,}", *figures])
    print(markdown_table(["clients", "servers", "peak memory", "processor time", "a round"], rows))
