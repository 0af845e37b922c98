"""Saving and restoring the state after a round.

``model.safetensors`` has the global model as its tensors and the small fields as its metadata, so
one rename commits a round. The large fields are written first, into a file named after the round.
The metadata has a CRC-32 of each file. Its own is taken with dashes in that place.
"""

import json
import re
import zlib
from collections.abc import Iterator, Mapping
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
from scopefl.network.transfers import Trip
from scopefl.runfolder.folder import MEMORY, MODEL
from scopefl.training.jobs import NO_MEMORY, ClientMemory, ClientUpdate, Loss
from scopefl.training.state import (
    GlobalModel,
    HeldSeat,
    Memories,
    PendingUpdate,
    SeatTerms,
    SettledSeat,
    State,
)

_LARGE_FIELDS = ("model", "selector_memory", "strategy_memory", "payment_memory", "pending")

# The keys of the memory file. Stored runs have them, so they must never change.
_SELECTOR, _AHEAD, _BROADCAST = "selector", "ahead", "broadcast"
_STRATEGY, _PAYMENT = "strategy", "payment"
_SINGLE_KEYS = {
    "algorithm_server": "algorithm's server",
    "server_optimizer": "server optimizer",
    "review": "review",
    "findings": "review's findings",
    "further_reviews": "further reviews",
}
# These are followed by a space, and the number of a client or server.
_CLIENT_KEYS = {
    "behaviour": "client",
    "algorithm": "algorithm",
    "compressor": "compression",
    "personal": "personal",
}
_SERVER_KEYS = {"edge_aggregators": "server", "global_aggregators": "top", "measures": "measures"}
_PENDING = "flight"

_BLANK = "--------"
# As it stands in the file's header, where the metadata is JSON inside JSON.
_CHECKSUM = re.compile(rb'(?<=\\"checksum\\": \\")[0-9a-f-]{8}')


def checkpoint(state: State) -> tuple[bytes, bytes]:
    """Return the contents of the model file and of the memory file, which is often empty."""
    model = state.model
    large: dict[str, Tensor] = {}
    for kind, models in (("servers", model.servers), ("history", model.history)):
        for index, weights in enumerate(models):
            large |= {f"{kind}/{index}/{name}": tensor for name, tensor in copied(weights).items()}
    for key, packed in _packed_by_key(state).items():
        if packed:
            large[f"memories/{key}/"] = as_tensor(packed)
    memory_file = safetensors.torch.save(large) if large else b""
    small = {"has_memory": bool(large), "memory_checksum": _checksum(memory_file)}
    fields = {name: value for name, value in vars(state).items() if name not in _LARGE_FIELDS}
    return tensor_file(model.weights, small | fields), memory_file


def tensor_file(tensors: Weights, small: dict[str, Any]) -> bytes:
    """Return a safetensors file with ``small`` and its own checksum as metadata."""
    metadata = {"scopefl": json.dumps(small | {"checksum": _BLANK})}
    content = safetensors.torch.save(tensors, metadata)
    return _CHECKSUM.sub(_checksum(content).encode(), content, 1)


def read_tensors(file: Path) -> tuple[Weights, dict[str, Any]]:
    """Check a file that ``tensor_file`` made, and return its tensors and metadata."""
    with _reading(file), safetensors.safe_open(file, "pt") as saved:
        small, names = json.loads(saved.metadata()["scopefl"]), saved.keys()
        _verify(_CHECKSUM.sub(_BLANK.encode(), file.read_bytes(), 1), small.pop("checksum", None))
        return {name: saved.get_tensor(name).clone() for name in names}, small


def restore(initial: State, folder: Path) -> State:
    """Return the state in a run's checkpoint. A field that it lacks stays as in ``initial``."""
    tensors, small = read_tensors(folder / MODEL)
    expected = initial.model.weights
    with _reading(folder / MODEL):
        weights = {name: tensors[name] for name in expected}
        has_memory, checksum = small.pop("has_memory", False), small.pop("memory_checksum", None)
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value
            for name, value in small.items()
        }
        fields["settled"] = tuple(SettledSeat(*seat) for seat in small.get("settled", ()))
        fields["kept"] = {
            int(client): HeldSeat(SeatTerms(*terms), price, Trip(*trip))
            for client, (terms, price, trip) in small.get("kept", {}).items()
        }
        state = replace(initial, model=GlobalModel(weights), **fields)
    if has_memory:
        file = folder / MEMORY.format(state.rounds_finished)
        with _reading(file):
            state = _with_large_fields(state, _load_verified(file, checksum))
    if any(weights[name].shape != tensor.shape for name, tensor in expected.items()):
        raise InputError(f"{folder / MODEL} is from a model with other layer sizes")
    return state


def stored_personal(folder: Path, client: int) -> Weights:
    """Return a client's personal tensors in a run's checkpoint. It has none before it trains."""
    small = read_tensors(folder / MODEL)[1]
    if not small.get("has_memory"):
        return {}
    file = folder / MEMORY.format(len(small["validation"]))
    with _reading(file):
        large = _load_verified(file, small.get("memory_checksum"))
    packed = large.get(f"memories/{_CLIENT_KEYS['personal']} {client}/")
    return {} if packed is None else unpack(as_bytes(packed))


