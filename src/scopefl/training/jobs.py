"""What is sent to a worker, and what comes back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from scopefl.contribution import Estimate
from scopefl.data.examples import Data
from scopefl.errors import InputError
from scopefl.methods.aggregators.interface import FEDAVG
from scopefl.methods.compressors.none import none as no_compressor
from scopefl.methods.optimizers.none import none as no_optimizer
from scopefl.methods.recipe import Recipe
from scopefl.methods.traits import Method
from scopefl.models.weights import Update, Weights, as_row
from scopefl.system.seeding import stream
from scopefl.training.privacy import Privacy
from scopefl.training.trainer import PLAIN, Loss

PARTS = ("algorithm", "compression")
"""The owners of a client's memories that only a round in which its update counts may change."""

_SAMPLED_PARAMETERS = 2**14
_NO_COMPRESSOR, _NO_OPTIMIZER = Method("none", no_compressor, {}), Method("none", no_optimizer, {})


@dataclass(frozen=True)
class Setup:
    """All that stays fixed through a run. It is sent to each worker once.

    ``behaviours`` has one for each client. ``edge`` and ``top`` are the two tiers' aggregators.
    """

    data: Data
    shares: list[NDArray[np.int64]]
    behaviours: tuple[Method, ...]
    model: nn.Module
    recipe: Recipe
    measure: Method
    seed: int
    edge: Method = FEDAVG
    top: Method = FEDAVG
    algorithm: Method = PLAIN
    compressor: Method = _NO_COMPRESSOR
    server_optimizer: Method = _NO_OPTIMIZER
    privacy: Privacy | None = None
    edge_rounds: int = 1
    device: str = "cpu"
    fast: bool = True

    def size(self, client: int) -> int:
        return len(self.shares[client])

    def weight(self, client: int) -> int:
        """Return how much a client counts in a mean: its size, which privacy caps."""
        size = self.size(client)
        return min(size, self.privacy.most_weight) if self.privacy else size

    @cached_property
    def sizes(self) -> tuple[int, ...]:
        return tuple(map(len, self.shares))

    @cached_property
    def label_counts(self) -> NDArray[np.int64]:
        """Clients x classes."""
        if self.data.target:
            raise InputError("a method asks for label counts, but task=regression has no classes")
        labels, classes = self.data.train.labels, self.data.classes
        return np.array([np.bincount(labels[share], minlength=classes) for share in self.shares])

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of the tensors that are trained."""
        named = self.model.named_parameters(remove_duplicate=False)
        return tuple(name for name, parameter in named if parameter.requires_grad)

    @cached_property
    def twins(self) -> dict[str, str]:
        """For each further name of a parameter that several layers share, its first name."""
        first = {id(parameter): name for name, parameter in self.model.named_parameters()}
        named = self.model.named_parameters(remove_duplicate=False)
        return {name: first[id(each)] for name, each in named if first[id(each)] != name}

    def untied(self, weights: Weights) -> Weights:
        """Return the trained parameters, each under its first name only."""
        return {name: weights[name] for name in self.parameters if name not in self.twins}

    def tied(self, update: Weights) -> Weights:
        """Give a shared parameter the same change under each of its names."""
        return update | {twin: update[name] for twin, name in self.twins.items() if name in update}

    @property
    def sends_mean(self) -> bool:
        """Whether a server sends the top one mean. Otherwise it sends each client's update."""
        return self.top.traits.is_fedavg and not self.measure.traits.review

    @property
    def averages_on_arrival(self) -> bool:
        """Whether a server has no use for an update but to add it to that mean."""
        is_plain = self.sends_mean and self.edge.traits.is_fedavg and self.edge_rounds == 1
        return is_plain and self.measure.traits.idle

    def sample(self, weights: Weights) -> Tensor:
        """Return some of the parameters in a row: the same ones all through the run."""
        return as_row(weights, self.parameters)[self._sampled].float()

    @cached_property
    def _sampled(self) -> Tensor:
        state = self.model.state_dict()
        count = sum(state[name].numel() for name in self.parameters)
        places = stream(self.seed, "sample").choice(count, min(count, _SAMPLED_PARAMETERS), False)
        return torch.tensor(np.sort(places))


@dataclass(frozen=True)
class Start:
    """Where a round starts from, for one server and its clients.

    Attributes:
        anchor: what the proximal term pulls towards.
        history: the latest global updates, newest first.
        memories: packed, of ``server N``, of ``client N``'s behaviour, and of its ``PARTS``.
        broadcast: the tensors from the algorithm's server.
    """

    number: int
    weights: Weights
    anchor: Weights
    history: tuple[Weights, ...]
    memories: Mapping[str, bytes]
    broadcast: Weights = field(default_factory=dict)


@dataclass(frozen=True)
class GroupJob:
    """One server's round. ``baseline`` is its model's validation logits, if anything measures."""

    start: Start
    server: int
    scores: dict[int, float]
    """Of the clients that train, before the round."""
    baseline: Tensor | None


class Drop(NamedTuple):
    """Why a seated client's work does not count: its ``status`` and ``reason`` in clients.csv."""

    status: str
    reason: str


@dataclass
class ClientOutcomes:
    """What became of the clients who trained. A contribution is NaN if nothing measures it.

    Attributes:
        extra_bytes: what each sent besides its updates.
        saved_bytes: how much smaller than whole its updates were.
        remarks: on the algorithm, each once, as the keys.
    """

    contributions: dict[int, Estimate] = field(default_factory=dict)
    dropped: dict[int, Drop] = field(default_factory=dict)
    losses: dict[int, Loss] = field(default_factory=dict)
    memories: dict[str, bytes] = field(default_factory=dict)
    extra_bytes: dict[int, int] = field(default_factory=dict)
    saved_bytes: dict[int, int] = field(default_factory=dict)
    remarks: dict[str, None] = field(default_factory=dict)

    @property
    def silent(self) -> set[int]:
        """Those who sent nothing."""
        return {client for client, drop in self.dropped.items() if drop.status == "absent"}

    def include(self, other: "ClientOutcomes") -> None:
        for name, found in vars(other).items():
            getattr(self, name).update(found)


@dataclass(frozen=True)
class GroupResult:
    """What a server sends the top. An update is keyed by the clients whose mean it is."""

    outcomes: ClientOutcomes
    updates: dict[tuple[int, ...], Update]
    notes: dict[int, Weights] = field(default_factory=dict)
    """For the measure's review, if it has one."""


@dataclass(frozen=True)
class PredictionJob:
    weights: Weights
    test: bool
    rows: slice


@dataclass(frozen=True)
class InputsJob:
    """A prediction on inputs that are in no set, as the model takes them."""

    weights: Weights
    inputs: Tensor


@dataclass(frozen=True)
class ReferenceJob:
    """A server's own training on ``size`` validation examples, once for each edge round named."""

    start: Start
    size: int | None
    edge_rounds: range


@dataclass(frozen=True)
class GradientJob:
    weights: Weights
    inputs: Tensor
    labels: Tensor


@dataclass(frozen=True)
class ProbeJob:
    start: Start
    clients: list[int]
