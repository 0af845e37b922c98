"""A model made ready to train and to predict on one device, as fast as it safely can be."""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from functools import partial
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from scopefl.models.fast.layers import (
    refresh,
    rewrite_for_inference,
    rewrite_for_training,
    unroll_for_training,
)
from scopefl.models.fast.perceptron import Perceptron
from scopefl.models.frozen import twin
from scopefl.models.metrics import task_of
from scopefl.models.weights import Weights, weights_of
from scopefl.system.blame import blaming

_PLAIN_BATCH = 256
_CACHE_BYTES = 16 * 2**20
_LOGIT_TOLERANCE = 5e-3
# Looser, since rounding can tip a ReLU or a pooling window, which sends a gradient another way.
_GRADIENT_TOLERANCE = 5e-2


class Network:
    """Two copies of a model on one device: ``trainee`` for training, and one for prediction.

    Args:
        model: the model, which is left as it is.
        device: where to compute.
        fast: whether to store images with their channels last, and to rewrite the layers.
        hide_layout: whether to copy tensors for the operations that would notice that layout.

    Attributes:
        perceptron: the model, if ``prepare`` has found it to be one on the CPU.
    """

    def __init__(
        self, model: nn.Module, device: torch.device, *, fast: bool, hide_layout: bool = False
    ) -> None:
        self.device = device
        self.fast = fast
        self.batch_size = _PLAIN_BATCH
        self.perceptron: Perceptron | None = None
        self._mode = _HiddenLayout() if hide_layout else nullcontext()
        self._layout = torch.channels_last if fast else torch.contiguous_format
        # A frozen tensor is shared with the model, unless it must move or change its layout.
        has_filters = any(parameter.ndim == 4 for parameter in model.parameters())
        moves = device.type != "cpu" or (fast and has_filters)
        self.trainee = copy.deepcopy(model) if moves else twin(model)
        with blaming(f"the model cannot be put on device={device.type}"):
            self.trainee.to(device).train()
        if fast:
            self.trainee.to(memory_format=self._layout)
            rewrite_for_training(self.trainee)
        self._predictor = twin(self.trainee)
        # Taken before the rewrite, so that the names stay those of the model.
        self._tensors = _tensor_getters(self._predictor)
        if fast:
            rewrite_for_inference(self._predictor)
            unroll_for_training(self.trainee)
        self._predictor.eval()

    def arrange(self, inputs: Tensor) -> Tensor:
        """Put inputs on the device, in the memory layout that the model runs in."""
        layout = self._layout if inputs.ndim == 4 else torch.contiguous_format
        return inputs.to(self.device, memory_format=layout)

    @contextmanager
    def computing(self, bfloat16: bool) -> Iterator[None]:
        """Set the precision and the handling of layouts for a forward pass."""
        with self._mode, torch.autocast(self.device.type, torch.bfloat16, enabled=bfloat16):
            yield

    @torch.no_grad()
    def predict(self, weights: Weights, inputs: Tensor, bfloat16: bool = False) -> Tensor:
        """Return the logits of the model with these weights, on the CPU."""
        if self.perceptron and not bfloat16:
            batches = inputs.split(self.batch_size)
            return torch.cat([self.perceptron.logits(weights, batch) for batch in batches])
        for name, get_tensor in self._tensors.items():
            get_tensor().copy_(weights[name])
        refresh(self._predictor)
        with self.computing(bfloat16):
            logits = [self._predictor(batch) for batch in inputs.split(self.batch_size)]
        return torch.cat(logits).float().cpu()

    def descent(self, weights: Weights, inputs: Tensor, labels: Tensor) -> Weights:
        """Return the negative gradient of the summed loss, with the model set to predict."""
        model, size = self.trainee, self.batch_size
        load(model, weights)
        model.zero_grad()
        with _predicting(model):
            for x, y in zip(inputs.split(size), labels.split(size), strict=True):
                with self.computing(bfloat16=False):
                    logits = model(x)
                task_of(y).each_loss(logits, y).sum().backward()
        descent = {
            name: torch.zeros(each.shape) if each.grad is None else -each.grad.to_dense().cpu()
            for name, each in model.named_parameters()
            if each.requires_grad
        }
        model.zero_grad()
        return descent


def load(model: nn.Module, weights: Weights) -> None:
    """Set a model's weights, without the checks of ``load_state_dict``, which are slow."""
    for name, tensor in model.state_dict().items():
        tensor.copy_(weights[name])


