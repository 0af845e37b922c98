"""Measure the share of an Experiment's episode that is not rounds.

    python scripts/benchmark.py episode [KEY=VALUE ...]

Each episode has a new seed, so it partitions the data and builds the model again. The rounds'
own time is the sum of the column `seconds`. The first episode warms up, and does not count.
"""

import argparse
import time
from statistics import median

import scopefl

KEYS = ["model=mlp", "clients=30", "servers=2", "capacity=3", "rounds=20", "mechanism=random"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    parser.add_argument("--episodes", type=int, default=10)


def overhead(experiment: scopefl.Experiment, seed: int) -> float:
    """Run an episode, and return the share of its time that lay outside its rounds."""
    started = time.perf_counter()
    experiment.reset(seed)
    in_rounds, done = 0.0, False
    while not done:
        _, row, done = experiment.step()
        in_rounds += row["seconds"]
    return 1 - in_rounds / (time.perf_counter() - started)


def run(arguments: argparse.Namespace) -> None:
    by_key = {each.partition("=")[0]: each for each in (*KEYS, *arguments.overrides)}
    with scopefl.Experiment(*by_key.values()) as experiment:
        _, *shares = (overhead(experiment, seed) for seed in range(arguments.episodes + 1))
    print(
        f"Outside the rounds: {median(shares):.1%} of an episode (the median of {len(shares)}, "
        f"from {min(shares):.1%} to {max(shares):.1%})"
    )
