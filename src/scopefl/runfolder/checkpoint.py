"""The state after a round, on disk.

``model.safetensors`` has the global model as its tensors and the small things as its metadata, so
one rename commits a round. What is large goes first, into a file named after the round. The
metadata has a CRC-32 of each file, its own taken with dashes in that place.
"""

import json
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import safetensors
import safetensors.torch
from torch import Tensor

from scopefl.errors import InputError
from scopefl.methods.memory import as_bytes, as_tensor, pack, unpack
from scopefl.models.weights import Weights, copied
from scopefl.network.radio import Trip
from scopefl.runfolder.folder import MEMORY, MODEL
from scopefl.simulation.round.state import Kept, Seat, State
from scopefl.training.global_server import Model

_SELECTOR, _AHEAD, _BROADCAST = "selector", "ahead", "broadcast"
_BLANK = "--------"
# As it stands in the file's header, where the metadata is JSON inside JSON.
_CHECKSUM = re.compile(rb'(?<=\\"checksum\\": \\")[0-9a-f-]{8}')


def checkpoint(state: State) -> tuple[bytes, bytes]:
    """Return the contents of both files. The second is empty for most runs."""
    model, large = state.model, dict[str, Tensor]()
    for kind, models in (("servers", model.servers), ("history", model.history)):
        for place, weights in enumerate(models):
            large |= {f"{kind}/{place}/{name}": tensor for name, tensor in copied(weights).items()}
    others = {_AHEAD: pack(model.ahead, _AHEAD), _BROADCAST: pack(model.broadcast, _BROADCAST)}
    for owner, packed in {**model.memories, **others, _SELECTOR: state.memory}.items():
        large |= {f"memories/{owner}/": as_tensor(packed)} if packed else {}
    memory = safetensors.torch.save(large) if large else b""
    small = {"has_memory": bool(large), "memory_checksum": _checksum(memory)}
    rest = {name: value for name, value in vars(state).items() if name not in ("model", "memory")}
    return sealed(model.weights, small | rest), memory


def sealed(tensors: Weights, small: dict[str, Any]) -> bytes:
    """Return a file that holds its own checksum."""
    metadata = {"scopefl": json.dumps(small | {"checksum": _BLANK})}
    content = safetensors.torch.save(tensors, metadata)
    return _CHECKSUM.sub(_checksum(content).encode(), content, 1)


def unsealed(file: Path) -> tuple[Weights, dict[str, Any]]:
    """Return what ``sealed`` was given."""
    with _reading(file), safetensors.safe_open(file, "pt") as saved:
        small, names = json.loads(saved.metadata()["scopefl"]), saved.keys()
        _verify(_CHECKSUM.sub(_BLANK.encode(), file.read_bytes(), 1), small.pop("checksum", None))
        return {name: saved.get_tensor(name).clone() for name in names}, small


def restore(initial: State, folder: Path) -> State:
    """Read a run's checkpoint. What an earlier release did not keep stays as in ``initial``."""
    like, (tensors, small) = initial.model.weights, unsealed(folder / MODEL)
    with _reading(folder / MODEL):
        weights = {name: tensors[name] for name in like}
        has_memory, expected = small.pop("has_memory", False), small.pop("memory_checksum", None)
        fields: dict[str, Any] = {
            k: tuple(v) if isinstance(v, list) else v for k, v in small.items()
        }
        fields["kept"] = {
            int(client): Kept(Seat(*seat), price, Trip(*trip))
            for client, (seat, price, trip) in small.get("kept", {}).items()
        }
        state = replace(initial, model=Model(weights), **fields)
    if has_memory:
        with _reading(file := folder / MEMORY.format(state.rounds_finished)):
            _verify(content := file.read_bytes(), expected)
            state = _with_memory(state, safetensors.torch.load(content))
    if any(weights[name].shape != tensor.shape for name, tensor in like.items()):
        raise InputError(f"{folder / MODEL} is from a model with other layer sizes")
    return state


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{file} is missing, so the run cannot continue") from None
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged, or from another model: {error}") from error


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def _verify(content: bytes, expected: str | None) -> None:
    """The first two formats have no checksums."""
    if expected not in (None, _checksum(content)):
        raise ValueError("its bytes are not those that were written; restore it from a backup")


def _with_memory(state: State, large: dict[str, Tensor]) -> State:
    parts: dict[str, dict[str, Weights]] = {"servers": {}, "history": {}, "memories": {}}
    for key, tensor in large.items():
        kind, owner, name = key.split("/", 2)
        parts[kind].setdefault(owner, {})[name] = tensor.clone()

    def models(kind: str) -> tuple[Weights, ...]:
        found = (parts[kind][str(place)] for place in range(len(parts[kind])))
        return tuple({name: each[name] for name in state.model.weights} for each in found)

    memories = {owner: as_bytes(each[""]) for owner, each in parts["memories"].items()}
    memory = memories.pop(_SELECTOR, b"")
    ahead, broadcast = (unpack(memories.pop(owner, b"")) for owner in (_AHEAD, _BROADCAST))
    weights = state.model.weights
    model = Model(weights, models("servers"), models("history"), memories, ahead, broadcast)
    return replace(state, model=model, memory=memory)
