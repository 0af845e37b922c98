"""What a local training algorithm and its part at the global server are given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.methods.local_training import LocalOptimizer, Recipe, WorkCounter
from scopefl.methods.logs import Logs, LogsAtClient
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.fast.network import Network
from scopefl.models.frozen import guarding
from scopefl.models.metrics import task_of
from scopefl.models.weights import Weights, as_extras, checked_like, is_finite


@dataclass(frozen=True, repr=False)
class Local(LogsAtClient):
    """What an algorithm is given for one client's training. It trains ``model`` in place.

    Attributes:
        model: the network, with the weights that the client was sent, set to train.
        optimizer: a new ``torch.optim.Optimizer`` as ``training`` describes it, which a scheduler
            or Opacus can take. Its step applies the clipping and the proximal term too.
        training: the ``training`` keys as attributes, such as ``momentum``.
        round: from 1.
        edge_round: from 1 within it, up to ``training.edge_rounds``.
        client: its number. A stand-in, such as an aggregator's reference, has None, and no
            ``memory`` or ``received``.
        inputs: the client's data as the model takes it, poisoned if its behaviour does that.
        labels: those of the inputs.
        classes: how many there are, also if this client lacks some. It is 1 in regression.
        sizes: every client's number of examples.
        personal: the names of the tensors that stay with the client. ``model`` has its own.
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
    personal: tuple[str, ...] = ()
    send: Weights = field(default_factory=dict)
    # What `loss` has recorded, and the labels of the batches that hold one example twice.
    _losses: list[Tensor] = field(default_factory=list)
    _doubled: list[Tensor] = field(default_factory=list)
    _work: WorkCounter = field(default_factory=WorkCounter)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this run, turn and client. PyTorch's own is seeded too."""
        return np.random.default_rng(self._seed)

    @cached_property
    def parameters(self) -> dict[str, nn.Parameter]:
        """The parameters of ``model`` that are trained, by name."""
        return {name: each for name, each in self.model.named_parameters() if each.requires_grad}

    @cached_property
    def shared(self) -> dict[str, nn.Parameter]:
        """Those of ``parameters`` whose change is sent, which is all but the personal ones."""
        return {name: each for name, each in self.parameters.items() if name not in self.personal}

    @property
    def learning_rate(self) -> float:
        """The rate of this round, after the decay and the schedule."""
        return self.training.rate(self.round)

    def batches(self) -> Iterator[tuple[Tensor, Tensor]]:
        """Iterate over the client's data for all epochs, shuffled and augmented.

        Yields:
            The inputs and the labels of each step.
        """
        for epoch_inputs, batches in self.training.shuffled(self.inputs):
            epoch_inputs = self._network.arrange(epoch_inputs)
            for rows in batches:
                self._doubled.clear()
                self._work.count_batch(len(rows))
                if len(rows) > 1:
                    yield epoch_inputs[rows], self.labels[rows]
                    continue
                # Batch norm refuses a batch of one. One example twice has the same mean gradient.
                twice = rows.repeat(2)
                self._doubled.append(self.labels[twice])
                yield epoch_inputs[twice], self._doubled[0]

    def loss(self, inputs: Tensor, labels: Tensor, outputs: Tensor | None = None) -> Tensor:
        """Run the model, record each example's loss for the selectors, and return the mean.

        Args:
            inputs: a batch.
            labels: those of the batch.
            outputs: logits to take in place of the model's, if you have computed your own.

        Returns:
            The batch's mean loss, to call ``backward()`` on.
        """
        with self._network.computing(self.training.bfloat16):
            outputs = self.model(inputs) if outputs is None else outputs
            each = self._each_loss(outputs, labels)
        recorded = each.detach().expand(len(labels))
        is_doubled = any(labels is doubled for doubled in self._doubled)
        self._losses.append(recorded[:1] if is_doubled else recorded)
        self._work.count_loss(len(self._losses[-1]))
        # Squared errors are divided by the target's variance, so that one rate suits any unit.
        is_scaled = self.training.variance != 1 and not self.training.loss
        return each.mean() / self.training.variance if is_scaled else each.mean()

    def _each_loss(self, outputs: Tensor, labels: Tensor) -> Tensor:
        """Return each example's loss, or their mean if that is what the user's loss gives."""
        loss = self.training.loss
        if not loss:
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
class Extras(Logs):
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


def apply_algorithm(algorithm: Method, local: Local) -> None:
    """Run an algorithm, and refuse work of its that would be lost."""
    with (
        guarding(local.model, f"training by the algorithm {algorithm.name}"),
        local._work.watching(local.model),
    ):
        returned = algorithm(local)
    if isinstance(returned, dict | nn.Module):
        raise InputError(
            f"the algorithm {algorithm.name} returns a model or an update, which would be lost; "
            "train local.model in place, and return nothing"
        )
    if local.send and not algorithm.traits.server:
        raise InputError(
            f"the algorithm {algorithm.name} fills local.send, but has no part at the server to "
            "receive it; add one with @scopefl.Traits(server=...)"
        )


def apply_algorithm_server(algorithm: Method, extras: Extras) -> tuple[Weights, Weights]:
    """Run an algorithm's part at the global server, and check what it has done.

    Returns:
        The update of the parameters, and the tensors to send to the clients.
    """
    about, before = f"the server of the algorithm {algorithm.name}", dict(extras.update)
    if algorithm.call_hook("server", extras) is not None:
        raise InputError(f"what {about} returns would be lost; change extras.send or extras.update")
    update = checked_like(extras.update, before, f"{about} must keep the form of extras.update")
    broadcast = as_extras(extras.send, about)
    if not (is_finite(update) and is_finite(broadcast)):
        raise InputError(f"{about} made NaN or infinity in round {extras.round}")
    return update, broadcast
