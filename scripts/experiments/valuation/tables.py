"""The valuation track's tables, and what sampling and bfloat16 do to Shapley values."""

import tempfile
import time
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from result_tables import markdown_table, read_results

import scopefl
from scopefl.contribution import sampled_shapley_values, shapiq_values, shapley_values
from scopefl.report import mean_interval, paired_difference
from scopefl.study import Entry, Study, load_valuation_leaderboard, run_study

HERE = Path(__file__).parent
BUDGETS = (64, 128, 256, 512)
REPEATS = 4
SHAPIQ_ESTIMATORS = ("SVARM", "KernelSHAP")
NOT_SHOWN = ("shapiq", "gtg_shapley", "random")
"""The manual leaves out these rows of the track, as the estimates are close to ``shapley``."""


def load_runs(study: Study, overrides: list[str], **settings: Any) -> dict[Entry, scopefl.Run]:
    """Run a study in a temporary folder, and return its runs."""
    with tempfile.TemporaryDirectory() as folder:
        runs = run_study(study, *overrides, out=folder, **settings).runs
        return {entry: scopefl.load_run(run) for entry, run in runs.items()}


def estimates(group: scopefl.Group, budget: int, seed: int) -> dict[str, pd.DataFrame]:
    """Return each estimator's values, and their standard errors if it gives any."""
    game = group.clients, group.accuracy, budget
    sampled = sampled_shapley_values(*game, tolerance=0.001, seed=seed)
    found = {"gtg_shapley": pd.DataFrame(sampled.values(), index=list(sampled))}
    for name in SHAPIQ_ESTIMATORS:
        values = shapiq_values(*game, estimator=name, seed=seed)
        found[f"shapiq, {name}"] = pd.DataFrame({"value": values})
    return found


def measure_sampling(overrides: list[str]) -> pd.DataFrame:
    """Value large groups exactly and with each estimator, and return the mean errors by seed."""
    trials = []

    def compare(group: scopefl.Group) -> dict[int, float]:
        exact = pd.Series(shapley_values(group.clients, group.accuracy))
        for budget, repeat in product(BUDGETS, range(REPEATS)):
            for name, found in estimates(group, budget, group.seed + repeat).items():
                errors = (found.value - exact).abs()
                trial = {"estimator": name, "budget": budget, "error": errors.mean()}
                if "standard_error" in found:
                    trial["covered"] = (errors <= 2 * found.standard_error).mean()
                trials.append(trial | {"spread": exact.std()})
        return exact.to_dict()

    study = Study.load(HERE / "large.yaml").changed(methods={"large": {"contribution": compare}})
    # With one worker the function is called in this process, where it can fill the list.
    seeds = [entry.seed for entry in load_runs(study, overrides, executor={"workers": 1})]
    table = pd.DataFrame(trials).assign(seed=np.repeat(seeds, len(trials) // len(seeds)))
    return table.groupby(["seed", "estimator", "budget"], as_index=False, sort=False).mean()


def sampling_table(folder: Path) -> str:
    table, rows = read_results(folder, "sampling"), []
    for name, own in table.groupby("estimator", sort=False):
        budgets = [each for _, each in own.groupby("budget")]
        rows.append([name, *(mean_interval(100 * each.error).text(".2f") for each in budgets)])
        if own.covered.notna().any():
            covered = (f"{each.covered.mean():.0%}" for each in budgets)
            rows.append([f"{name}: estimates within 2 standard errors", *covered])
    headings = (f"{budget} coalitions" for budget in sorted({*table.budget}))
    return markdown_table(["mean error, points", *headings], rows)


def measure_precision(overrides: list[str]) -> pd.DataFrame:
    """Return each round's accuracy in both precisions, and its Shapley values' rank correlation."""
    runs, rows = load_runs(Study.load(HERE / "precision.yaml"), overrides), []
    for entry, full in runs.items():
        if entry.method != "float32":
            continue
        half = runs[entry._replace(method="bfloat16")]
        for number, clients in full.clients.groupby("round"):
            rows.append(
                {
                    "seed": entry.seed,
                    "round": number,
                    "float32": full.rounds.accuracy[number - 1],
                    "bfloat16": half.rounds.accuracy[number - 1],
                    "correlation": clients.contribution.corr(half.clients.contribution, "spearman"),
                }
            )
    return pd.DataFrame(rows)


def precision_table(folder: Path) -> str:
    table = read_results(folder, "precision")
    final = 100 * table.groupby("seed").last()
    cells = {
        "accuracy in float32, %": f"{final.float32.mean():.2f}",
        "in bfloat16": f"{final.bfloat16.mean():.2f}",
        "difference": paired_difference(final.bfloat16, final.float32).text("+.2f"),
        "mean rank correlation": f"{table.correlation.mean():.3f}",
        "least": f"{table.correlation.min():.3f}",
    }
    return markdown_table(list(cells), [cells.values()])


def measure_cost(overrides: list[str]) -> pd.DataFrame:
    """Return the processor time of a round under each measure, without the first round."""
    study, rows = Study.load(HERE / "valuation.yaml"), []
    for name in study.methods:
        ends: list[float] = []
        load_runs(
            study.only(methods=[name]),
            overrides,
            executor={"workers": 1},
            on_round=lambda _, ends=ends: ends.append(time.process_time()),
        )
        rows.append({"measure": name, "seconds": np.diff(ends).mean()})
    return pd.DataFrame(rows)


def cost_table(folder: Path) -> str:
    seconds = read_results(folder, "cost").set_index("measure").seconds
    added = seconds.drop("none") - seconds["none"]
    rows = [[name, f"{own:.1f}", f"{own / added['shapley']:.0%}"] for name, own in added.items()]
    return markdown_table(["measure", "seconds added to a round", "share of shapley's"], rows)


track = cache(load_valuation_leaderboard)


def track_table(name: str, _folder: Path) -> str:
    (table,) = (each for each in track().tables() if each.name == name)
    return markdown_table(table.header, [row for row in table.rows if row[0] not in NOT_SHOWN])


RESULTS = {"sampling": measure_sampling, "precision": measure_precision, "cost": measure_cost}
TABLES = {"sampling": sampling_table, "precision": precision_table, "cost": cost_table}
TABLES |= {name: partial(track_table, name) for name in ("agreement", "pay", "fairness")}
FIGURES = {"valuation": lambda _folder: track().figure()}
