"""Running a client's algorithm, and turning what it did into an update."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import torch
from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.methods.algorithms.interface import Local
from scopefl.methods.algorithms.plain import plain
from scopefl.methods.local_optimizer import LocalOptimizer
from scopefl.methods.memory import pack, unpack
from scopefl.methods.recipe import Recipe
from scopefl.methods.traits import Method
from scopefl.models.fast.network import Network, load
from scopefl.models.frozen import guarding, twin
from scopefl.models.hardware import seed_torch
from scopefl.models.weights import Update, Weights, as_extras, difference

PLAIN = Method("plain", plain, {})


class Loss(NamedTuple):
    """The mean and the root mean square of the examples' losses, as training met them."""

    mean: float
    rms: float


@dataclass(frozen=True)
class Assignment:
    """What one training starts from, besides its data.

    Attributes:
        anchor: what the proximal term pulls towards, if not ``weights``.
        received: from the algorithm's server.
        memory: the algorithm's for this client, packed.
    """

    weights: Weights
    round: int
    seed: int
    anchor: Weights = field(default_factory=dict)
    received: Weights = field(default_factory=dict)
    memory: bytes = b""
    client: int | None = None
    edge_round: int = 1


class Trained(NamedTuple):
    """What one training gave. ``remarks`` are for the researcher who wrote the algorithm."""

    update: Update
    loss: Loss | None
    memory: bytes
    remarks: tuple[str, ...]


class Trainer:
    """Trains one client after another, and lets nothing of one reach the next."""

    def __init__(
        self,
        network: Network,
        recipe: Recipe,
        algorithm: Method = PLAIN,
        classes: int = 0,
        sizes: Sequence[int] = (),
    ) -> None:
        self._network, self._recipe, self._algorithm = network, recipe, algorithm
        self._classes, self._sizes = classes, sizes
        self._kept = self._equip(network.trainee) if algorithm.traits.fast else None

    def train(self, given: Assignment, inputs: Tensor, labels: Tensor) -> Trained:
        network, recipe, name = self._network, self._recipe, self._algorithm.name
        # Any other algorithm may freeze layers or hook them, so it gets a model of its own.
        model, optimizer = self._kept or self._equip(twin(network.trainee))
        anchors = []
        if recipe.proximal:
            load(model, given.anchor or given.weights)
            anchors = [each.detach().clone() for each in model.parameters() if each.requires_grad]
        load(model, given.weights)
        optimizer.restart(recipe.rate(given.round), anchors)
        received = {key: t.to(network.device, copy=True) for key, t in given.received.items()}
        inputs, labels = network.arrange(inputs), labels.to(network.device)
        if not self._kept:
            inputs, labels = inputs.clone(), labels.clone()
        local = Local(
            model.train(),
            optimizer,
            recipe,
            given.round,
            given.edge_round,
            given.client,
            inputs,
            labels,
            self._classes,
            self._sizes,
            unpack(given.memory),
            received,
            network,
            given.seed,
        )
        seed_torch(given.seed, network.device)
        with guarding(model, f"training by the algorithm {name}"):
            returned = self._algorithm(local)
        if isinstance(returned, dict | nn.Module):
            raise InputError(
                f"the algorithm {name} returns a model or an update, which would be lost; train "
                "local.model in place, and return nothing"
            )
        if local.send and not self._algorithm.traits.server:
            raise InputError(
                f"the algorithm {name} fills local.send, but has no part at the server to "
                "receive it; add one with @scopefl.Traits(server=...)"
            )
        change = self._change(model, given.weights)
        return Trained(
            Update(change, as_extras(local.send, f"the algorithm {name}")),
            _summary(local._losses),
            pack(local.memory, f"the algorithm {name}"),
            () if optimizer.steps else tuple(self._remarks(local, change)),
        )

    def _equip(self, model: nn.Module) -> tuple[nn.Module, LocalOptimizer]:
        return model, LocalOptimizer(model, self._recipe, fused=self._network.fast)

    def _change(self, model: nn.Module, start: Weights) -> Weights:
        trained = {name: tensor.cpu() for name, tensor in model.state_dict().items()}
        if odd := trained.keys() ^ start.keys():
            raise InputError(
                f"the algorithm {self._algorithm.name} has added or removed {min(odd)!r} in "
                "local.model; keep tensors of your own outside the model"
            )
        return {name: step.contiguous() for name, step in difference(trained, start).items()}

    def _remarks(self, local: Local, change: Weights) -> Iterator[str]:
        about = f"The algorithm {self._algorithm.name}"
        yield (
            f"{about} never steps local.optimizer, so training.optimizer, learning_rate, decay, "
            "schedule, momentum, weight_decay, clip and proximal count only where it reads them"
        )
        if not any(change[name].any() for name in local.parameters):
            yield f"{about} left local.model as it was, so its update is 0; train it in place"


def _summary(losses: list[Tensor]) -> Loss | None:
    if not losses:
        return None
    met = torch.cat(losses).cpu().double()
    return Loss(float(met.mean()), float(met.square().mean().sqrt()))
