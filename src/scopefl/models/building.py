"""Building the initial model, and trying it on real examples before the first round.

The trials find which inputs a researcher's model takes, and refuse one that cannot train rightly.
"""

import copy
import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from scopefl.data.corpus import Kind
from scopefl.data.examples import Data, Shape, are_whole, arranged
from scopefl.errors import InputError
from scopefl.models.frozen import hide_frozen, tied_names
from scopefl.models.hooks import (
    NamedTensor,
    SelectOutput,
    UnpackFields,
    field_keywords,
    log_of,
    possible_logits,
    tensors_in,
)
from scopefl.models.metrics import task_of
from scopefl.models.networks import ModelFactory
from scopefl.models.state import check_tensors, expose_hidden_state
from scopefl.system.blame import blaming
from scopefl.system.messages import note, some

_TRIAL_EXAMPLES = 3
_ADAPTATIONS = "_scopefl_adaptations"
# The names of autograd's operations that move values about without changing them.
_REARRANGEMENTS = (
    *("Squeeze", "Unsqueeze", "View", "UnsafeView", "Reshape", "Select", "Slice"),
    *("ConstantPad", "Permute", "Transpose", "TBackward", "Clone", "ToCopy", "Cat", "Stack"),
)

_PROBE_EXAMPLES = 4


def build_model(factory: ModelFactory, data: Data, seed: int) -> nn.Module:
    """Build the initial model, and check on a few examples that it predicts and trains.

    Args:
        factory: a function of the shape of an example and the number of classes.
        data: the run's examples.
        seed: for the initial weights.

    Returns:
        The model, set to predict. It returns logits, or in regression the predicted numbers. Its
        ``state_dict`` holds each tensor that training may change, once.

    Raises:
        InputError: if the model cannot be trained rightly on this data.
    """
    classes, sample = data.classes, data.train[_trial_rows(data)]
    inputs, labels = data.standardise(sample), torch.tensor(sample.labels)
    described = _describe_inputs(data, inputs)
    with seeded(seed):
        model = accept_fields(construct(factory, shape_taken(data), classes), data)
        with blaming(f"the model cannot take {described}"), torch.no_grad():
            prediction = model(inputs)  # This also gives lazy layers their weights.
        predicted = _find_logits(prediction, len(labels), classes, "")
        check_tensors(model)
        with blaming("the model cannot be copied, as each client needs it to be"):
            trainee = copy.deepcopy(model).train()
        with blaming(f"the model predicts, but fails in training mode on {described}"):
            output = trainee(inputs)
        trained = _find_logits(output, len(labels), classes, " in training")
        _check_gradients(trainee, trained[0].tensor, labels, data)
        with blaming(f"the model fails on a second batch of {described}"):
            exposed = expose_hidden_state(model, trainee, inputs)
        hide_frozen(model, trainee)
        _check_unambiguous(predicted, trained)
        softmax_modes: tuple[bool, ...] = ()
        if not data.target:
            _refuse_squashed_logits(trained[0].tensor)
            _refuse_squashed_predictions(trainee, inputs, predicted[0].tensor)
            softmax_modes = _softmax_modes(predicted[0].tensor, trained[0].tensor)
    found = {
        "last softmax": softmax_modes,
        "tied weights": tied_names(model),
        "unsaved buffers": exposed,
    }
    vars(model)[_ADAPTATIONS] = [name for name, is_found in found.items() if is_found]
    returns_tensor = trained[0].tensor is output and predicted[0].tensor is prediction
    if returns_tensor and not data.target and not softmax_modes:
        return model
    return keep_outputs(model, data, softmax_modes)


def adaptations(model: nn.Module) -> list[str]:
    """Name what ``build_model`` had to allow for in a model, such as ``tied weights``.

    A run records these. One that lacks any of them trained the same model in another way.
    """
    return list(vars(model).get(_ADAPTATIONS, ()))


def construct(factory: Callable[..., Any], shape: Shape, classes: int) -> nn.Module:
    """Call a model's factory, and return the model on the CPU, set to predict.

    A factory takes ``(shape, classes)``, or nothing, or ``in_channels`` and ``num_classes``.
    """
    with blaming(
        f"the model cannot be built for shape {shape} and {classes} classes",
        ". A model is a function (shape, classes) -> torch.nn.Module",
    ):
        parameters = inspect.signature(factory).parameters
        first = next(iter(parameters.values()), None)
        named = {"in_channels": shape[0], "num_classes": classes, "n_classes": classes}
        if not first or first.name in named or first.kind >= first.KEYWORD_ONLY:
            model = factory(**{name: named[name] for name in parameters if name in named})
        else:
            model = factory(shape, classes)
    if isinstance(model, torch.jit.ScriptModule):
        raise InputError(
            "scripted and traced modules (TorchScript) are not supported, as they cannot be sent "
            "to workers; return the module without torch.jit"
        )
    if not isinstance(model, nn.Module):
        raise InputError(f"the model's function returns {type(model).__name__}, not a nn.Module")
    if any(type(layer).__module__.startswith("opacus.grad_sample") for layer in model.modules()):
        raise InputError(
            "pass the model without Opacus's wrapper, which by itself adds no noise and works only "
            "with Opacus's optimiser. For differential privacy, set privacy.clip and privacy.noise"
        )
    return model.cpu().eval()


