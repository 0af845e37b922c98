"""Running a researcher's model on a few examples, to learn which inputs it takes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor
from torch.nn import functional
from torch.overrides import TorchFunctionMode

from scopefl.data.corpus import Kind
from scopefl.data.examples import are_whole, arranged
from scopefl.models.building import construct, seeded
from scopefl.models.hooks import field_keywords, tensors_in
from scopefl.models.networks import ModelFactory

_EXAMPLES = 4


def kind_taken(factory: ModelFactory, inputs: NDArray[Any], classes: int, usual: Kind) -> Kind:
    """Return tokens if the model looks its inputs up, else the first kind that it runs on."""
    sample = inputs[:: max(1, len(inputs) // _EXAMPLES)][:_EXAMPLES]
    kinds: list[Kind] = list(dict.fromkeys((usual, "features")))
    if are_whole(sample) and are_whole(inputs):
        if _embeds_inputs(factory, sample, classes):
            return "tokens"
        kinds.append("tokens")
    return next((kind for kind in kinds if output_widths(factory, sample, kind, classes)), usual)


def fields_taken(factory: ModelFactory, records: NDArray[Any], classes: int) -> tuple[str, ...]:
    """Return the fields that ``forward`` has parameters for, or all if it takes one dict."""
    names = records.dtype.names or ()
    sample = {name: torch.tensor(records[name][:_EXAMPLES].copy()) for name in names}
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
        batch = torch.tensor(arranged(inputs[:_EXAMPLES], kind, ""))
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
