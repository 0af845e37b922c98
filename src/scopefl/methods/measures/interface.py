"""What a contribution measure and its review are given, and the checks on what they return."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from torch import Tensor

from scopefl.contribution import Estimate
from scopefl.errors import InputError
from scopefl.methods.logs import Logs
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.metrics import accuracy, loss, task_of
from scopefl.models.weights import Mean, Weights, as_extras, is_finite, moved

UNMEASURED = Estimate(math.nan, math.nan)


@dataclass
class Tally:
    """What one measure has asked of a group, as if it shared no predictions with another.

    Attributes:
        coalitions: those whose model it ran, on the whole validation set or on a part.
        whole: those that it ran on the whole set.
        passes: the forward passes, one for each example.
    """

    coalitions: set[frozenset[int]] = field(default_factory=set)
    whole: set[frozenset[int]] = field(default_factory=set)
    passes: int = 0


@dataclass(frozen=True)
class Group(Logs):
    """What a contribution measure is given: the updates that one server got in one round.

    A coalition's model is the global model plus the size-weighted mean of its members' updates,
    so the empty coalition is the global model. Each is run on the validation set once at most.

    Attributes:
        updates: each client's trained ``state_dict`` minus the global one.
        sizes: each client's number of examples.
        seed: for a measure that samples; it differs by run, round and server.
        history: the latest global updates, newest first, for a measure with that trait.
        parameters: the names of the tensors that are trained. Batch-norm statistics are not.
        round: from 1.
        server: the number of the edge server.
        memory: this measure's dict at this server, which lasts across rounds and resumes.
    """

    updates: Mapping[int, Weights]
    sizes: Mapping[int, int]
    seed: int
    _start: Weights = field(repr=False)
    _labels: Tensor = field(repr=False)
    _predict: Callable[..., Tensor] = field(repr=False)
    _own_loss: Callable[[int, Weights], float] = field(repr=False)
    _known: dict[frozenset[int], Tensor] = field(repr=False)
    history: tuple[Weights, ...] = field(default=(), repr=False)
    parameters: tuple[str, ...] = field(default=(), repr=False)
    round: int = 1
    server: int = 0
    memory: Memory = field(default_factory=dict, repr=False)
    _tally: Tally = field(default_factory=Tally, repr=False)
    _shortcut: Callable[[Iterable[int]], Tensor] | None = field(default=None, repr=False)

    @property
    def clients(self) -> tuple[int, ...]:
        """The numbers of the clients that delivered."""
        return tuple(self.updates)

    @property
    def labels(self) -> Tensor:
        """The labels of the validation set."""
        return self._labels.clone()

    def logits(self, coalition: Iterable[int], rows: slice | None = None) -> Tensor:
        """Run a coalition's model on the validation set.

        Args:
            coalition: some of the clients.
            rows: a slice of the examples, to run only those.

        Returns:
            The raw outputs, as examples x classes.
        """
        members = frozenset(coalition)
        if rows is None or members in self._tally.whole:
            return self._logits(members)[rows or slice(None)].clone()
        self._tally.coalitions.add(members)
        self._tally.passes += len(self._labels[rows])
        if not members and members in self._known:
            return self._known[members][rows].clone()
        return self._predict(self._model(members), rows)

    def accuracy(self, coalition: Iterable[int]) -> float:
        """Evaluate a coalition's model by its accuracy.

        Args:
            coalition: some of the clients.

        Returns:
            The share of the validation examples that it gets right.
        """
        return accuracy(self._logits(coalition), self._labels)

    def score(self, coalition: Iterable[int]) -> float:
        """Evaluate a coalition's model by the task's usual score.

        Args:
            coalition: some of the clients.

        Returns:
            Its validation accuracy, or in regression its R squared.
        """
        return task_of(self._labels).score(self._logits(coalition), self._labels)

    def loss(self, coalition: Iterable[int]) -> float:
        """Evaluate a coalition's model by its loss.

        Args:
            coalition: some of the clients.

        Returns:
            Its validation cross-entropy, or in regression its squared error over the labels'
            variance.
        """
        return loss(self._logits(coalition), self._labels) / self._unit

    def probabilities(self, coalition: Iterable[int]) -> NDArray[np.float32]:
        """Predict the validation set's classes with a coalition's model.

        Args:
            coalition: some of the clients.

        Returns:
            The probabilities, as examples x classes.
        """
        return self._logits(coalition).softmax(dim=1).nan_to_num().numpy()

    def training_loss(self, client: int) -> float:
        """Evaluate a client's trained model on the client's own examples.

        Args:
            client: its number.

        Returns:
            The loss, defined as in ``loss``.
        """
        return self._own_loss(client, self._model([client])) / self._unit

    @property
    def _unit(self) -> float:
        """What losses are divided by, so that no pay depends on the unit of a measurement."""
        return task_of(self._labels).unit(self._labels)

    def _model(self, coalition: Iterable[int]) -> Weights:
        mean = Mean((self.updates[client], self.sizes[client]) for client in sorted(coalition))
        return moved(self._start, mean.value())

    def _logits(self, coalition: Iterable[int]) -> Tensor:
        members = frozenset(coalition)
        if members not in self._tally.whole:
            self._tally.whole.add(members)
            self._tally.coalitions.add(members)
            self._tally.passes += len(self._labels)
        if members not in self._known:
            if self._shortcut and members:
                self._known[members] = self._shortcut(members)
            else:
                self._known[members] = self._predict(self._model(members))
        return self._known[members]


@dataclass(frozen=True, repr=False)
class Review(Logs):
    """What a measure's ``review`` is given: a round's delivered updates from all servers.

    Updates, the model and gradients are cut down to one random sample of the parameters, which
    stays the same through a run.

    Attributes:
        notes: by client, what the measure returned at the servers. Numbers have become tensors.
        updates: by client, in the same order.
        sizes: each client's number of examples.
        model: the global model that the round started from.
        inputs: those of the validation set.
        labels: those of the inputs.
        gradients: given inputs and labels, returns a row for each label among them: the direction
            in which the global model's loss on those inputs falls fastest.
        rng: a generator for this run and round.
        memory: a dict that lasts across rounds and resumes.
        round: from 1.
        findings: like ``memory``, but a selector and a bidding can read it as ``context.findings``.
        remarks: add a sentence for the researcher here. A run says each once.
    """

    notes: Mapping[int, Weights]
    updates: Mapping[int, Tensor]
    sizes: Mapping[int, int]
    model: Tensor
    inputs: Tensor
    labels: Tensor
    gradients: Callable[[Tensor, Tensor], Tensor]
    rng: np.random.Generator
    memory: Memory
    round: int = 1
    findings: Memory = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)

    def _logged_clients(self) -> list[int]:
        return list(self.notes)


def apply_measure(measure: Callable[[Group], Any], group: Group) -> dict[int, Estimate]:
    """Run a measure and check its answer. Clients valued at NaN or infinity are left out.

    A plain number has no standard error. A group whose values are all None was not measured.
    """
    values = measure(group)
    try:
        if all(values[client] is None for client in group.clients):
            return dict.fromkeys(group.clients, UNMEASURED)
        estimates = {client: _as_estimate(values[client]) for client in group.clients}
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the contribution measure must return {{client: number}} for the clients "
            f"{list(group.clients)}, but it returned {values!r:.200}"
        ) from error
    return {client: each for client, each in estimates.items() if math.isfinite(each.value)}


def take_notes(measure: Method, group: Group) -> dict[int, Weights]:
    """Run a measure that has a review, and return its notes, without those that are not finite."""
    notes, about = measure(group), f"the measure {measure.name}"
    if not isinstance(notes, Mapping) or not all(
        isinstance(notes.get(client), Mapping) for client in group.clients
    ):
        raise InputError(
            f"{about} has a review, so it must return notes for it, {{client: dict of tensors}}, "
            f"for the clients {list(group.clients)}"
        )
    checked = {client: as_extras(notes[client], about) for client in group.clients}
    return {client: each for client, each in checked.items() if is_finite(each)}


def apply_review(measure: Method, review: Review) -> dict[int, Estimate | str]:
    """Run a measure's review, and return each client's value, or the reason to reject it."""

    def checked(verdict: float | Estimate | str) -> Estimate | str:
        if isinstance(verdict, str):
            return verdict
        if isinstance(verdict, bool | np.bool_):
            raise TypeError("False would count as a value of 0, and not as a rejection")
        estimate = _as_estimate(verdict)
        return estimate if math.isfinite(estimate.value) else "its value is NaN or infinite"

    verdicts = measure.call_hook("review", review)
    try:
        return {client: checked(verdicts[client]) for client in review.updates}
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"the review of {measure.name} must return {{client: value, or text to reject}} for "
            f"the clients {list(review.updates)}, but it returned {verdicts!r:.200}"
        ) from error


def _as_estimate(value: float | Estimate) -> Estimate:
    number, error = value if isinstance(value, Estimate) else (value, math.nan)
    return Estimate(float(number), float(error))
