"""FedAvg rounds in Apple's pfl, over the same clients, model and batch size."""

import copy
import time
from collections.abc import Sequence
from itertools import chain, pairwise

import torch
from pfl.aggregate.simulate import SimulatedBackend
from pfl.aggregate.weighting import WeightByDatapoints
from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
from pfl.callback.base import TrainingProcessCallback
from pfl.data import FederatedDataset
from pfl.data.dataset import Dataset
from pfl.hyperparam import NNEvalHyperParams, NNTrainHyperParams
from pfl.metrics import Metrics, Weighted
from pfl.model.pytorch import PyTorchModel
from torch import Tensor, nn

from benchmarks.baselines.plain import accuracy, as_tensors
from scopefl.training.jobs import Setup


class _Classifier(nn.Module):
    def __init__(self, network: nn.Module) -> None:
        super().__init__()
        self.network = network

    def loss(self, inputs: Tensor, labels: Tensor) -> Tensor:
        self.network.train()
        return nn.functional.cross_entropy(self.network(inputs), labels.long())

    def metrics(self, inputs: Tensor, labels: Tensor) -> dict[str, Weighted]:
        return {"accuracy": Weighted.from_unweighted(accuracy(self.network, inputs, labels))}


class _TestAndTime(TrainingProcessCallback):
    def __init__(self, network: nn.Module, test: tuple[Tensor, Tensor]) -> None:
        self.network, self.test = network, test
        self.ends: list[float] = []
        self.accuracy = 0.0

    def after_central_iteration(self, *_: object, **__: object) -> tuple[bool, Metrics]:
        self.accuracy = accuracy(self.network, *self.test)
        self.ends.append(time.perf_counter())
        return False, Metrics()


def time_rounds(setup: Setup, cohorts: Sequence[Sequence[int]]) -> tuple[list[float], float]:
    """Return the seconds of each round but the first, and the last accuracy."""
    model = _Classifier(copy.deepcopy(setup.model))
    shares = [as_tensors(setup.data.train[share], setup) for share in setup.shares]
    turns = chain.from_iterable(cohorts)
    clients = FederatedDataset(lambda client: Dataset(shares[client]), lambda: next(turns, 0))
    clock = _TestAndTime(model.network, as_tensors(setup.data.test, setup))
    FederatedAveraging().run(
        NNAlgorithmParams(len(cohorts), len(cohorts), len(cohorts[0]), val_cohort_size=0),
        SimulatedBackend(clients, clients, postprocessors=[WeightByDatapoints()]),
        PyTorchModel(model, torch.optim.Adam, torch.optim.SGD(model.parameters(), lr=1.0)),
        NNTrainHyperParams(
            local_num_epochs=int(setup.recipe.epochs),
            local_learning_rate=setup.recipe.learning_rate,
            local_batch_size=setup.recipe.batch_size,
        ),
        NNEvalHyperParams(local_batch_size=256),
        callbacks=[clock],
        send_metrics_to_platform=False,
    )
    return [end - start for start, end in pairwise(clock.ends)], clock.accuracy
