"""The training runs that the paper's figures need. Each is a study file in ``plans/``."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from scopefl.study import Study


class Method(NamedTuple):
    mechanism: str
    contribution: str


@dataclass(frozen=True)
class Plan:
    """A study in one world. Its table is ``NAME.csv``."""

    name: str
    design: Study

    @property
    def dataset(self) -> str:
        return self.design.base["dataset"]

    @property
    def methods(self) -> tuple[Method, ...]:
        return tuple(Method(**each) for each in self.design.methods.values())

    @property
    def subset(self) -> bool:
        """Whether the study trains on only a part of its dataset."""
        return bool({"experiment", "dataset.train_size"} & self.design.base.keys())

    @property
    def title(self) -> str:
        return DATASETS[self.dataset] + (", a subset" if self.subset else "")

    def changed(self, **fields: object) -> "Plan":
        return replace(self, design=self.design.changed(**fields))


DATASETS = {
    "mnist": "MNIST",
    "fashion_mnist": "Fashion-MNIST",
    "cifar10": "CIFAR-10",
    "digits": "Digits",
}
STUDIES = tuple(
    Plan(name, Study.load(Path(__file__).parent / f"plans/{name}.yaml"))
    for name in ("mnist", "fashion_mnist", "crossed", "cifar10_subset", "cifar10_full")
)
METHODS, CROSSED = STUDIES[0].methods, STUDIES[2].methods
MECHANISMS, MEASURES = (tuple(dict.fromkeys(names)) for names in zip(*CROSSED, strict=True))
SERIAL = "serial_dictatorship"

_SMALL = {"dataset": "digits", "training.epochs": 2, "chain": "none"}
QUICK_STUDIES = (
    Plan("digits", STUDIES[0].design).changed(base=_SMALL | {"rounds": 6}),
    STUDIES[2].changed(base=_SMALL | {"rounds": 2}, seeds=[0, 1]),
)
