"""Which estimator of Shapley values suits large groups, and the valuation track's tables."""

import tempfile
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
from result_tables import markdown_table, read_results

import scopefl
from scopefl.methods.measures.gtg_shapley import gtg_shapley
from scopefl.methods.measures.shapiq import shapiq
from scopefl.methods.measures.shapley import shapley
from scopefl.report import mean_interval
from scopefl.study.bench.valuation.games import BASE
from scopefl.study.bench.valuation.ranking import load_valuation_leaderboard
from scopefl.study.bench.valuation.views import all_tables

LARGE_GROUP = BASE | {
    "clients": 12,
    "capacity": 12,
    "rounds": 3,
    "dataset.train_size": 1920,
    "dataset.test_size": 500,
    "partition": "dirichlet",
    "partition.alpha": 0.5,
    "scenario": "label_noise",
    "executor.workers": 1,  # The measure is then called in this process, where it can fill a list.
}
SEEDS = range(5)
BUDGETS = (64, 128, 256, 512)
REPEATS = 4
ESTIMATORS = {
    "gtg_shapley": lambda group, budget: {
        client: estimate.value for client, estimate in gtg_shapley(group, budget, 0.001).items()
    },
    "shapiq, SVARM": partial(shapiq, estimator="SVARM"),
    "shapiq, KernelSHAP": partial(shapiq, estimator="KernelSHAP"),
}


def measure_estimators(overrides: list[str]) -> pd.DataFrame:
    """Value groups of 12 exactly and with each estimator, and return the mean errors by seed."""
    trials = []

    def compare(group: scopefl.Group, run_seed: int) -> dict[int, float]:
        exact = pd.Series(shapley(group))
        for name, budget, repeat in product(ESTIMATORS, BUDGETS, range(REPEATS)):
            values = pd.Series(ESTIMATORS[name](replace(group, seed=group.seed + repeat), budget))
            trials.append((run_seed, name, budget, (values - exact).abs().mean(), exact.std()))
        return exact.to_dict()

    keys = {override.partition("=")[0] for override in overrides}
    settings = {key: value for key, value in LARGE_GROUP.items() if key not in keys}
    for seed in SEEDS:
        with tempfile.TemporaryDirectory() as folder:
            measure = {"function": compare, "run_seed": seed}
            scopefl.run(*overrides, **settings, contribution=measure, seed=seed, out=folder)
    table = pd.DataFrame(trials, columns=["seed", "estimator", "budget", "error", "spread"])
    return table.groupby(["seed", "estimator", "budget"], as_index=False, sort=False).mean()


def estimators_table(folder: Path) -> str:
    table = read_results(folder, "estimators")
    rows = [
        [name, *(mean_interval(100 * each.error).text(".2f") for _, each in own.groupby("budget"))]
        for name, own in table.groupby("estimator", sort=False)
    ]
    return markdown_table(["budget", *map(str, sorted({*table.budget}))], rows)


def track_table(name: str, _folder: Path) -> str:
    """Return one of the valuation track's tables, from the rows that ship with the package."""
    (table,) = (t for t in all_tables(load_valuation_leaderboard().runs, None) if t.name == name)
    return markdown_table(table.header, table.rows)


RESULTS = {"estimators": measure_estimators}
TABLES = {"estimators": estimators_table} | {
    name: partial(track_table, name) for name in ("agreement", "pay", "fairness", "cost")
}
