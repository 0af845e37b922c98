"""Measure what sampling and bfloat16 do to Shapley values, and what each measure costs.

    python scripts/study_valuation.py sampling [KEY=VALUE ...]
    python scripts/study_valuation.py precision [KEY=VALUE ...]
    python scripts/study_valuation.py cost [KEY=VALUE ...]

All use the Fashion-MNIST subset.
"""

import argparse
import tempfile
import time
from itertools import product
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from studies.timing import timed

import scopefl
from scopefl.contribution import sampled_shapley_values, shapley_values
from scopefl.learning.federation.review import Reviewer
from scopefl.learning.federation.server import Server
from scopefl.report.statistics import mean_interval, paired_difference

BUDGETS = (32, 64, 128, 192)
TOLERANCES = (0.0, 0.001)
REPEATS = 20


def play(overrides: list[str], **settings: Any) -> scopefl.Run:
    with tempfile.TemporaryDirectory() as folder:
        return scopefl.run(
            *overrides, experiment="fashion_subset", chain="none", out=folder, **settings
        )


def sampling(overrides: list[str]) -> None:
    """Value every group of a run at capacity 8 exactly, and then from samples."""
    trials = []

    def measure(group: scopefl.Group) -> dict[int, float]:
        exact = shapley_values(group.clients, group.accuracy)
        truth = pd.Series(exact)
        for budget, tolerance, repeat in product(BUDGETS, TOLERANCES, range(REPEATS)):
            estimates = sampled_shapley_values(
                group.clients, group.accuracy, budget, tolerance=tolerance, seed=group.seed + repeat
            )
            values, errors = np.array(list(estimates.values())).T
            trials.append(
                {
                    "budget": budget,
                    "tolerance": tolerance,
                    "error": np.abs(values - truth).mean(),
                    "spread": truth.std(),
                    "correlation": truth.rank().corr(pd.Series(values, truth.index).rank()),
                    "covered": (np.abs(values - truth) <= 2 * errors).mean(),
                }
            )
        return exact

    # In this process, so that the measure can fill the list.
    play(
        ["servers=3", "capacity=8", "rounds=4", *overrides, "executor.workers=1"],
        contribution=measure,
    )
    table = pd.DataFrame(trials)
    print(f"Exact values within a group have a standard deviation of {table.spread.mean():.2%}.")
    print(
        "| budget | tolerance | mean error, points | rank correlation | within 2 standard errors |"
    )
    print("|---|---|---|---|---|")
    for row in table.groupby(["budget", "tolerance"], as_index=False).mean().itertuples():
        print(
            f"| {row.budget} | {row.tolerance:g} | {100 * row.error:.2f} | {row.correlation:.2f} "
            f"| {row.covered:.0%} |"
        )


def precision(overrides: list[str]) -> None:
    """Play the same rounds in both precisions. The lottery seats the same clients in each."""
    overrides = ["mechanism=random", "contribution=shapley", "rounds=4", *overrides]
    accuracies: dict[str, list[float]] = {"float32": [], "bfloat16": []}
    correlations = []
    for seed in range(3):
        runs = {name: play(overrides, precision=name, seed=seed) for name in accuracies}
        for name, run in runs.items():
            accuracies[name].append(100 * run.rounds.accuracy.iloc[-1])
        both = runs["float32"].clients.assign(rough=runs["bfloat16"].clients.contribution)
        correlations += [
            rows.contribution.corr(rows.rough, method="spearman")
            for _, rows in both.groupby("round")
        ]
    for name, values in accuracies.items():
        print(f"{name}: accuracy {mean_interval(values).mean:.2f}%")
    print(
        "difference:", paired_difference(accuracies["bfloat16"], accuracies["float32"]).text("+.2f")
    )
    print(f"rank correlation: mean {np.mean(correlations):.3f}, least {min(correlations):.3f}")


def cost(overrides: list[str]) -> None:
    """Time the valuation alone, at the servers and at the top, with the same clients seated."""
    spent: list[float] = []

    def add(seconds: float) -> None:
        spent[-1] += seconds

    seconds = {}
    with (
        mock.patch.object(Server, "_value", timed(Server._value, time.process_time, add)),
        mock.patch.object(Reviewer, "conclude", timed(Reviewer.conclude, time.process_time, add)),
    ):
        for measure in ("shapley", "evidence"):
            spent[:] = [0.0]
            settings = ["mechanism=random", "rounds=4", *overrides, "executor.workers=1"]
            play(settings, contribution=measure, on_round=lambda _: spent.append(0.0))
            seconds[measure] = np.mean(spent[1:-1])  # The first round compiles.
            share = seconds[measure] / seconds["shapley"]
            print(f"{measure}: {seconds[measure]:.1f} s of one core in a round, {share:.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    studies = {"sampling": sampling, "precision": precision, "cost": cost}
    parser.add_argument("study", choices=studies)
    parser.add_argument("overrides", nargs="*", metavar="KEY=VALUE")
    options = parser.parse_args()
    studies[options.study](options.overrides)


if __name__ == "__main__":
    main()
