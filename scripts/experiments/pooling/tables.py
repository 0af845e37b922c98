"""A federation against logistic regression on its pooled training examples.

    python scripts/experiment.py pooling --run accuracies KEY=VALUE ...

Under each seed both get the same rows and features, and are scored on the same test set. The
regression's penalty is chosen by validation accuracy.
"""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from result_tables import markdown_table, read_results
from sklearn.linear_model import LogisticRegression

import scopefl
from scopefl.study import run_study

DATA_KEYS = ("dataset", "partition", "clients", "experiment", "+experiment", "model")
INVERSE_PENALTIES = (0.01, 0.1, 1.0, 10.0, 100.0)


def pooled_accuracy(data: Any) -> float:
    """Return the test accuracy of logistic regression on all the training examples."""
    train, validation, test = (
        (data.standardise(split).flatten(1).numpy(), split.labels)
        for split in (data.train, data.validation, data.test)
    )
    fits = [LogisticRegression(C=c, max_iter=1000).fit(*train) for c in INVERSE_PENALTIES]
    best = max(fits, key=lambda fit: fit.score(*validation))
    return float(best.score(*test))


def load_data(overrides: list[str], seed: int) -> Any:
    """Return a run's data, split and scaled, as its clients see it in one round of no training."""
    seen = []
    idle = {"function": lambda turn: seen.append(turn.data), "fraction": 1}
    settings = {"mechanism": "random", "rounds": 1, "executor": {"workers": 1}}
    kept = [each for each in overrides if each.startswith(DATA_KEYS)]
    with tempfile.TemporaryDirectory() as folder:
        study = {"methods": {"idle": {"scenario": idle}}, "seeds": [seed]}
        run_study(study, *kept, **settings, out=folder, say=lambda _: None)
    return seen[0]


def measure_accuracies(overrides: list[str]) -> pd.DataFrame:
    """Return, for each seed, the test accuracy of the federation and of two simple rivals."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        results = run_study(Path(__file__).with_name("pooling.yaml"), *overrides, out=folder)
        for entry, run in results.runs.items():
            data = load_data(overrides, entry.seed)
            commonest = np.bincount(data.train.labels).argmax()
            rows.append(
                {
                    "seed": entry.seed,
                    "federation": scopefl.load_run(run).rounds.accuracy.iloc[-1],
                    "pooled logistic regression": pooled_accuracy(data),
                    "commonest class": np.mean(data.test.labels == commonest),
                }
            )
    return pd.DataFrame(rows)


def accuracy_table(folder: Path) -> str:
    table = 100 * read_results(folder, "accuracies", ["seed"]).set_index("seed")
    table = pd.concat([table.rename(index="seed {}".format), table.agg(["mean", "min", "max"])])
    return markdown_table(["test accuracy (%)", *table.columns], table.round(1).itertuples())


RESULTS = {"accuracies": measure_accuracies}
TABLES = {"accuracy": accuracy_table}
