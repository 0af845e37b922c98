"""The training runs that the paper's figures need."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple


class Method(NamedTuple):
    mechanism: str
    contribution: str


DATASETS = {
    "mnist": "MNIST",
    "fashion_mnist": "Fashion-MNIST",
    "cifar10": "CIFAR-10",
    "digits": "Digits",
}

METHODS = (
    Method("ttc", "shapley"),
    Method("da", "shapley"),
    Method("ias", "influence"),
    Method("maaim", "learning_quality"),
    Method("random", "none"),
)
MECHANISMS = ("ttc", "da", "ias")
SERIAL = "serial_dictatorship"
MEASURES = ("shapley", "influence", "learning_quality")
CROSSED = tuple(Method(*pair) for pair in product(MECHANISMS, MEASURES))


@dataclass(frozen=True)
class Study:
    """A comparison of methods under the same ``overrides``. Its table is ``NAME.csv``."""

    name: str
    dataset: str
    overrides: tuple[str, ...] = ()
    methods: Sequence[Method] = METHODS
    seeds: Sequence[int] = (0, 1, 2)
    subset: bool = False

    @property
    def title(self) -> str:
        return DATASETS[self.dataset] + (", a subset" if self.subset else "")


STUDIES = (
    Study("mnist", "mnist"),
    Study("fashion_mnist", "fashion_mnist"),
    Study("crossed", "fashion_mnist", ("experiment=fashion_subset",), CROSSED, subset=True),
    Study(
        "cifar10_subset",
        "cifar10",
        ("dataset.train_size=10000", "dataset.validation_size=500"),
        seeds=(0,),
        subset=True,
    ),
    Study("cifar10_full", "cifar10", methods=(METHODS[0], METHODS[-1]), seeds=(0,)),
)

QUICK_STUDIES = (
    Study("digits", "digits", ("rounds=6", "training.epochs=2")),
    Study("crossed", "digits", ("rounds=2", "training.epochs=2"), CROSSED, seeds=(0, 1)),
)