def shape_taken(data: Data) -> Shape:
    """Return the shape that a model is built for: of several fields, the first one's."""
    return data.form.fields[0].shape if data.form.fields else data.train.shape


def accept_fields(model: nn.Module, data: Data) -> nn.Module:
    """Make a model take the data's packed rows, if the data has several fields."""
    if data.form.fields:
        hook = UnpackFields(data.form.fields)
        model.register_forward_pre_hook(hook, with_kwargs=True, prepend=True)
    return model


def keep_outputs(model: nn.Module, data: Data, softmax_modes: tuple[bool, ...] = ()) -> nn.Module:
    """Make a model return only its logits, or in regression its numbers in the target's units."""
    hook = SelectOutput(data.classes, data.target, softmax_modes)
    model.register_forward_hook(hook, with_kwargs=True)
    return model


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Seed PyTorch's generator for a ``with`` block, and put its state back afterwards."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _trial_rows(data: Data) -> NDArray[np.int64]:
    """Return the rows to try a model on. They hold the highest token, to test its embedding."""
    rows = np.arange(_TRIAL_EXAMPLES) % len(data.train)
    if data.kind == "tokens" and not data.form.fields:
        rows[0] = data.train.inputs.argmax() // data.train.inputs[0].size
    return rows


def _describe_inputs(data: Data, inputs: Tensor) -> str:
    if data.form.fields:
        return f"the fields {some(each.name for each in data.form.fields)}"
    described = f"{data.kind} of shape {data.train.shape}"
    if data.kind == "tokens":
        described += f", numbered {int(inputs.min())} to {int(inputs.max())}"
    return described


def _find_logits(output: Any, count: int, classes: int, when: str) -> list[NamedTensor]:
    """Return the tensors of an output that could be its logits, and refuse one that has none."""
    found = possible_logits(output, count, classes)
    if not found:
        shapes = [f"shape {tuple(tensor.shape)}" for _, tensor in tensors_in(output)]
        need = f"{classes} classes need logits" if classes > 1 else "task=regression needs outputs"
        raise InputError(
            f"the model gives {some(shapes) or type(output).__name__} for {count} examples{when}, "
            f"but {need} of shape {(count, classes)}"
        )
    if not found[0].tensor.isfinite().all():
        raise InputError(f"the untrained model gives NaN or infinite logits{when}")
    return found


def _check_gradients(model: nn.Module, logits: Tensor, labels: Tensor, data: Data) -> None:
    """Run a backward pass, and refuse gradients that are missing, sparse or not finite."""
    if not logits.requires_grad:
        raise InputError(
            "the model's logits have no gradient; look for detach(), no_grad() or NumPy in forward"
        )
    if data.target:  # On standard scores, as the errors in the target's units may be huge.
        mean, deviation = data.target
        logits, labels = logits[:, 0], (labels - mean) / deviation
    with blaming("the model's backward pass fails"):
        task_of(labels).each_loss(logits, labels).mean().backward()
    for name, parameter in model.named_parameters():
        if parameter.grad is not None and parameter.grad.is_sparse:
            raise InputError(f"the gradient of {name} is sparse; build it with sparse=False")
        if parameter.grad is not None and not parameter.grad.isfinite().all():
            raise InputError(f"the untrained model's gradient of {name} is NaN or infinite")


def _check_unambiguous(predicted: list[NamedTensor], trained: list[NamedTensor]) -> None:
    """Refuse a model with several outputs that could be its prediction, unless they agree."""
    advice = "return a dict with the key 'logits'"
    first = _as_prediction(predicted[0].tensor)
    for other in predicted[1:]:
        if not torch.allclose(_as_prediction(other.tensor), first, atol=1e-6):
            raise InputError(
                f"the model's outputs [{predicted[0].name}] and [{other.name}] could both be its "
                f"logits; {advice}"
            )
    if len(trained) > len(predicted):
        note(
            f"In training the model has further heads. It trains on [{trained[0].name}] alone; "
            f"to choose another, {advice}"
        )


def _as_prediction(outputs: Tensor) -> Tensor:
    """Return the probabilities of the classes, or in regression the numbers themselves."""
    if outputs.shape[1] == 1:
        return outputs.float()
    logits = log_of(outputs) if _are_probabilities(outputs) else outputs.float()
    return logits.softmax(1)


def _are_probabilities(outputs: Tensor) -> bool:
    sums = outputs.detach().sum(1).float()
    return bool((outputs >= 0).all()) and torch.allclose(sums, torch.ones(1), atol=1e-3)


