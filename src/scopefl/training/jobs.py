"""What is sent to a worker, and what comes back."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from scopefl.contribution import Estimate
from scopefl.data.client_tests import ClientTests
from scopefl.data.examples import Data, Examples
from scopefl.errors import InputError, not_private
from scopefl.methods.behaviours.honest import honest
from scopefl.methods.local_training import Recipe
from scopefl.methods.memory import unpack
from scopefl.methods.traits import Method
from scopefl.models.weights import Update, Weights, as_row
from scopefl.system.seeding import stream
from scopefl.training.privacy import DPFedAvg

_SAMPLED_PARAMETERS = 2**14


class ServerTraining(NamedTuple):
    """What the global server trains on after each average, and for how many epochs."""

    examples: Examples
    epochs: float


@dataclass(frozen=True, kw_only=True)
class Setup:
    """The data, the model and the methods of a run. Each worker is sent it once.

    Attributes:
        shares: for each client, its rows of ``data.train``.
        client_tests: the examples on which each client's own model is tested, if it is.
        personal: the initial values of the tensors that stay with each client.
        behaviours: one for each client.
        model: the network with its initial weights. Workers train copies of it.
        further_measures: those of ``also_measure``, which steer nothing.
        method_seed: for the draws of the methods that compress, value and aggregate.
        observes_work: whether edge servers estimate the work behind each update.
        fast: whether the network may be rearranged for speed.
    """

    data: Data
    shares: list[NDArray[np.int64]]
    client_tests: ClientTests | None = None
    personal: Weights = field(default_factory=dict)
    behaviours: tuple[Method, ...]
    model: nn.Module
    recipe: Recipe
    algorithm: Method
    compressor: Method
    measure: Method
    further_measures: tuple[Method, ...] = ()
    edge_aggregator: Method
    global_aggregator: Method
    server_optimizer: Method
    server_training: ServerTraining | None = None
    privacy: DPFedAvg | None
    seed: int
    method_seed: int
    device: str
    fast: bool
    observes_work: bool = False

    def size(self, client: int) -> int:
        """Return a client's number of examples."""
        return len(self.shares[client])

    def weight(self, client: int) -> int:
        """Return a client's weight in a mean: its size, which privacy caps."""
        size = self.size(client)
        return min(size, self.privacy.max_weight) if self.privacy else size

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        """Each client's number of examples."""
        return tuple(map(len, self.shares))

    def reference_passes(self, size: int | None) -> float:
        """Return the passes that a server takes to train once on ``size`` validation examples."""
        examples = round(sum(self.sizes) / len(self.sizes)) if size is None else size
        return self.recipe.passes(min(examples, len(self.data.validation)))

    @property
    def has_own_algorithm(self) -> bool:
        """Whether the algorithm is a user's, which need not train for ``training.epochs``."""
        return _is_own(self.algorithm)

    def works_as_planned(self, client: int) -> bool:
        """Return whether a client's work and the size of its update are known before it trains."""
        is_built_in = not (self.has_own_algorithm or _is_own(self.compressor))
        return self.behaviours[client].function is honest and is_built_in

    @cached_property
    def positions(self) -> tuple[int, ...]:
        """Each client's place among those with the same behaviour, from 0."""
        counters: dict[str, Iterator[int]] = defaultdict(itertools.count)
        return tuple(next(counters[behaviour.name]) for behaviour in self.behaviours)

    @cached_property
    def label_counts(self) -> NDArray[np.int64]:
        """Each client's number of examples in each class, as clients x classes."""
        if self.data.target:
            raise InputError("a method asks for label counts, but task=regression has no classes")
        if self.data.is_private:
            raise not_private("a method that asks for label counts", "reads the clients' labels")
        labels, classes = self.data.train.labels, self.data.classes
        return np.array([np.bincount(labels[share], minlength=classes) for share in self.shares])

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the tensors that are trained and sent. A tied one has its first name."""
        trained = (name for name, each in self.model.named_parameters() if each.requires_grad)
        return tuple(name for name in trained if name not in self.personal)

    @property
    def is_alone(self) -> bool:
        """Whether every tensor is personal, so that the clients train alone."""
        return bool(self.personal) and not self.parameters

    def shared(self, weights: Weights) -> Weights:
        """Return those of the tensors that are sent, which is all but the personal ones."""
        return {name: each for name, each in weights.items() if name not in self.personal}

    def own_tensors(self, packed: bytes) -> Weights:
        """Return a client's personal tensors from its memory, or else the initial ones."""
        return unpack(packed) or self.personal

    def only_parameters(self, weights: Weights) -> Weights:
        """Return those of the tensors that are trained and sent."""
        return {name: weights[name] for name in self.parameters}

    @property
    def has_measure(self) -> bool:
        """Whether any contribution measure looks at the updates."""
        return bool(self.further_measures) or not self.measure.traits.idle

    @property
    def sends_mean(self) -> bool:
        """Whether an edge server sends the global server one mean, and not each update."""
        return self.global_aggregator.traits.is_fedavg and not self.measure.traits.review

    @property
    def averages_on_arrival(self) -> bool:
        """Whether an edge server needs an update only to add it to that mean."""
        return (
            self.sends_mean
            and self.edge_aggregator.traits.is_fedavg
            and self.recipe.edge_rounds == 1
            and not self.has_measure
        )

    def sample(self, weights: Weights) -> Tensor:
        """Return a random sample of the parameters as one row. It is the same all through a run."""
        return as_row(weights, self.parameters)[self._sampled_positions].float()

    @cached_property
    def _sampled_positions(self) -> Tensor:
        state = self.model.state_dict()
        count = sum(state[name].numel() for name in self.parameters)
        rng = stream(self.seed, "sample")
        positions = rng.choice(count, min(count, _SAMPLED_PARAMETERS), replace=False)
        return torch.tensor(np.sort(positions))


