"""What the study's tables show, as Markdown."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from studies.tables import markdown_table, read_table

from .plans import FINALISTS, FIRST, FRACTIONS, SEARCH_EPOCHS, Recipe

_LAST = 3


def tables(folder: Path) -> Iterator[str]:
    def read(name: str) -> pd.DataFrame:
        return read_table(folder / f"{name}.csv", list(Recipe._fields))

    whole, fractions = pd.concat([read("search"), read("final")]), read("fractions")
    whole["done"], fractions["done"] = whole["round"] * whole.epochs, fractions["round"]
    yield _table(whole, "epochs", sorted({SEARCH_EPOCHS, *FINALISTS.values()}))
    yield _table(fractions, "rounds", sorted({*FRACTIONS.values()}))


def _table(table: pd.DataFrame, unit: str, stages: Sequence[int]) -> str:
    """The column ``done`` counts in that unit."""
    keys = list(Recipe._fields)
    runs = {
        Recipe(*values): rows
        for values, rows in table.drop_duplicates([*keys, "round"]).groupby(keys)
    }

    def row(recipe: Recipe, rows: pd.DataFrame) -> Iterator[object]:
        yield from (*recipe[:-1], "yes" if recipe.augment else "no")
        for stage in stages:
            late = rows.validation_accuracy[rows.done.between(stage - _LAST + 1, stage)]
            yield f"{100 * late.mean():.1f}" if rows.done.max() >= stage else "-"

    header = ["rate", "batch", "decay", "epochs a round", "augment"]
    header += [f"after {stage} {unit} (%)" for stage in stages]
    order = sorted(runs, key=lambda recipe: recipe != FIRST)
    return markdown_table(header, (list(row(recipe, runs[recipe])) for recipe in order))
