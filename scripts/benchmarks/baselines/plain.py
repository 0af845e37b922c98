"""A round in plain PyTorch: one client after another, on the default threads.

It shares only its inputs and seeds with scopefl, so the tests also use it as a second opinion.
"""

import copy
import math
from collections.abc import Sequence
from functools import cache

import torch
from torch import Tensor, nn

from scopefl.contribution import shapley_values
from scopefl.data.examples import Examples
from scopefl.system.seeding import derive
from scopefl.training.jobs import Setup

State = dict[str, Tensor]


def as_tensors(images: Examples, setup: Setup) -> tuple[Tensor, Tensor]:
    mean, std = (torch.tensor(v).view(-1, 1, 1) for v in (setup.data.mean, setup.data.std))
    return (torch.tensor(images.inputs).float() - mean) / std, torch.tensor(images.labels)


@torch.no_grad()
def accuracy(model: nn.Module, inputs: Tensor, labels: Tensor) -> float:
    model.eval()
    predicted = torch.cat([model(batch).argmax(1) for batch in inputs.split(256)])
    return int((predicted == labels).sum()) / len(labels)


class PlainFederation:
    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.model = copy.deepcopy(setup.model)
        self.state: State = copy.deepcopy(self.model.state_dict())
        self.clients = [as_tensors(setup.data.train[share], setup) for share in setup.shares]
        self.validation = as_tensors(setup.data.validation, setup)
        self.test = as_tensors(setup.data.test, setup)

    def run_round(
        self, number: int, groups: Sequence[Sequence[int]], shapley: bool
    ) -> tuple[float, dict[int, float]]:
        """Run a round, and return the test accuracy and the contributions."""
        trained = {client: self._train(client, number) for group in groups for client in group}

        @cache
        def utility(coalition: frozenset[int]) -> float:
            members = {client: trained[client] for client in sorted(coalition)}
            self.model.load_state_dict(self._average(members) if members else self.state)
            return accuracy(self.model, *self.validation)

        values: dict[int, float] = {}
        for group in groups if shapley else ():
            values |= shapley_values(group, utility)
        self.state = self._average(trained)
        self.model.load_state_dict(self.state)
        return accuracy(self.model, *self.test), values

    def _train(self, client: int, number: int) -> State:
        recipe, model, (inputs, labels) = self.setup.recipe, self.model, self.clients[client]
        torch.manual_seed(derive(self.setup.seed, "training", number, client))
        model.load_state_dict(self.state)
        model.train()
        rate = recipe.learning_rate * recipe.decay ** (number - 1)
        optimizer = (
            torch.optim.Adam(model.parameters(), rate)
            if recipe.optimizer == "adam"
            else torch.optim.SGD(model.parameters(), rate, recipe.momentum)
        )
        for epoch in range(math.ceil(recipe.epochs)):
            batches = torch.randperm(len(labels)).split(recipe.batch_size)
            for batch in batches[: max(1, round((recipe.epochs - epoch) * len(batches)))]:
                optimizer.zero_grad()
                nn.functional.cross_entropy(model(inputs[batch]), labels[batch]).backward()
                optimizer.step()
        return copy.deepcopy(model.state_dict())

    def _average(self, states: dict[int, State]) -> State:
        total = sum(map(self.setup.size, states))
        return {
            name: sum(self.setup.size(c) / total * state[name] for c, state in states.items())
            for name in self.state
        }
