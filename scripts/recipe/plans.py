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
    epochs: float = 1
    augment: bool = False


FIRST = Recipe(0.01, 32)
"""The first release's."""

CANDIDATES = (
    *(FIRST, Recipe(0.04, 32), Recipe(0.1, 32), Recipe(0.02, 16), Recipe(0.05, 16)),
    *(Recipe(0.04, 32, decay=0.9), Recipe(0.04, 32, epochs=2), Recipe(0.04, 32, augment=True)),
)
# With the rounds that each plays.
FINALISTS = {
    FIRST: 40,
    Recipe(0.04, 32): 16,
    Recipe(0.01, 8, 0.95): 16,
    Recipe(0.02, 16): 40,
    Recipe(0.02, 16, 0.95): 40,
}
FRACTIONS = {
    Recipe(0.01, 8, 0.99, 0.25): 12,
    Recipe(0.02, 8, 0.99, 0.25): 12,
    Recipe(0.02, 16, 0.99, 0.3): 12,
    Recipe(0.04, 16, 0.99, 0.3): 40,
    Recipe(0.03, 16, 0.99, 0.5): 40,
}
SEED, SEARCH_EPOCHS = 100, 8


def search() -> Iterator[Trial]:
    return (_trial(each, round(SEARCH_EPOCHS / each.epochs)) for each in CANDIDATES)


def final() -> Iterator[Trial]:
    return (_trial(*each) for each in FINALISTS.items())


def fractions() -> Iterator[Trial]:
    """Short turns are cheap enough for all the seats."""
    return (_trial(*each, servers=10) for each in FRACTIONS.items())


def rows(run: Run) -> pd.DataFrame:
    return run.rounds[["round", "validation_accuracy", "seconds"]]


def _trial(recipe: Recipe, rounds: int, servers: int = 2) -> Trial:
    """With two servers a round has as many steps as with ten, but a fifth as many clients."""
    own = [f"training.{key}={value}" for key, value in recipe._asdict().items()]
    common = "dataset=cifar10", "dataset.test_size=10", "mechanism=random", "chain=none"
    settings = *common, *own, f"seed={SEED}", f"rounds={rounds}", f"servers={servers}"
    return Trial(recipe._asdict() | {"seed": SEED}, settings)
