"""What sampling and bfloat16 do to Shapley values, and what each contribution measure costs."""

import tempfile
import time
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from result_tables import markdown_table, read_results

import scopefl
from scopefl.contribution import sampled_shapley_values, shapley_values
from scopefl.report import paired_difference
from scopefl.study import Entry, Study, run_study

HERE = Path(__file__).parent
BUDGETS = (32, 64, 128, 192)
TOLERANCES = (0.0, 0.001)
REPEATS = 20


def load_runs(study: Study, overrides: list[str], **settings: Any) -> dict[Entry, scopefl.Run]:
    """Run a study in a temporary folder, and return its runs."""
    with tempfile.TemporaryDirectory() as folder:
        runs = run_study(study, *overrides, out=folder, **settings).runs
        return {entry: scopefl.load_run(run) for entry, run in runs.items()}


def measure_sampling(overrides: list[str]) -> pd.DataFrame:
    """Value each group of 8 exactly and from samples, and return the mean errors by budget."""
    trials = []

    def value_both_ways(group: scopefl.Group) -> dict[int, float]:
        exact = pd.Series(shapley_values(group.clients, group.accuracy))
        for budget, tolerance, repeat in product(BUDGETS, TOLERANCES, range(REPEATS)):
            estimates = sampled_shapley_values(
                group.clients, group.accuracy, budget, tolerance=tolerance, seed=group.seed + repeat
            )
            values, standard_errors = np.array(list(estimates.values())).T
            errors = np.abs(values - exact)
            trials.append(
                {
                    "budget": budget,
                    "tolerance": tolerance,
                    "error": errors.mean(),
                    "spread": exact.std(),
                    "correlation": exact.corr(pd.Series(values, exact.index), "spearman"),
                    "covered": (errors <= 2 * standard_errors).mean(),
                }
            )
        return exact.to_dict()

    method = {"contribution": value_both_ways, "servers": 3, "capacity": 8, "mechanism": "ttc"}
    study = Study.load(HERE / "valuation.yaml").changed(methods={"sampled": method})
    # With one worker the function is called in this process, where it can fill the list.
    load_runs(study, overrides, executor={"workers": 1})
    return pd.DataFrame(trials).groupby(["budget", "tolerance"], as_index=False).mean()


def sampling_table(folder: Path) -> str:
    header = ["budget", "tolerance", "mean error, points", "deviation of exact values, points"]
    header += ["rank correlation", "within 2 standard errors"]
    rows = []
    for row in read_results(folder, "sampling").itertuples():
        figures = [f"{x:.2f}" for x in (100 * row.error, 100 * row.spread, row.correlation)]
        rows.append([row.budget, f"{row.tolerance:g}", *figures, f"{row.covered:.0%}"])
    return markdown_table(header, rows)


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


RESULTS = {"sampling": measure_sampling, "precision": measure_precision, "cost": measure_cost}
TABLES = {"sampling": sampling_table, "precision": precision_table, "cost": cost_table}
