"""Running the local training algorithm, and turning its result into an update."""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor, nn

from scopefl.errors import InputError
from scopefl.methods.algorithms.interface import Local, apply_algorithm
from scopefl.methods.algorithms.plain import plain
from scopefl.methods.local_training import LocalOptimizer, Recipe
from scopefl.methods.memory import pack, unpack
from scopefl.methods.traits import Method
from scopefl.models.fast.network import Network, load
from scopefl.models.fast.perceptron import Perceptron
from scopefl.models.frozen import twin
from scopefl.models.hardware import seed_torch, to_device
from scopefl.models.weights import Weights, as_extras, copied, difference
from scopefl.system.messages import note
from scopefl.training.jobs import NO_MEMORY, ClientMemory, ClientUpdate, Loss, RoundStart


class Trainer:
    """Trains one client after another, so that no state of one reaches the next.

    Args:
        network: the model, prepared for the device.
        recipe: the training settings.
        algorithm: the local training algorithm.
        classes: the number of classes.
        sizes: every client's number of examples.
        personal: the initial values of the tensors that stay with each client.
    """

    def __init__(
        self,
        network: Network,
        recipe: Recipe,
        algorithm: Method,
        *,
        classes: int,
        sizes: Sequence[int],
        personal: Weights,
    ) -> None:
        self._network = network
        self._recipe = recipe
        self._algorithm = algorithm
        self._classes = classes
        self._sizes = sizes
        self._personal = personal

    def train(
        self,
        start: RoundStart,
        inputs: Tensor,
        labels: Tensor,
        *,
        seed: int,
        client: int | None = None,
        edge_round: int = 1,
    ) -> ClientUpdate:
        """Run the algorithm once, from the weights in ``start``.

        Args:
            start: the model, and what else the client is sent or remembers.
            inputs: the examples to train on, as the model takes them.
            labels: those of the inputs.
            seed: for shuffling, dropout and the algorithm's own draws.
            client: who trains. None is a stand-in, which remembers and has received nothing,
                and takes the personal tensors in ``start``.
            edge_round: from 1.

        Returns:
            The update, before compression. The personal tensors are in its memory, not its change.
        """
        network = self._network
        memory = NO_MEMORY if client is None else start.memory_of(client)
        if self._personal and client is not None:
            own = unpack(memory.personal) or self._personal
            anchor = start.anchor | own if start.anchor else {}
            start = replace(start, weights=start.weights | own, anchor=anchor)
        seed_torch(seed, network.device)
        if network.perceptron and self._algorithm.function is plain and self._recipe.is_plain_sgd:
            trained, losses = self._train_perceptron(network.perceptron, start, inputs, labels)
            return ClientUpdate(
                change=self._change(trained, start.weights),
                loss=_summarise(losses),
                passes=self._recipe.passes(len(labels)),
                memory=self._with_personal(memory, trained),
            )

        model, optimizer = self._load(start)
        inputs, labels = network.arrange(inputs), to_device(labels, network.device)
        if not self._algorithm.traits.fast:
            inputs, labels = inputs.clone(), labels.clone()
        received = {} if client is None else start.broadcast
        local = Local(
            model=model.train(),
            optimizer=optimizer,
            training=self._recipe,
            round=start.round,
            edge_round=edge_round,
            client=client,
            inputs=inputs,
            labels=labels,
            classes=self._classes,
            sizes=self._sizes,
            personal=tuple(self._personal),
            memory=unpack(memory.algorithm),
            received={
                name: to_device(each, network.device, copy=True) for name, each in received.items()
            },
            _network=network,
            _seed=seed,
        )
        apply_algorithm(self._algorithm, local)

        trained = {name: tensor.cpu() for name, tensor in model.state_dict().items()}
        change = self._change(trained, start.weights)
        if client is not None and not optimizer.steps:
            self._note_unused_optimizer(local, difference(trained, start.weights))
        owner = f"the algorithm {self._algorithm.name}"
        memory = self._with_personal(memory, trained)
        return ClientUpdate(
            change=change,
            extras=as_extras(local.send, owner),
            loss=_summarise(local._losses),
            passes=local._work.passes,
            memory=memory._replace(algorithm=pack(local.memory, owner)),
        )

    def _train_perceptron(
        self, perceptron: Perceptron, start: RoundStart, inputs: Tensor, labels: Tensor
    ) -> tuple[Weights, list[Tensor]]:
        """Do what ``plain`` does with plain SGD, on the same batches, but without autograd.

        Returns:
            The trained model, and each batch's losses.
        """
        weights, rate, losses = copied(start.weights), self._recipe.rate(start.round), []
        with torch.inference_mode():
            for epoch_inputs, batches in self._recipe.shuffled(inputs):
                for rows in batches:
                    batch = epoch_inputs.index_select(0, rows), labels.index_select(0, rows)
                    losses.append(perceptron.sgd_step(weights, *batch, rate))
        return weights, losses

    def _load(self, start: RoundStart) -> tuple[nn.Module, LocalOptimizer]:
        """Return a model with the weights in ``start``, and a new optimiser for it."""
        network, recipe = self._network, self._recipe
        # An algorithm without the trait `fast` may freeze or hook layers, so it gets a new copy.
        model = network.trainee if self._algorithm.traits.fast else twin(network.trainee)
        parameters = [each for each in model.parameters() if each.requires_grad]
        anchors = []
        if recipe.proximal:
            load(model, start.anchor or start.weights)
            anchors = [each.detach().clone() for each in parameters]
        load(model, start.weights)
        for parameter in parameters:
            parameter.grad = None
        rate = recipe.rate(start.round)
        return model, LocalOptimizer(parameters, recipe, rate, anchors=anchors, fused=network.fast)

    def _with_personal(self, memory: ClientMemory, trained: Weights) -> ClientMemory:
        own = {name: trained[name] for name in self._personal}
        return memory._replace(personal=pack(own, "a client"))

    def _change(self, trained: Weights, before: Weights) -> Weights:
        """Return the trained model minus the one that it started from, in the shared tensors."""
        mismatched = trained.keys() ^ before.keys()
        if mismatched:
            raise InputError(
                f"the algorithm {self._algorithm.name} has added or removed {min(mismatched)!r} in "
                "local.model; keep tensors of your own outside the model"
            )
        shared = {name: each for name, each in before.items() if name not in self._personal}
        return {name: step.contiguous() for name, step in difference(trained, shared).items()}

    def _note_unused_optimizer(self, local: Local, change: Weights) -> None:
        about = f"The algorithm {self._algorithm.name}"
        note(
            f"{about} never steps local.optimizer, so training.optimizer, learning_rate, decay, "
            "schedule, momentum, weight_decay, clip and proximal count only where it reads them"
        )
        if not any(change[name].any() for name in local.parameters):
            note(f"{about} left local.model as it was, so its update is 0; train it in place")


def _summarise(batch_losses: list[Tensor]) -> Loss | None:
    """Return the mean and the root mean square of the recorded losses, if there are any."""
    if not batch_losses:
        return None
    losses = torch.cat(batch_losses).cpu().double()
    return Loss(float(losses.mean()), float(losses.square().mean().sqrt()))