def _tensor_getters(model: nn.Module) -> dict[str, Callable[[], Tensor]]:
    """Return a function that finds each tensor, as a layer may replace one while it runs."""
    layers = dict(model.named_modules(remove_duplicate=False))

    def getter(name: str, tensor: Tensor) -> Callable[[], Tensor]:
        path, _, attribute = name.rpartition(".")
        if getattr(layers.get(path), attribute, None) is tensor:
            return partial(getattr, layers[path], attribute)
        return lambda: tensor

    return {name: getter(name, each) for name, each in model.state_dict(keep_vars=True).items()}


@contextmanager
def _predicting(model: nn.Module) -> Iterator[None]:
    """Set a model to predict, and still allow gradients, which cuDNN's recurrent layers do not."""
    cudnn = torch.backends.cudnn
    enabled = cudnn.enabled
    cudnn.enabled = enabled and not any(isinstance(each, nn.RNNBase) for each in model.modules())
    model.eval()
    try:
        yield
    finally:
        model.train()
        cudnn.enabled = enabled


def prepare(model: nn.Module, device: torch.device, probe: Tensor, *, fast: bool) -> Network:
    """Return the fastest arrangement of a model that trains and predicts as the model does.

    Args:
        model: the model as it was built.
        device: where to compute.
        probe: a batch on which each arrangement is compared with the model as written.
        fast: whether to try other arrangements at all.
    """
    plain = Network(model, device, fast=False)
    if not fast:
        return plain
    # A new batch norm is the identity, and would hide a wrong fold. So the vectors are nudged.
    weights = {
        name: tensor + 0.1 if tensor.ndim == 1 and tensor.is_floating_point() else tensor
        for name, tensor in weights_of(model).items()
    }
    expected = _run_trial(plain, weights, probe)
    for hide_layout in (False, True):
        # A researcher's model can fail in any way once rearranged. It then runs as written.
        with suppress(Exception):
            network = Network(model, device, fast=True, hide_layout=hide_layout)
            if _agree(_run_trial(network, weights, probe), expected):
                if device.type == "cpu":
                    network.batch_size = _batch_for_cache(model, probe)
                    network.perceptron = Perceptron.of(model, probe)
                return network
    return plain


class _Trial(NamedTuple):
    """The logits of a training step and of a prediction, stacked, and that step's gradients."""

    logits: Tensor
    gradients: dict[str, Tensor]


def _run_trial(network: Network, weights: Weights, probe: Tensor) -> _Trial:
    """Run one forward and backward pass, and one prediction."""
    inputs = network.arrange(probe)
    torch.manual_seed(0)
    with network.computing(bfloat16=False):
        logits = network.trainee(inputs)
    # In a random direction, as the plain sum has no gradient behind a batch norm or a softmax.
    direction = torch.randn(logits.shape, generator=torch.Generator().manual_seed(0))
    (logits * direction.to(logits)).sum().backward()  # backward(direction) would import SymPy.
    gradients = {
        name: parameter.grad.to_dense().cpu()
        for name, parameter in network.trainee.named_parameters()
        if parameter.grad is not None
    }
    predicted = network.predict(weights, inputs)
    return _Trial(torch.stack([logits.detach().cpu(), predicted]).flatten(1), gradients)


def _agree(found: _Trial, expected: _Trial) -> bool:
    """Return whether two trials have the same logits and gradients, but for rounding."""
    error = (found.logits - expected.logits).abs().amax(dim=1)
    if not (error <= _LOGIT_TOLERANCE * expected.logits.abs().amax(dim=1)).all():
        return False
    # A bias before a batch norm has no gradient but for rounding, so each size has a floor.
    floor = 1e-2 * max(float(gradient.norm()) for gradient in expected.gradients.values())
    return found.gradients.keys() == expected.gradients.keys() and all(
        (found.gradients[name] - gradient).norm() <= _GRADIENT_TOLERANCE * (gradient.norm() + floor)
        for name, gradient in expected.gradients.items()
    )


def _batch_for_cache(model: nn.Module, probe: Tensor) -> int:
    """Return the largest power of two at which a batch's activations stay in the CPU's cache."""
    sizes = [probe.nbytes]

    def record(_layer: nn.Module, _inputs: object, output: object) -> None:
        if isinstance(output, Tensor):
            sizes.append(output.nbytes)

    measured = twin(model).eval()
    for layer in measured.modules():
        layer.register_forward_hook(record)
    with torch.no_grad():
        measured(probe)
    fitting = max(8, min(_PLAIN_BATCH, _CACHE_BYTES * len(probe) // max(sizes)))
    return 1 << (fitting.bit_length() - 1)


class _HiddenLayout(TorchFunctionMode):
    """Copies channels-last tensors where the layout would show.

    ``x.view(len(x), -1)`` refuses them, and dropout draws its mask in the order of memory.
    """

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func is Tensor.view or func is functional.dropout:
            args = (args[0].contiguous(), *args[1:])
        return func(*args, **(kwargs or {}))
