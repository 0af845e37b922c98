"""Which runs the study plays, and the rows that it keeps of them."""

from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd
from studies.trials import Trial

from scopefl import Run


class Recipe(NamedTuple):
    learning_rate: float
    batch_size: int
    decay: float = 0.98
    epochs: int = 1
    augment: bool = False


FIRST = Recipe(0.01, 32)
"""The first release's."""
CANDIDATES = (
    *(FIRST, Recipe(0.04, 32), Recipe(0.1, 32), Recipe(0.02, 16), Recipe(0.05, 16)),
    *(Recipe(0.04, 32, decay=0.9), Recipe(0.04, 32, epochs=2), Recipe(0.04, 32, augment=True)),
)
FINALISTS = (Recipe(0.04, 32), Recipe(0.02, 16, 0.95), Recipe(0.01, 8, 0.95))
SEED, SEARCH_EPOCHS, FINAL_ROUNDS, ALL_ROUNDS = 100, 8, 16, 40


def search() -> Iterator[Trial]:
    return (_trial(each, SEARCH_EPOCHS // each.epochs) for each in CANDIDATES)


def final() -> Iterator[Trial]:
    yield _trial(FIRST, ALL_ROUNDS)
    yield from (_trial(each, FINAL_ROUNDS) for each in FINALISTS)


def rows(run: Run) -> pd.DataFrame:
    return run.rounds[["round", "validation_accuracy", "seconds"]]


def _trial(recipe: Recipe, rounds: int) -> Trial:
    """Clients have their full size, so a round has as many steps, but a fifth as many train."""
    own = [f"training.{key}={value}" for key, value in recipe._asdict().items()]
    common = "dataset=cifar10", "dataset.test_size=10", "mechanism=random", "chain=none"
    settings = *common, *own, f"seed={SEED}", f"rounds={rounds}", "servers=2"
    return Trial(recipe._asdict() | {"seed": SEED}, settings)
