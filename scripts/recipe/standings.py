"""What the study's tables show, as Markdown."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from studies.tables import markdown_table, read_table

from .plans import ALL_ROUNDS, FINAL_ROUNDS, FIRST, SEARCH_EPOCHS, Recipe

_LAST_EPOCHS = 3


def tables(folder: Path) -> Iterator[str]:
    keys = list(Recipe._fields)
    parts = (read_table(folder / f"{name}.csv", keys) for name in ("search", "final"))
    runs = {
        Recipe(*values): rows
        for values, rows in pd.concat(parts).drop_duplicates([*keys, "round"]).groupby(keys)
    }
    stages = SEARCH_EPOCHS, FINAL_ROUNDS, ALL_ROUNDS

    def row(recipe: Recipe, rows: pd.DataFrame) -> Iterator[object]:
        yield from (*recipe[:-1], "yes" if recipe.augment else "no")
        epochs = rows["round"] * recipe.epochs
        for stage in stages:
            late = rows.validation_accuracy[epochs.between(stage - _LAST_EPOCHS + 1, stage)]
            yield f"{100 * late.mean():.1f}" if epochs.max() >= stage else "-"

    header = ["rate", "batch", "decay", "epochs a round", "augment"]
    header += [f"after {stage} epochs (%)" for stage in stages]
    order = sorted(runs, key=lambda recipe: recipe != FIRST)
    yield markdown_table(header, (list(row(recipe, runs[recipe])) for recipe in order))
