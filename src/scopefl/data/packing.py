"""Inputs with several named fields, such as tokens and their mask, as one row of whole numbers.

Everything between the reader and the model then handles one array. A fraction keeps its 32 bits.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from scopefl.errors import InputError

TOKENS, MASK = "input_ids", "attention_mask"


class Field(NamedTuple):
    """One named part of an input, with its shape in one example."""

    name: str
    shape: tuple[int, ...]
    is_fraction: bool = False

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def as_records(arrays: Mapping[str, Any], source: object) -> NDArray[np.void]:
    """Join arrays with a row for each example into one that a reader can cut and stack."""
    columns = {}
    for name, given in arrays.items():
        try:
            columns[name] = np.asarray(given)
        except ValueError:
            raise InputError(f"{source}: the {name} differ in shape; pad or crop them") from None
        if columns[name].dtype.kind not in "biuf" or not columns[name].ndim:
            raise InputError(f"{source}: {name} must hold numbers, one example after another")
    counts = {len(each) for each in columns.values()}
    if len(counts) > 1:
        raise InputError(f"{source}: {' and '.join(columns)} differ in their number of examples")
    layout = [
        (name, np.float32 if each.dtype.kind == "f" else np.int64, each.shape[1:])
        for name, each in columns.items()
    ]
    records = np.empty(counts.pop(), layout)
    for name, each in columns.items():
        records[name] = each
    return records


def fields_of(records: NDArray[np.void]) -> tuple[Field, ...]:
    """Return the fields of a record array, or none for a plain array."""
    return tuple(
        Field(name, records[name].shape[1:], records[name].dtype.kind == "f")
        for name in records.dtype.names or ()
    )


def pack(arrays: Any, fields: Sequence[Field]) -> NDArray[np.int64]:
    """Return one row of integers for each example, from arrays by the fields' names."""
    blocks = []
    for name, shape, is_fraction in fields:
        block = np.ascontiguousarray(arrays[name], np.float32 if is_fraction else np.int64)
        if not np.isfinite(block).all():
            raise InputError(f"the inputs' field {name} holds NaN or infinity; give it values")
        block = block.reshape(len(block), math.prod(shape))
        blocks.append(block.view(np.int32) if is_fraction else block)
    return np.hstack(blocks, dtype=np.int64)


def unpack(rows: Tensor, fields: Sequence[Field]) -> dict[str, Tensor]:
    """Return the fields that ``pack`` joined, by name."""
    blocks = rows.split([each.size for each in fields], dim=1)
    return {
        name: (block.int().contiguous().view(torch.float32) if is_fraction else block)
        .reshape(len(rows), *shape)
        .contiguous()
        for (name, shape, is_fraction), block in zip(fields, blocks, strict=True)
    }
