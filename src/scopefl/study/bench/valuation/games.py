"""The track's games: eight clients in a setting under a seed, trained as a run trains them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from scopefl.config.arguments import new_config
from scopefl.methods.algorithms.interface import Local
from scopefl.methods.behaviours.interface import Turn
from scopefl.methods.behaviours.noisy_data import noisy_data
from scopefl.methods.traits import Method
from scopefl.models.weights import Weights, weights_of
from scopefl.simulation.world.building import build_world
from scopefl.system.seeding import derive
from scopefl.training.executors.local import InProcessExecutor
from scopefl.training.global_server import CollectedUpdates, GlobalServer
from scopefl.training.jobs import Setup
from scopefl.training.state import GlobalModel
from scopefl.training.worker import Worker

CLIENTS = tuple(range(8))
ROUNDS = 10
SEEDS = (0, 1, 2, 3, 4)
TEST_SIZE = 4000

_LABEL_NOISE = [0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
_INPUT_NOISE = [0.0, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 3.5]

BASE: dict[str, Any] = {
    "dataset": "fashion_mnist",
    "dataset.train_size": 1280,
    "dataset.validation_size": 500,
    "dataset.test_size": TEST_SIZE,
    "partition": "iid",
    "model": "scopefl.study.bench.worlds:perceptron",
    "training.optimizer": "sgd",
    "training.learning_rate": 0.1,
    "clients": len(CLIENTS),
    "servers": 1,
    "capacity": len(CLIENTS),
    "rounds": ROUNDS,
    "mechanism": "random",
    "chain": "none",
    "device": "cpu",
}
SETTINGS: dict[str, dict[str, Any]] = {
    "equal": {},
    "sizes": {"partition": "sizes", "partition.shares": [1, 2, 3, 4, 5, 7, 8, 10]},
    "skewed": {"partition": "dirichlet", "partition.alpha": 0.3},
    "label noise": {
        "scenario": "label_noise",
        "scenario.fraction": 1,
        "scenario.rate": _LABEL_NOISE,
    },
    "input noise": {"scenario": f"{__name__}:graded_input_noise", "scenario.fraction": 1},
}
NOISE_LEVELS = {"label noise": _LABEL_NOISE, "input noise": _INPUT_NOISE}

_T = TypeVar("_T")
Held = tuple[Tensor, Tensor]
"""The inputs and the labels that a client trains on."""


class Game(NamedTuple):
    """A setting, and the seed of its examples, its initial model and its training."""

    setting: str
    seed: int

    def keys(self) -> dict[str, Any]:
        """Return the settings of the run that trains all eight clients."""
        return BASE | SETTINGS[self.setting] | {"seed": self.seed}

    def setup(self, given: Mapping[str, Any]) -> Setup:
        """Load the game's data and model. ``given`` may hold ``dataset.path``."""
        return build_world(new_config((), self.keys() | dict(given))).setup


def graded_input_noise(turn: Turn) -> Weights:
    """Train on inputs whose noise grows with the client's number."""
    return noisy_data(turn, _INPUT_NOISE[turn.client])


def record_training(setup: Setup, read: Callable[[Local], _T]) -> Iterator[list[_T]]:
    """Yield, for each round, what ``read`` finds in each client's training. Nothing is trained."""
    found: list[_T] = []

    def record(local: Local) -> None:
        found.append(read(local))
        local.optimizer.step()  # Without gradients it moves nothing, but a note is spared.

    federation = Federation(replace(setup, algorithm=Method("record", record, {})))
    for _ in federation.rounds([range(len(setup.shares))]):
        yield found.copy()
        found.clear()


def held_examples(setup: Setup) -> list[Held]:
    """Return what each client really trains on, which its behaviour may have made noisy."""
    return next(record_training(setup, lambda local: (local.inputs, local.labels)))


def with_clients(setup: Setup, held: Sequence[Held]) -> Setup:
    """Return a setup whose clients train on exactly these examples, whatever its seed."""
    behaviours = tuple(Method("honest", partial(_train_on, *examples), {}) for examples in held)
    shares = [np.arange(len(labels)) % len(setup.data.train) for _, labels in held]
    return replace(setup, behaviours=behaviours, shares=shares)


def reshuffled(setup: Setup) -> Setup:
    """Return the same clients, data and initial model under another seed for all else."""
    return replace(with_clients(setup, held_examples(setup)), seed=derive(setup.seed, "reshuffled"))


def _train_on(inputs: Tensor, labels: Tensor, turn: Turn) -> Weights:
    return turn.train(inputs, labels)


class _Worker(Worker):
    """A worker on which a twin draws the same batches as its original."""

    def __init__(self, setup: Setup, originals: Mapping[int, int]) -> None:
        super().__init__(setup)
        self._originals = originals

    def training_seed(self, client: int, round_number: int, edge_round: int) -> int:
        return super().training_seed(self._originals.get(client, client), round_number, edge_round)


class Federation:
    """Trains any of a game's clients together, with the global server of a real run.

    Args:
        setup: the game's data, model and methods.
        originals: for each twin, the client whose batches it draws.
    """

    def __init__(self, setup: Setup, originals: Mapping[int, int] | None = None) -> None:
        self._setup = setup
        self._server = GlobalServer(setup, InProcessExecutor(_Worker(setup, originals or {})))

    def rounds(
        self, groups: Sequence[Sequence[int]]
    ) -> Iterator[tuple[CollectedUpdates, GlobalModel]]:
        """Train with a server for each group, and yield each round's updates and new model."""
        model, scores = GlobalModel(weights_of(self._setup.model)), [1.0] * len(self._setup.shares)
        by_server = {server: list(group) for server, group in enumerate(groups) if group}
        for number in range(1, ROUNDS + 1):
            collected = self._server.collect(number, model, by_server, scores)
            model = self._server.aggregate(model, collected, scores)
            yield collected, model

    def accuracy(self, model: GlobalModel) -> float:
        """Return a model's accuracy on the test set, which no measure sees."""
        return self._server.evaluate(model, test=True).accuracy