class ClientMemory(NamedTuple):
    """The packed memories of a client's behaviour, algorithm and compressor.

    ``personal`` has its personal tensors, once it has trained.
    """

    behaviour: bytes = b""
    algorithm: bytes = b""
    compressor: bytes = b""
    personal: bytes = b""


NO_MEMORY = ClientMemory()


@dataclass(frozen=True, kw_only=True)
class RoundStart:
    """What some clients start a round or an edge round from.

    Attributes:
        round: from 1.
        weights: the model that they are sent. A client has its own personal tensors in it.
        anchor: what the proximal term pulls towards. If empty, that is ``weights``.
        history: the latest global updates, newest first.
        broadcast: the tensors that the algorithm's server sends with the model.
        efforts: by client, the share of its examples that it trains on, if that is not all.
        memories: by client, for those who remember anything.
    """

    round: int
    weights: Weights
    anchor: Weights = field(default_factory=dict)
    history: tuple[Weights, ...] = ()
    broadcast: Weights = field(default_factory=dict)
    efforts: Mapping[int, float] = field(default_factory=dict)
    memories: Mapping[int, ClientMemory] = field(default_factory=dict)

    def memory_of(self, client: int) -> ClientMemory:
        """Return what a client remembers."""
        return self.memories.get(client, NO_MEMORY)


class Loss(NamedTuple):
    """The mean and the root mean square of the examples' losses during one training."""

    mean: float
    rms: float


@dataclass(frozen=True, kw_only=True)
class ClientUpdate:
    """The result of a client's turn.

    Attributes:
        change: the trained model minus the one that it was sent, or None if it sends nothing.
        extras: the tensors that it sends to the algorithm's server.
        loss: None unless the algorithm recorded one.
        memory: what it remembers afterwards.
        saved_bytes: how many bytes compression saved.
        passes: its work, in forward passes of one example, if that is known.
        discount: the factor by which its server scales the change. It is below 1 for a stale one.
    """

    change: Weights | None
    extras: Weights = field(default_factory=dict)
    loss: Loss | None = None
    memory: ClientMemory = NO_MEMORY
    saved_bytes: int = 0
    passes: float | None = None
    discount: float = 1.0


