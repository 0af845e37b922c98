"""Building the initial model, and trying it on real examples before any round is played."""

import copy
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from scopefl.data.examples import Data, Shape
from scopefl.errors import InputError
from scopefl.models.blame import blaming
from scopefl.models.frozen import hide_frozen
from scopefl.models.inputs import Unpack
from scopefl.models.networks import ModelFactory
from scopefl.models.outputs import KeepOutputs, candidates, tensors_in
from scopefl.models.task import task_of
from scopefl.system.wording import some

_BATCH = 3
_RESHAPES = ("Squeeze", "Unsqueeze", "View", "Reshape", "Select", "Slice")


def build_model(
    factory: ModelFactory, data: Data, seed: int, notify: Callable[[str], None]
) -> nn.Module:
    """Build the initial model from a seed. Whatever it returns as written, it then gives logits."""
    shape, classes = data.train.shape, data.classes
    sample = data.train[_telling_rows(data)]
    inputs, labels = data.standardise(sample), torch.tensor(sample.labels)
    given = f"{data.kind} of shape {shape}"
    if fields := data.form.fields:
        given = f"the fields {some(each.name for each in fields)}"
    elif data.kind == "tokens":
        given += f", numbered {int(inputs.min())} to {int(inputs.max())}"
    with seeded(seed):
        model = accept_fields(construct(factory, shape_taken(data), classes), data)
        with blaming(f"the model cannot take {given}"), torch.no_grad():
            predicted = model(inputs)  # This also gives lazy layers their weights.
        _logits(predicted, len(labels), classes, "")
        if not any(parameter.requires_grad for parameter in model.parameters()):
            raise InputError("the model has no parameters to train")
        with blaming("the model cannot be copied, as each client needs it to be"):
            trainee = copy.deepcopy(model).train()
        with blaming(f"the model predicts, but fails in training mode on {given}"):
            output = trainee(inputs)
        _refuse_one_probability(output, classes)
        outputs = _logits(output, len(labels), classes, " in training")
        if data.target:  # On standard scores, as the errors in the target's units may be huge.
            outputs, labels = outputs[:, 0], (labels - data.target[0]) / data.target[1]
        _step(trainee, outputs, labels)
    hide_frozen(model, trainee)
    if len(found := candidates(output, len(labels), classes)) > 1:
        notify(
            f"Several of the model's outputs could be its logits. It trains on [{found[0][0]}]; "
            "to choose another, return a dict with the key 'logits'"
        )
    sums = found[0][1].sum(1).float()
    if not data.target and (found[0][1] >= 0).all() and torch.allclose(sums, torch.ones(1)):
        notify(
            "Warning: the model gives probabilities, and the loss takes logits; remove its softmax"
        )
    is_plain = found[0][1] is output and isinstance(predicted, Tensor) and not data.target
    return model if is_plain else keep_outputs(model, data)


def shape_taken(data: Data) -> Shape:
    """Return the shape that a model is built for: of several fields, the first one's."""
    return data.form.fields[0].shape if data.form.fields else data.train.shape


def accept_fields(model: nn.Module, data: Data) -> nn.Module:
    if data.form.fields:
        model.register_forward_pre_hook(Unpack(data.form.fields), with_kwargs=True, prepend=True)
    return model


def keep_outputs(model: nn.Module, data: Data) -> nn.Module:
    model.register_forward_hook(KeepOutputs(data.classes, data.target), with_kwargs=True)
    return model


def construct(factory: Callable[..., Any], shape: Shape, classes: int) -> nn.Module:
    """Call a factory, which may also take no arguments, or ``in_channels`` and ``num_classes``."""
    with blaming(
        f"the model cannot be built for shape {shape} and {classes} classes",
        ". A model is a function (shape, classes) -> torch.nn.Module",
    ):
        taken = inspect.signature(factory).parameters
        first = next(iter(taken.values()), None)
        named = {"in_channels": shape[0], "num_classes": classes, "n_classes": classes}
        if not first or first.name in named or first.kind >= first.KEYWORD_ONLY:
            model = factory(**{name: named[name] for name in taken if name in named})
        else:
            model = factory(shape, classes)
    if isinstance(model, torch.jit.ScriptModule):
        raise InputError(
            "scripted and traced modules (TorchScript) are not supported, as they cannot be sent "
            "to workers; return the module without torch.jit"
        )
    if not isinstance(model, nn.Module):
        raise InputError(f"the model's function returns {type(model).__name__}, not a nn.Module")
    return model.cpu().eval()


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _telling_rows(data: Data) -> Any:
    """The first few, and among tokens the row with the highest, which an embedding must hold."""
    rows = np.arange(_BATCH) % len(data.train)
    if data.kind == "tokens" and not data.form.fields:
        rows[0] = data.train.inputs.argmax() // data.train.inputs[0].size
    return rows


def _logits(output: Any, count: int, classes: int, when: str) -> Tensor:
    if found := candidates(output, count, classes):
        if not found[0][1].isfinite().all():
            raise InputError(f"the untrained model gives NaN or infinite logits{when}")
        return found[0][1]
    shapes = [f"shape {tuple(tensor.shape)}" for _, tensor in tensors_in(output)]
    need = f"{classes} classes need logits" if classes > 1 else "task=regression needs outputs"
    raise InputError(
        f"the model gives {some(shapes) or type(output).__name__} for {count} examples{when}, but "
        f"{need} of shape {(count, classes)}"
    )


def _refuse_one_probability(output: Any, classes: int) -> None:
    """As a logit, it would be above 0 for every example, and so always choose the second class."""
    if classes != 2 or any(tensor.shape[1:] == (2,) for _, tensor in tensors_in(output)):
        return
    for _, tensor in tensors_in(output):
        node = tensor.grad_fn
        while node and node.name().startswith(_RESHAPES):
            node = node.next_functions[0][0]
        if node and node.name().startswith("Sigmoid"):
            raise InputError(
                "the model's one output is a probability, and the loss takes a logit; "
                "remove its last sigmoid"
            )


def _step(model: nn.Module, logits: Tensor, labels: Tensor) -> None:
    if not logits.requires_grad:
        raise InputError(
            "the model's logits have no gradient; look for detach(), no_grad() or NumPy in forward"
        )
    with blaming("the model's backward pass fails"):
        task_of(labels).each_loss(logits, labels).mean().backward()
    for name, parameter in model.named_parameters():
        if parameter.grad is not None and parameter.grad.is_sparse:
            raise InputError(f"the gradient of {name} is sparse; build it with sparse=False")
        if parameter.grad is not None and not parameter.grad.isfinite().all():
            raise InputError(f"the untrained model's gradient of {name} is NaN or infinite")
