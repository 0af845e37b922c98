"""Packing a method's memory into bytes that are safe to store and to send.

Every round starts from the packed form. So a method sees the same after a resume as without one,
and a trial call cannot disturb what is remembered.
"""

import json
from collections import OrderedDict
from typing import Any

import numpy as np
import safetensors.torch
import torch
from torch import Tensor

from scopefl.errors import InputError

Memory = dict[Any, Any]

_COLLECTIONS = {"list": list, "tuple": tuple, "set": set, "frozenset": frozenset}


def pack(memory: Memory, owner: str) -> bytes:
    """Serialise a memory as JSON and tensors in one safetensors file, without any pickle.

    Args:
        memory: numbers, text, bytes, arrays and tensors, in plain dicts, lists, tuples and sets.
        owner: whose it is, for the error if it holds anything else.

    Returns:
        The packed memory. An empty one gives no bytes.
    """
    if not memory:
        return b""
    tensors: dict[str, Tensor] = {}

    def keep(tensor: Tensor) -> str:
        name = str(len(tensors))
        tensors[name] = tensor
        return name

    def encode(value: Any) -> Any:
        if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufcSU":
            kind = "array" if isinstance(value, np.ndarray) else "scalar"
            return [kind, keep(as_tensor(value.tobytes())), value.dtype.str, value.shape]
        if isinstance(value, Tensor):
            layout = torch.contiguous_format
            return ["tensor", keep(value.detach().to("cpu", copy=True, memory_format=layout))]
        if type(value) is bytes:
            return ["bytes", keep(as_tensor(value))]
        if value is None or type(value) in (bool, int, float, str):
            return value
        if type(value) in (dict, OrderedDict):
            return ["dict", *([encode(key), encode(item)] for key, item in value.items())]
        if type(value) in _COLLECTIONS.values():
            return [type(value).__name__, *map(encode, value)]
        raise InputError(
            f"{owner} put a {type(value).__name__} into its memory, which cannot be checkpointed; "
            "keep numbers, text, arrays and tensors there, in plain lists and dicts"
        )

    tensors["tree"] = as_tensor(json.dumps(encode(memory)).encode())
    return safetensors.torch.save(tensors)


def unpack(packed: bytes) -> Memory:
    """Return a new copy of the memory that ``pack`` was given, with its tensors on the CPU."""
    if not packed:
        return {}
    tensors = safetensors.torch.load(packed)

    def decode(node: Any) -> Any:
        match node:
            case ["array" | "scalar" as kind, name, dtype, shape]:
                array = np.frombuffer(as_bytes(tensors[name]), dtype).reshape(shape).copy()
                return array if kind == "array" else array[()]
            case ["tensor", name]:
                return tensors[name].clone()
            case ["bytes", name]:
                return as_bytes(tensors[name])
            case ["dict", *pairs]:
                return {decode(key): decode(item) for key, item in pairs}
            case [kind, *items]:
                return _COLLECTIONS[kind](map(decode, items))
        return node

    return dict(decode(json.loads(as_bytes(tensors["tree"]))))


def as_tensor(content: bytes) -> Tensor:
    """Copy bytes into a tensor of uint8."""
    return torch.from_numpy(np.frombuffer(content, np.uint8).copy())


def as_bytes(tensor: Tensor) -> bytes:
    """Copy a tensor's content into bytes."""
    return tensor.numpy().tobytes()
