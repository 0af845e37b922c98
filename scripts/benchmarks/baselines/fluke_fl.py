"""FedAvg rounds in fluke, over the same clients, model and batch size."""

import copy
import time
from collections.abc import Sequence
from itertools import pairwise

from fluke import FlukeENV
from fluke.algorithms import CentralizedFL
from fluke.client import Client
from fluke.config import OptimizerConfigurator
from fluke.data import FastDataLoader
from fluke.server import Server
from torch import nn

from benchmarks.baselines.plain import accuracy, as_tensors
from scopefl.training.jobs import Setup


def time_rounds(setup: Setup, cohorts: Sequence[Sequence[int]]) -> tuple[list[float], float]:
    """Return the seconds of each round but the first, and the last accuracy."""
    recipe, test, ends, found = setup.recipe, as_tensors(setup.data.test, setup), [], []

    class FixedCohorts(Server):
        def get_eligible_clients(self, _share: float) -> list[Client]:
            return [self.clients[client] for client in cohorts[len(ends)]]

        def aggregate(self, *given: object) -> None:
            super().aggregate(*given)
            found.append(accuracy(self.model, *test))
            ends.append(time.perf_counter())

    optimizer = OptimizerConfigurator({"name": "Adam", "lr": recipe.learning_rate})
    clients = [
        Client(
            client,
            FastDataLoader(
                *as_tensors(setup.data.train[share], setup),
                num_labels=setup.data.classes,
                batch_size=recipe.batch_size,
                shuffle=True,
            ),
            None,
            optimizer,
            nn.CrossEntropyLoss(),
            local_epochs=int(recipe.epochs),
            persistency=False,  # A new optimiser in each round, as the others have.
        )
        for client, share in enumerate(setup.shares)
    ]
    server = FixedCohorts(copy.deepcopy(setup.model), None, clients, weighted=True)
    FlukeENV().set_eval_cfg(server=False)
    federation = CentralizedFL(len(clients), None, {}, clients=clients, server=server)
    federation.run(len(cohorts), len(cohorts[0]) / len(clients))
    return [end - start for start, end in pairwise(ends)], found[-1]
