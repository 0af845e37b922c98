"""What a client's algorithm is given, and what its part at the top server is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.methods.local_optimizer import LocalOptimizer
from scopefl.methods.memory import Memory
from scopefl.methods.recipe import Recipe
from scopefl.models.fast.network import Network
from scopefl.models.task import task_of
from scopefl.models.weights import Weights


@dataclass(frozen=True, repr=False)
class Local:
    """One client's training, in one round or edge round. An algorithm trains ``model`` in place.

    Attributes:
        model: the network, with the weights that the client was sent, set to train.
        optimizer: a new one as ``training`` describes it, with ``zero_grad()`` and ``step()``. Its
            step applies the weight decay, the clipping and the proximal term too.
        training: the ``training`` keys as attributes, such as ``momentum``.
        round: from 1.
        edge_round: from 1 within it, up to ``training.edge_rounds``.
        client: its number. A stand-in, such as an aggregator's reference, has None, and no
            ``memory`` or ``received``.
        inputs: the client's data as the model takes it, spoilt as its behaviour may have it.
        labels: those of the inputs.
        classes: how many there are, also if this client lacks some. It is 1 in regression.
        sizes: every client's number of examples.
        memory: this client's own dict, which lasts across rounds and resumes. A round in which
            its update does not count leaves it as it was.
        received: the tensors that the algorithm's ``server`` last sent. They are empty at first,
            and stay the same through a round's edge rounds.
        send: a dict to fill with tensors for that ``server``. They go with the update.
    """

    model: nn.Module
    optimizer: LocalOptimizer
    training: Recipe
    round: int
    edge_round: int
    client: int | None
    inputs: Tensor
    labels: Tensor
    classes: int
    sizes: Sequence[int]
    memory: Memory
    received: Weights
    _network: Network
    _seed: int
    send: Weights = field(default_factory=dict)
    _losses: list[Tensor] = field(default_factory=list)
    _doubled: list[Tensor] = field(default_factory=list)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this run, turn and client. PyTorch's own is seeded too."""
        return np.random.default_rng(self._seed)

    @cached_property
    def parameters(self) -> dict[str, nn.Parameter]:
        """Those of ``model`` that are trained, by name."""
        return {name: each for name, each in self.model.named_parameters() if each.requires_grad}

    @property
    def learning_rate(self) -> float:
        """The rate of this round, after the decay and the schedule."""
        return self.training.rate(self.round)

    def batches(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Yield the inputs and labels of each step in all epochs, shuffled and augmented."""
        for seen, batches in self.training.shuffled(self.inputs):
            seen = self._network.arrange(seen)
            for rows in batches:
                # Batch norm refuses a batch of one. One example twice has the same mean gradient.
                batch = rows.repeat(2) if len(rows) == 1 else rows
                labels = self.labels[batch]
                self._doubled[:] = [labels] * (len(rows) == 1)
                yield seen[batch], labels

    def loss(self, inputs: Tensor, labels: Tensor, outputs: Tensor | None = None) -> Tensor:
        """Run the model, record each example's loss for the selectors, and return the mean.

        Args:
            inputs: a batch.
            labels: those of the batch.
            outputs: logits to take in place of the model's, if you have computed your own.
        """
        with self._network.computing(self.training.bfloat16):
            outputs = self.model(inputs) if outputs is None else outputs
            each = self._each_loss(outputs, labels)
        is_doubled = any(labels is known for known in self._doubled)
        self._losses.append(each.detach().expand(len(labels))[: 1 if is_doubled else None])
        # Squared errors are divided by the target's variance, so that one rate suits any unit.
        is_scaled = self.training.variance != 1 and not self.training.loss
        return each.mean() / self.training.variance if is_scaled else each.mean()

    def _each_loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        if not (loss := self.training.loss):
            return task_of(labels).each_loss(outputs, labels)
        each = loss(outputs.to(torch.promote_types(outputs.dtype, torch.float32)), labels)
        if not isinstance(each, Tensor) or each.shape not in ((), labels.shape):
            found = f"shape {tuple(each.shape)}" if isinstance(each, Tensor) else repr(each)
            raise InputError(
                f"the loss {loss.name} must return a tensor with each example's loss, or with "
                f"their mean, but it returned {found:.60}"
            )
        return each


@dataclass(frozen=True, repr=False)
class Extras:
    """What an algorithm's ``server`` is given, after each round in which an update counted.

    Attributes:
        round: from 1.
        received: the mean by size of what those clients sent. A client that sent nothing counts
            as zeros, and with several edge rounds each client's tensors are summed.
        share: the part of all clients' examples that those clients hold.
        update: the combined update of the parameters, before the server optimiser. Change it in
            place to move the model otherwise.
        send: the tensors that every client gets with the model. They stay until you change them.
        memory: a dict of the server's own, which lasts across rounds and resumes.
        weights: a copy of the parameters that the clients started from.
        rng: a generator for this run and round.
    """

    round: int
    received: Weights
    share: float
    update: Weights
    send: Weights
    memory: Memory
    weights: Weights
    rng: np.random.Generator
