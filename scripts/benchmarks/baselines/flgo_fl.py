"""FedAvg rounds in FLGo, over the same clients, model and batch size."""

import copy
import json
import sys
import tempfile
import time
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from types import ModuleType, SimpleNamespace
from unittest import mock

import flgo
from flgo.algorithm.fedbase import BasicClient, BasicServer
from flgo.benchmark.base import BasicTaskPipe
from flgo.benchmark.toolkits.cv.classification import GeneralCalculator
from flgo.utils.fmodule import FModule
from torch import Tensor, nn
from torch.utils.data import TensorDataset

from benchmarks.baselines.plain import accuracy, as_tensors
from scopefl.training.jobs import Setup


def time_rounds(setup: Setup, cohorts: Sequence[Sequence[int]]) -> tuple[list[float], float]:
    """Return the seconds of each round but the first, and the last accuracy."""
    recipe, test, ends, found = setup.recipe, as_tensors(setup.data.test, setup), [], []
    shares = {
        str(client): {"train": TensorDataset(*as_tensors(setup.data.train[share], setup))}
        for client, share in enumerate(setup.shares)
    }

    class Classifier(FModule):
        def __init__(self) -> None:
            super().__init__()
            self.network: nn.Module = copy.deepcopy(setup.model)

        def forward(self, inputs: Tensor) -> Tensor:
            return self.network(inputs)

    class Pipe(BasicTaskPipe):
        def load_data(self, _option: object) -> dict[str, dict[str, TensorDataset]]:
            return {"server": {}, **shares}

    class FixedCohorts(BasicServer):
        def sample(self) -> list[int]:
            return list(cohorts[len(ends)])

        def iterate(self) -> bool:
            super().iterate()
            found.append(accuracy(self.model, *test))
            ends.append(time.perf_counter())
            return True

    def give_model(party: object) -> None:
        if isinstance(party, FixedCohorts):
            party.model = Classifier()

    # FLGo finds a task's parts by importing NAME.core, which a folder's files name.
    core = ModuleType("same_work.core")
    core.TaskPipe, core.TaskCalculator = Pipe, GeneralCalculator
    algorithm = SimpleNamespace(__name__="fedavg", Server=FixedCohorts, Client=BasicClient)
    model = SimpleNamespace(__name__="same", init_global_module=give_model)
    options = {"num_rounds": len(cohorts), "num_epochs": int(recipe.epochs), "optimizer": "Adam"}
    options |= {"learning_rate": recipe.learning_rate, "batch_size": recipe.batch_size}
    options |= {"eval_interval": 0, "no_log_console": True, "no_tqdm": True}
    with (
        tempfile.TemporaryDirectory() as task,
        mock.patch.dict(sys.modules, {core.__name__: core}),
        mock.patch.object(sys, "argv", sys.argv[:1]),
    ):
        Path(task, "info").write_text(json.dumps({"benchmark": "same_work"}))
        Path(task, "data.json").write_text(json.dumps({"client_names": list(shares)}))
        for folder in ("log", "record"):
            Path(task, folder).mkdir()
        flgo.init(task, algorithm, options, model).run()
    return [end - start for start, end in pairwise(ends)], found[-1]
