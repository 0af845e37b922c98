"""Training and running a perceptron without autograd or modules.

For a small network, those cost several times as much as the arithmetic.
"""

from collections.abc import Iterable, Mapping
from typing import Self

import torch
from torch import Tensor, nn
from torch.nn import functional

from scopefl.models.weights import Mean, Weights, moved

_MOST_KEPT_OUTPUTS = 4  # As a multiple of the size of the inputs.


class Perceptron:
    """A classifier of ``Linear`` layers with a ReLU between each two, as a function of its weights.

    Args:
        layers: the names of the ``Linear`` layers, in order.
    """

    def __init__(self, layers: Iterable[str]) -> None:
        self._layers = [(f"{layer}.weight", f"{layer}.bias") for layer in layers]

    @classmethod
    def of(cls, model: nn.Module, probe: Tensor) -> Self | None:
        """Return a model as a perceptron, or None unless it is exactly that, in float32."""
        if type(model) is not nn.Sequential or any(map(_is_hooked, model.modules())):
            return None
        layers = list(model._modules.items())
        first = layers[0][1]
        if type(first) is nn.Flatten and (first.start_dim, first.end_dim) == (1, -1):
            del layers[0]
        elif probe.ndim != 2:
            return None
        kinds = [type(layer) for _, layer in layers]
        if kinds != [nn.Linear, nn.ReLU] * (len(layers) // 2) + [nn.Linear]:
            return None
        found = cls(name for name, _ in layers[::2])
        # This rules out layers that are frozen, tied or without a bias.
        trained = [
            name
            for name, each in model.named_parameters()
            if each.requires_grad and each.dtype == probe.dtype == torch.float32
        ]
        names = [name for layer in found._layers for name in layer]
        return found if names == trained == list(model.state_dict()) else None

    def logits(self, weights: Weights, inputs: Tensor) -> Tensor:
        """Return the logits of a batch."""
        return self.other_layers(weights, self.first_layer(weights, inputs))

    def first_layer(self, weights: Weights, inputs: Tensor) -> Tensor:
        """Return the outputs of the first ``Linear`` layer."""
        weight, bias = self._layers[0]
        return functional.linear(inputs.flatten(1), weights[weight], weights[bias])

    def other_layers(self, weights: Weights, outputs: Tensor) -> Tensor:
        """Return the logits, given the outputs of the first layer, which are overwritten."""
        for weight, bias in self._layers[1:]:
            outputs = functional.linear(outputs.relu_(), weights[weight], weights[bias])
        return outputs

    def suits_coalitions(self, weights: Weights, clients: int) -> bool:
        """Return whether ``Coalitions`` saves work for so many clients, in modest memory."""
        outputs, inputs = weights[self._layers[0][0]].shape
        return clients * outputs <= _MOST_KEPT_OUTPUTS * inputs and clients < inputs

    def without_first_layer(self, weights: Weights) -> Weights:
        """Return the tensors of the other layers."""
        return {name: each for name, each in weights.items() if name not in self._layers[0]}

    def sgd_step(self, weights: Weights, inputs: Tensor, labels: Tensor, rate: float) -> Tensor:
        """Take a step of SGD on a batch's mean cross-entropy, in place.

        Returns:
            Each example's loss before the step.
        """
        layer_inputs, outputs = [inputs.flatten(1)], self.first_layer(weights, inputs)
        for weight, bias in self._layers[1:]:
            layer_inputs.append(outputs.relu_())
            outputs = functional.linear(outputs, weights[weight], weights[bias])
        log_probabilities = outputs.log_softmax(dim=1)
        losses = functional.nll_loss(log_probabilities, labels, reduction="none")

        # The gradient of a loss by the logits is the probabilities, less 1 at the label.
        gradient = log_probabilities.exp_().scatter_(1, labels[:, None], -1.0, reduce="add")
        gradient.mul_(-rate / len(labels))
        for weight, bias in reversed(self._layers):
            below, own_gradient = layer_inputs.pop(), gradient
            if layer_inputs:  # A ReLU's output has the sign 1 where it passes a gradient, else 0.
                gradient = gradient.mm(weights[weight]).mul_(below.sign())
            weights[weight].addmm_(own_gradient.T, below)
            weights[bias].add_(own_gradient.sum(dim=0))
        return losses


class Coalitions:
    """The logits of a perceptron that is moved by the weighted mean of some clients' updates.

    The first layer is most of the arithmetic, and is linear in its weights. So its output for a
    coalition is the weighted mean of its outputs for the members, which are computed once each.

    Args:
        perceptron: the network.
        inputs: the examples to run it on.
        batch_size: how many are run at once.
        start: the model that the updates move.
        updates: by client.
        sizes: by client, its weight in a mean.
    """

    def __init__(
        self,
        perceptron: Perceptron,
        inputs: Tensor,
        batch_size: int,
        *,
        start: Weights,
        updates: Mapping[int, Weights],
        sizes: Mapping[int, int],
    ) -> None:
        self._perceptron = perceptron
        self._inputs = inputs
        self._batch_size = batch_size
        self._start = start
        self._updates = updates
        self._sizes = sizes
        self._outputs: dict[int, Tensor] = {}

    def logits(self, coalition: Iterable[int]) -> Tensor:
        """Return the logits of a coalition that has at least one member."""
        perceptron, members = self._perceptron, sorted(coalition)
        total = sum(self._sizes[client] for client in members)
        # As a shift from the first member's, so that equal updates give exactly equal outputs.
        first = self._first_layer(members[0])
        outputs = first.clone()
        for client in members[1:]:
            outputs.add_(self._first_layer(client) - first, alpha=self._sizes[client] / total)
        mean = Mean(
            (perceptron.without_first_layer(self._updates[client]), self._sizes[client])
            for client in members
        )
        weights = moved(self._start, mean.value())
        batches = outputs.split(self._batch_size)
        return torch.cat([perceptron.other_layers(weights, batch) for batch in batches])

    def _first_layer(self, client: int) -> Tensor:
        if client not in self._outputs:
            weights = moved(self._start, self._updates[client])
            batches = self._inputs.split(self._batch_size)
            outputs = [self._perceptron.first_layer(weights, batch) for batch in batches]
            self._outputs[client] = torch.cat(outputs)
        return self._outputs[client]


def _is_hooked(layer: nn.Module) -> bool:
    forward = layer._forward_pre_hooks or layer._forward_hooks or "forward" in vars(layer)
    return bool(forward or layer._backward_pre_hooks or layer._backward_hooks)
