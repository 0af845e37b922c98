"""What a behaviour is given, and the check on what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from scopefl.data.examples import Data, Examples
from scopefl.errors import InputError
from scopefl.methods.logs import LogsAtClient
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.frozen import twin
from scopefl.models.weights import Weights, checked_like, copied
from scopefl.system.seeding import stream


@dataclass(frozen=True)
class Turn(LogsAtClient):
    """What a behaviour is given when its client is selected. There is a turn in each edge round.

    Attributes:
        client: its number.
        round: from 1.
        edge_round: from 1 within the round.
        seed: the run's.
        memory: this client's own dict, which lasts across rounds and resumes.
        examples: the client's examples as the dataset has them.
        data: the dataset, which knows how they are scaled.
        parameters: the names of the tensors that are trained. Batch-norm statistics are not.
        position: its place among the clients with the same behaviour, from 0.
    """

    client: int
    round: int
    edge_round: int
    seed: int
    memory: Memory = field(repr=False)
    examples: Examples = field(repr=False)
    data: Data = field(repr=False)
    _weights: Weights = field(repr=False)
    _history: tuple[Weights, ...] = field(repr=False)
    _train: Callable[[Tensor, Tensor], Weights] = field(repr=False)
    parameters: tuple[str, ...] = field(default=(), repr=False)
    position: int = 0
    _personal: Callable[[], Weights] = field(default=dict, repr=False)
    _accomplices: Callable[[], dict[int, Weights]] = field(default=dict, repr=False)
    _network: nn.Module = field(default_factory=nn.Module, repr=False)
    _watch: Callable[[nn.Module], object] = field(default=id, repr=False)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this run, turn and client."""
        return stream(self.seed, "turn", self.round, self.edge_round, self.client)

    @cached_property
    def weights(self) -> Weights:
        """A copy of the model that the client was sent, which lacks any personal tensors."""
        return copied(self._weights)

    @cached_property
    def model(self) -> nn.Module:
        """A new network with those weights and the client's personal ones, set to predict."""
        model = twin(self._network)
        model.load_state_dict(self._weights | self._personal())
        self._watch(model)
        return model.eval()

    @cached_property
    def history(self) -> tuple[Weights, ...]:
        """Copies of the latest global updates, newest first, for a behaviour with that trait."""
        return tuple(map(copied, self._history))

    @cached_property
    def inputs(self) -> Tensor:
        """The client's inputs, as the model takes them."""
        return self.data.standardise(self.examples)

    @cached_property
    def labels(self) -> Tensor:
        """The labels of the client's inputs."""
        return torch.tensor(self.examples.labels)

    def train(
        self, inputs: Tensor | ArrayLike | None = None, labels: Tensor | ArrayLike | None = None
    ) -> Weights:
        """Run the local training algorithm, from the model that the client was sent.

        Args:
            inputs: what to train on in place of the client's inputs.
            labels: what to train on in place of the client's labels.

        Returns:
            The update: the trained ``state_dict`` minus the one that was sent.
        """
        x = self.inputs if inputs is None else torch.as_tensor(inputs)
        y = self.labels if labels is None else torch.as_tensor(labels)
        if not y.numel() or y.ndim != 1 or x.shape != (len(y), *self.inputs.shape[1:]):
            raise InputError(
                f"turn.train takes inputs like the client's {tuple(self.inputs.shape)} and a label "
                f"for each, but got shapes {tuple(x.shape)} and {tuple(y.shape)}"
            )
        has_classes = not self.data.target
        if has_classes and (y.is_floating_point() or y.min() < 0 or y.max() >= self.data.classes):
            raise InputError(f"turn.train takes whole labels from 0 to {self.data.classes - 1}")
        if x.is_floating_point() and not self.inputs.is_floating_point():
            raise InputError("turn.train got fractions as inputs, but this data is tokens")
        return self._train(x.to(self.inputs.dtype), y.to(self.labels.dtype))

    def accomplices(self) -> dict[int, Weights]:
        """Compute what attackers know if they pool their data.

        Returns:
            The honest update of every client with this behaviour, selected or not, by client. This
            client is among them.
        """
        return {client: copied(update) for client, update in self._accomplices().items()}


def apply_behaviour(behaviour: Method, turn: Turn) -> Weights | None:
    """Run a behaviour, and return a checked copy of its update, or None if it sends nothing."""
    update, model = behaviour(turn), turn._weights
    if update is None:
        return None
    demand = f"the behaviour {behaviour.name} must return None or an update like turn.train()'s"
    return checked_like(update, model, demand)


def check_class(option: str, number: int, data: Data) -> None:
    """Refuse a behaviour's option that names a class which the data does not have."""
    if number >= data.classes:
        raise InputError(
            f"scenario.{option}={number} is no class of this data; use 0 to {data.classes - 1}"
        )


def goal_of(behaviour: Method, data: Data) -> tuple[Tensor, Tensor]:
    """Return the inputs on which a behaviour wants to fool the model, and the labels it wants."""
    goal = behaviour.call_hook("goal", data)
    demand = f"the goal of {behaviour.name} must return (inputs, labels), as turn.train takes them"
    try:
        inputs, labels = map(torch.as_tensor, goal)
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{demand}, but it returned {goal!r:.60}") from None
    like = data.standardise(data.train[:1])
    if labels.ndim != 1 or inputs.shape != (len(labels), *like.shape[1:]):
        shapes = f"{tuple(inputs.shape)} and {tuple(labels.shape)}"
        raise InputError(f"{demand}, but their shapes are {shapes}")
    if not len(labels):
        raise InputError(
            f"the test set has no example on which {behaviour.name} could succeed; "
            "raise dataset.test_size, or aim at another class"
        )
    return inputs.to(like.dtype), labels