@dataclass(frozen=True, kw_only=True)
class ServerJob:
    """The input of one edge server's round.

    Attributes:
        scores: the server's clients, each with its score before the round.
        baseline: the validation logits of ``start.weights``, if a contribution measure needs them.
        memory: that of the server's aggregator, packed.
        measure_memory: that of its contribution measures, packed.
        arrivals: the first updates of the clients who have trained already, as under a quorum.
    """

    server: int
    start: RoundStart
    scores: dict[int, float]
    baseline: Tensor | None
    memory: bytes
    measure_memory: bytes = b""
    arrivals: Mapping[int, ClientUpdate] = field(default_factory=dict)


class Drop(NamedTuple):
    """Why a selected client's work does not count: its ``status`` and ``reason`` in clients.csv."""

    status: str
    reason: str


@dataclass
class ClientOutcomes:
    """What became of the clients who trained. Each field is keyed by client.

    Attributes:
        contributions: of those whose update counts. They are NaN if nothing measures them.
        dropped: the others.
        observed_work: what each one's server estimates from its update, under a budget.
        memories: what each remembers after its turn.
        extra_bytes: what each sent besides its changes.
        saved_bytes: how many bytes compression saved.
        passes: each one's work over all edge rounds, in forward passes of one example.
    """

    contributions: dict[int, Estimate] = field(default_factory=dict)
    dropped: dict[int, Drop] = field(default_factory=dict)
    losses: dict[int, Loss] = field(default_factory=dict)
    observed_work: dict[int, float] = field(default_factory=dict)
    memories: dict[int, ClientMemory] = field(default_factory=dict)
    extra_bytes: dict[int, int] = field(default_factory=dict)
    saved_bytes: dict[int, int] = field(default_factory=dict)
    passes: dict[int, float] = field(default_factory=dict)

    @property
    def silent(self) -> set[int]:
        """The clients who sent nothing."""
        return {client for client, drop in self.dropped.items() if drop.status == "absent"}

    def include(self, other: "ClientOutcomes") -> None:
        """Add the outcomes of another server's clients."""
        for name, by_client in vars(other).items():
            getattr(self, name).update(by_client)


@dataclass(kw_only=True)
class EdgeValuation:
    """What the contribution measures did at one edge server, besides the run's own values.

    The fields that start with ``further`` are keyed by the name of a measure in ``also_measure``.

    Attributes:
        notes: by client, for the review of a measure that has one.
        coalitions: how many the run's own measure evaluated.
        passes: the forward passes that this took, one for each example.
        samples: by client, a sample of its update, if a further measure has a review.
        memory: that of all the measures at this server, packed.
    """

    notes: dict[int, Weights] = field(default_factory=dict)
    coalitions: int = 0
    passes: int = 0
    further_values: dict[str, dict[int, float]] = field(default_factory=dict)
    further_notes: dict[str, dict[int, Weights]] = field(default_factory=dict)
    further_coalitions: dict[str, int] = field(default_factory=dict)
    samples: dict[int, Tensor] = field(default_factory=dict)
    memory: bytes = b""


@dataclass(kw_only=True)
class ServerWork:
    """What the servers computed in a round, and what the further measures found.

    Attributes:
        edge_passes: by edge server, its forward passes of one example each. A training step counts
            as three. The further measures are not charged.
        global_passes: the same for the global server.
        coalitions: how many the run's own measure evaluated at all servers.
        further_coalitions: the same for each measure in ``also_measure``.
        further_values: for each of those, the value of each client that it did not reject.
    """

    edge_passes: dict[int, float] = field(default_factory=dict)
    global_passes: float = 0.0
    coalitions: int = 0
    further_coalitions: Counter[str] = field(default_factory=Counter)
    further_values: dict[str, dict[int, float]] = field(default_factory=dict)


@dataclass(frozen=True, kw_only=True)
class ServerResult:
    """The output of one edge server's round.

    Attributes:
        updates: one mean or each client's own update, keyed by the clients that it comes from.
        passes: the server's forward passes, for its measure and its aggregator.
        memory: that of the server's aggregator, packed.
    """

    outcomes: ClientOutcomes
    updates: dict[tuple[int, ...], Update]
    valuation: EdgeValuation = field(default_factory=EdgeValuation)
    passes: float = 0.0
    memory: bytes = b""


def _is_own(method: Method) -> bool:
    return not getattr(method.function, "__module__", "").startswith("scopefl.")