@contextmanager
def _reading(file: Path) -> Iterator[None]:
    """Turn a failure to read a checkpoint file into an error that names the file."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{file} is missing, so the run cannot continue") from None
    except (safetensors.SafetensorError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{file} is damaged, or from another model: {error}") from error


def _checksum(content: bytes) -> str:
    return f"{zlib.crc32(content):08x}"


def _verify(content: bytes, expected: str | None) -> None:
    """Raise ValueError if the content has another checksum than the stored one, if any."""
    if expected not in (None, _checksum(content)):
        raise ValueError("its bytes are not those that were written; restore it from a backup")


def _load_verified(file: Path, checksum: str | None) -> dict[str, Tensor]:
    content = file.read_bytes()
    _verify(content, checksum)
    return safetensors.torch.load(content)


def _with_large_fields(state: State, large: dict[str, Tensor]) -> State:
    """Return the state with all that the memory file holds."""
    parts: dict[str, dict[str, Weights]] = {"servers": {}, "history": {}, "memories": {}}
    for key, tensor in large.items():
        kind, owner, name = key.split("/", 2)
        parts[kind].setdefault(owner, {})[name] = tensor.clone()

    def models(kind: str) -> tuple[Weights, ...]:
        stored = (parts[kind][str(index)] for index in range(len(parts[kind])))
        # In the model's order. A global update lacks the personal tensors.
        return tuple({n: each[n] for n in state.model.weights if n in each} for each in stored)

    packed = {key: as_bytes(each[""]) for key, each in parts["memories"].items()}
    clients = {client for key in _CLIENT_KEYS.values() for client in _numbered(packed, key)}
    fields: dict[str, Any] = {field: packed.get(key, b"") for field, key in _SINGLE_KEYS.items()}
    fields |= {field: _numbered(packed, key) for field, key in _SERVER_KEYS.items()}
    memories = Memories(
        clients={client: _client_memory(packed, client, NO_MEMORY) for client in sorted(clients)},
        **fields,
    )
    model = GlobalModel(
        state.model.weights,
        servers=models("servers"),
        history=models("history"),
        memories=memories,
        ahead=unpack(packed.get(_AHEAD, b"")),
        broadcast=unpack(packed.get(_BROADCAST, b"")),
    )
    pending = {
        client: _load_pending(content, client, memories.clients.get(client, NO_MEMORY))
        for client, content in _numbered(packed, _PENDING).items()
    }
    return replace(
        state,
        model=model,
        selector_memory=packed.get(_SELECTOR, b""),
        strategy_memory=packed.get(_STRATEGY, b""),
        payment_memory=packed.get(_PAYMENT, b""),
        pending=pending,
    )


def _packed_by_key(state: State) -> dict[str, bytes]:
    """Return all that the memory file holds in packed form, under its stored keys."""
    model, memories = state.model, state.model.memories
    packed = {
        _SELECTOR: state.selector_memory,
        _STRATEGY: state.strategy_memory,
        _PAYMENT: state.payment_memory,
        _AHEAD: pack(model.ahead, "the server optimiser"),
        _BROADCAST: pack(model.broadcast, "the algorithm's server"),
    }
    for field, key in _SINGLE_KEYS.items():
        packed[key] = getattr(memories, field)
    for client, memory in memories.clients.items():
        packed |= _client_entries(client, memory)
    for field, key in _SERVER_KEYS.items():
        packed |= {f"{key} {owner}": each for owner, each in getattr(memories, field).items()}
    for client, pending in state.pending.items():
        packed[f"{_PENDING} {client}"] = _save_pending(pending, client)
    return packed


def _numbered(packed: Mapping[str, bytes], prefix: str) -> dict[int, bytes]:
    """Return the entries whose keys are the prefix and a number, by rising number."""
    found = {}
    for key, content in packed.items():
        head, _, number = key.partition(" ")
        if head == prefix and number.isdigit():
            found[int(number)] = content
    return dict(sorted(found.items()))


def _client_entries(client: int, memory: ClientMemory) -> dict[str, bytes]:
    return {f"{key} {client}": getattr(memory, field) for field, key in _CLIENT_KEYS.items()}


def _client_memory(packed: Mapping[str, bytes], client: int, default: ClientMemory) -> ClientMemory:
    """Return a client's memory from stored entries, with ``default`` for the parts they lack."""
    keys = {field: f"{key} {client}" for field, key in _CLIENT_KEYS.items()}
    return default._replace(**{field: packed[key] for field, key in keys.items() if key in packed})


def _save_pending(pending: PendingUpdate, client: int) -> bytes:
    update = pending.update
    delivery = (
        None if update.change is None else (update.change, update.extras),
        tuple(update.loss) if update.loss else None,
        _client_entries(client, update.memory),
        (),  # The stored form has an entry here that nothing reads.
        update.saved_bytes,
    )
    stored = {"started": pending.started, "delivery": delivery, "statistics": pending.statistics}
    return pack(stored, "a late client")


def _load_pending(content: bytes, client: int, memory_before: ClientMemory) -> PendingUpdate:
    stored = unpack(content)
    tensors, loss, memories, _, saved_bytes = stored["delivery"]
    change, extras = tensors or (None, {})
    update = ClientUpdate(
        change=change,
        extras=extras,
        loss=Loss(*loss) if loss else None,
        memory=_client_memory(memories, client, memory_before),
        saved_bytes=saved_bytes,
    )
    return PendingUpdate(stored["started"], update, stored["statistics"])