def _softmax_modes(predicted: Tensor, trained: Tensor) -> tuple[bool, ...]:
    """Return the values of ``model.training`` at which a model ends in a softmax."""
    outputs = {False: predicted, True: trained}
    modes = tuple(mode for mode in outputs if _are_probabilities(outputs[mode]))
    if modes:
        note("The model ends in a softmax, so the logarithms of its outputs serve as its logits")
    return modes


def _refuse_squashed_logits(logits: Tensor) -> None:
    """Refuse outputs between 0 and 1 that are no distribution over the classes.

    As logits they could never express confidence, and a single one would always choose class 1.
    """
    node = logits.grad_fn
    while node and node.name().startswith(_REARRANGEMENTS):
        node = node.next_functions[0][0]
    last = node.name() if node else ""
    if last.startswith("Sigmoid"):
        raise InputError(
            "the model gives probabilities, and the loss takes logits; remove its last sigmoid"
        )
    # A softmax over a single output is always 1, and has got a column of zeros before it.
    is_distribution = _are_probabilities(logits) and bool(logits[:, 0].any())
    if last.startswith("Softmax") and not is_distribution:
        raise InputError(
            "the model ends in a softmax, but gives no probability for each class; remove its "
            "last softmax"
        )


def _refuse_squashed_predictions(trainee: nn.Module, inputs: Tensor, predicted: Tensor) -> None:
    """Refuse a sigmoid that a model applies only when it predicts."""
    if predicted.min() < 0 or predicted.max() > 1:
        return
    traced = predicted
    with suppress(Exception):  # A model may predict in a way that cannot be differentiated.
        traced = possible_logits(trainee.eval()(inputs), *predicted.shape)[0].tensor
    _refuse_squashed_logits(traced)


def kind_taken(factory: ModelFactory, inputs: NDArray[Any], classes: int, usual: Kind) -> Kind:
    """Return tokens if the model looks its inputs up, else the first kind that it runs on."""
    sample = inputs[:: max(1, len(inputs) // _PROBE_EXAMPLES)][:_PROBE_EXAMPLES]
    kinds: list[Kind] = list(dict.fromkeys((usual, "features")))
    if are_whole(sample) and are_whole(inputs):
        if _embeds_inputs(factory, sample, classes):
            return "tokens"
        kinds.append("tokens")
    return next((kind for kind in kinds if output_widths(factory, sample, kind, classes)), usual)


def fields_taken(factory: ModelFactory, records: NDArray[Any], classes: int) -> tuple[str, ...]:
    """Return the fields that ``forward`` has parameters for, or all if it takes one dict."""
    names = records.dtype.names or ()
    sample = {name: torch.tensor(records[name][:_PROBE_EXAMPLES].copy()) for name in names}
    with seeded(0), torch.no_grad():
        model = construct(factory, records[names[0]].shape[1:], classes)
        taken = tuple(field_keywords(model, names))
        if len(taken) < len(names):
            with suppress(Exception):
                model(sample)
                return names
    return taken or names[:1]


def output_widths(
    factory: ModelFactory, inputs: NDArray[Any], kind: Kind, classes: int
) -> set[int]:
    """Return the widths of a model's outputs, or nothing if it fails on this kind of input."""
    with suppress(Exception), seeded(0), torch.no_grad():
        batch = torch.tensor(arranged(inputs[:_PROBE_EXAMPLES], kind, ""))
        model = construct(factory, tuple(batch.shape[1:]), classes)
        output = model(batch if kind == "tokens" else batch.float().nan_to_num())
        return {tensor.shape[-1] for _, tensor in tensors_in(output) if tensor.ndim}
    return set()


def _embeds_inputs(factory: ModelFactory, sample: NDArray[Any], classes: int) -> bool:
    """Return whether the model looks its inputs up in a table, and not only their positions."""
    tokens = torch.tensor(arranged(sample, "tokens", ""))
    seen = []
    for batch in (tokens, (tokens == 0).long()):
        with seeded(0), torch.no_grad(), suppress(Exception), _LookupRecorder() as lookups:
            seen.append(lookups.indices)
            construct(factory, tuple(batch.shape[1:]), classes)(batch)
    return any(first != second for first, second in zip(*seen, strict=False))


class _LookupRecorder(TorchFunctionMode):
    """Records the indices of each lookup in an embedding, a parameter or a one-hot code."""

    def __init__(self) -> None:
        super().__init__()
        self.indices: list[list[int]] = []

    def __torch_function__(
        self,
        func: Callable[..., Any],
        types: object,
        args: Sequence[Any] = (),
        kwargs: dict[str, Any] | None = None,
    ) -> Any:
        if func in (functional.embedding, functional.embedding_bag, functional.one_hot):
            self.indices.append(np.ravel(args[0]).tolist())
        elif func is Tensor.__getitem__ and isinstance(args[0], torch.nn.Parameter):
            self.indices += [index.flatten().tolist() for _, index in tensors_in(args[1])]
        return func(*args, **(kwargs or {}))
