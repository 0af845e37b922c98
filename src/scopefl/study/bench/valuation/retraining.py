"""The ground truth: federated retraining of all 256 coalitions of a game, side by side.

A client draws the same batches whoever else trains. So the batches are recorded from the run's own
code, and a client then takes its SGD steps on the perceptrons of all its 128 coalitions at once.
That is about eight times as fast as 255 runs, and the tests compare it with real ones.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import torch
from torch import Tensor
from torch.nn import functional

from scopefl.contribution import shapley_values
from scopefl.models.hardware import isolated
from scopefl.models.weights import weights_of
from scopefl.study.bench.tracks import read_jsonl
from scopefl.study.bench.valuation.games import (
    CLIENTS,
    TEST_SIZE,
    Game,
    record_training,
    reshuffled,
)
from scopefl.training.jobs import Setup

TRUTH_FILE = Path(__file__).with_name("truth.jsonl")

_Batches = list[tuple[Tensor, Tensor]]


@dataclass(frozen=True)
class Truth:
    """What retraining gave in one game.

    Attributes:
        data: the fingerprint of the game's examples.
        tested: the size of its test set.
        correct: how many test examples each coalition's model gets right. Bit ``i`` of a position
            says whether client ``i`` is in the coalition.
        reshuffled: the same, if the clients draw other batches from the same examples.
    """

    setting: str
    seed: int
    data: str
    correct: list[int]
    reshuffled: list[int]
    tested: int = TEST_SIZE

    @property
    def game(self) -> Game:
        """The game that it is of."""
        return Game(self.setting, self.seed)

    def accuracy(self, coalition: Iterable[int]) -> float:
        """Return the test accuracy of a coalition that trained alone."""
        return self.correct[sum(1 << client for client in coalition)] / self.tested

    def values(self) -> list[float]:
        """Return each client's Shapley value for that accuracy."""
        return list(shapley_values(CLIENTS, self.accuracy).values())

    def reshuffled_values(self) -> list[float]:
        """Return the values under the other batches, which show how much of them is luck."""
        return replace(self, correct=self.reshuffled).values()


def read_truth() -> dict[Game, Truth]:
    """Read the shipped ground truth of each game."""
    return {truth.game: truth for truth in read_jsonl(TRUTH_FILE, Truth)}


def retrain_game(game: Game, setup: Setup) -> Truth:
    """Retrain every coalition of a game, under both orders of the batches."""
    return Truth(
        *game,
        data=setup.data.fingerprint(),
        correct=retrain_coalitions(setup),
        reshuffled=retrain_coalitions(reshuffled(setup)),
        tested=len(setup.data.test),
    )


def retrain_coalitions(setup: Setup) -> list[int]:
    """Return how many test examples each coalition gets right after FedAvg among its members."""
    clients = len(setup.shares)
    is_member = torch.arange(2**clients)[:, None] >> torch.arange(clients) & 1
    sizes = is_member * torch.tensor(setup.sizes)
    shares = sizes / sizes.sum(dim=1, keepdim=True).clamp(min=1)
    # Each layer is coalitions x outputs x inputs, with the bias as the weight of a last input of 1.
    weight1, bias1, weight2, bias2 = weights_of(setup.model).values()
    first = torch.column_stack([weight1, bias1]).repeat(2**clients, 1, 1)
    second = torch.column_stack([weight2, bias2]).repeat(2**clients, 1, 1)

    with isolated(torch.device("cpu")):
        for batches in record_training(setup, lambda local: list(local.batches())):
            next_first, next_second = first.clone(), second.clone()
            for client, own_batches in enumerate(batches):
                own = is_member[:, client].nonzero().flatten()
                changes = _train(first[own], second[own], own_batches, setup.recipe.learning_rate)
                for layer, change in zip((next_first, next_second), changes, strict=True):
                    layer.index_add_(0, own, change.mul_(shares[own, client, None, None]))
            first, second = next_first, next_second
        inputs = _with_ones(setup.data.standardise(setup.data.test))
        labels = torch.tensor(setup.data.test.labels)
        return [
            int((_logits(hidden @ inputs.T, output).argmax(dim=0) == labels).sum())
            for hidden, output in zip(first, second, strict=True)
        ]


def _train(first: Tensor, second: Tensor, batches: _Batches, rate: float) -> tuple[Tensor, Tensor]:
    """Take an SGD step for each batch on many perceptrons, and return each layer's change.

    A step adds multiples of the batch's inputs to the first layer's rows. What that does to a later
    batch follows from the products of the inputs, so the large layer is read and written only once.
    """
    inputs = _with_ones(torch.cat([batch for batch, _ in batches]))
    products, before = inputs @ inputs.T, first @ inputs.T
    multiples, trained = torch.zeros_like(before), second.clone().requires_grad_()
    done = 0
    for _, labels in batches:
        rows = slice(done, done + len(labels))
        hidden = (before[..., rows] + multiples @ products[:, rows]).requires_grad_()
        losses = functional.cross_entropy(
            _logits(hidden, trained), labels.expand(len(first), -1), reduction="none"
        )
        by_hidden, by_second = torch.autograd.grad(losses.mean(dim=1).sum(), (hidden, trained))
        multiples[..., rows] = -rate * by_hidden
        trained.data -= rate * by_second
        done = rows.stop
    return multiples @ inputs, trained.detach() - second


def _logits(hidden: Tensor, second: Tensor) -> Tensor:
    """Return classes x examples, given the first layer's outputs as units x examples."""
    return second[..., :-1] @ hidden.relu() + second[..., -1:]


def _with_ones(inputs: Tensor) -> Tensor:
    return functional.pad(inputs.flatten(1), (0, 1), value=1.0)
