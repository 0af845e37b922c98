"""Recipes for training on CIFAR-10, compared by validation accuracy under random selection."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
from experiments.recording import RecordedStudy
from result_tables import markdown_table, read_results

from scopefl.study import Entry, Study

KEYS = ["learning_rate", "batch_size", "decay", "epochs", "augment"]
STARTING_POINT = (0.01, 32, 0.98, 1, False)
"""The recipe from which the search began. It is listed first."""
WINDOW = 3
"""Each figure is a mean over so many epochs or rounds."""


def recorded_study(name: str) -> RecordedStudy:
    """Load a study file, and label its runs by their recipes."""
    study = Study.load(Path(__file__).with_name(f"{name}.yaml"))

    def labels(entry: Entry) -> dict[str, object]:
        settings = study.settings(entry.world, entry.method)
        return {key: settings[f"training.{key}"] for key in KEYS} | {"seed": entry.seed}

    columns = ["round", "validation_accuracy", "seconds"]
    return RecordedStudy(study, lambda run: run.rounds[columns], labels)


def whole_epochs_table(folder: Path) -> str:
    table = pd.concat([read_results(folder, name, KEYS) for name in ("search", "final")])
    return _table(table.assign(progress=table["round"] * table.epochs), "epochs", (8, 16, 40))


def partial_epochs_table(folder: Path) -> str:
    table = read_results(folder, "fractions", KEYS)
    return _table(table.assign(progress=table["round"]), "rounds", (12, 40))


def _table(table: pd.DataFrame, unit: str, stages: Sequence[int]) -> str:
    """Return each recipe's accuracy when its ``progress``, in ``unit``, reaches each stage."""
    runs = dict(list(table.drop_duplicates([*KEYS, "round"]).groupby(KEYS)))
    rows = []
    for recipe in sorted(runs, key=lambda recipe: recipe != STARTING_POINT):
        *numbers, augment = recipe
        run, row = runs[recipe], [*numbers, "yes" if augment else "no"]
        for stage in stages:
            window = run.validation_accuracy[run.progress.between(stage - WINDOW + 1, stage)]
            row.append(f"{100 * window.mean():.1f}" if run.progress.max() >= stage else "-")
        rows.append(row)
    header = ["rate", "batch", "decay", "epochs a round", "augment"]
    return markdown_table(header + [f"after {stage} {unit} (%)" for stage in stages], rows)


RESULTS = {name: recorded_study(name) for name in ("search", "final", "fractions")}
TABLES = {"whole_epochs": whole_epochs_table, "partial_epochs": partial_epochs_table}
