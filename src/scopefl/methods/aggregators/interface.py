"""What an aggregator is given, and the buffer that collects updates for it."""

import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from scopefl.errors import InputError
from scopefl.methods.aggregators.fedavg import fedavg
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.hardware import seed_torch
from scopefl.models.weights import Mean, Weights, as_row, from_row

FEDAVG = Method("fedavg", fedavg, {})

_MEMORY_BYTES = 128 * 2**20


@dataclass(frozen=True)
class ReferenceTrainer:
    """A server's way to train a reference update of its own, and the parameters' names."""

    parameters: Collection[str]
    train: Callable[[int | None], Weights]


class TopKnowledge(NamedTuple):
    """What only the top server knows. It is worked out if a rule asks."""

    findings: Callable[[], Memory] = dict
    class_losses: Callable[[], list[float]] = list


_AT_THE_EDGE = TopKnowledge()


@dataclass(frozen=True)
class AggregationContext:
    """What an aggregator with a parameter named ``context`` is given. Arrays go by row.

    Attributes:
        rng: a generator for this run and round.
        clients: whose update each row is, and ``sizes`` their numbers of examples.
        scores: at the top those after this round, and at the edge those before it.
        memory: lasts across rounds and resumes. Each server has its own.
    """

    round: int
    rng: np.random.Generator
    memory: Memory = field(repr=False)
    clients: NDArray[np.int64]
    sizes: NDArray[np.int64]
    scores: NDArray[np.float64]
    _columns: Weights = field(repr=False)
    _trainer: ReferenceTrainer = field(repr=False)
    _top: TopKnowledge = field(repr=False)

    @property
    def findings(self) -> Memory:
        """What the measure's review has put into ``review.findings``, this round included."""
        return self._top.findings()

    @property
    def class_losses(self) -> NDArray[np.float64]:
        """Each class's mean validation loss before the round. At the edge there are none."""
        return np.array(self._top.class_losses(), float)

    @property
    def is_parameter(self) -> Tensor:
        """For each column, whether it is trained. Batch-norm statistics are not."""
        trained = torch.tensor([name in self._trainer.parameters for name in self._columns])
        return trained.repeat_interleave(torch.tensor([t.numel() for t in self._columns.values()]))

    @property
    def model(self) -> Tensor:
        """The global model before the round, as a row."""
        return as_row(self._columns, list(self._columns))

    def reference(self, size: int | None = None) -> Tensor:
        """Train as a client would, on ``size`` validation examples, and return the update's row.

        The default is the clients' mean size, or the whole validation set if that is smaller.
        """
        return as_row(self._trainer.train(size), list(self._columns))


class UpdateBuffer:
    """Takes a round's updates as they arrive, and combines them once all are in.

    FedAvg keeps only a running sum. For any other rule the updates wait in a temporary file, so
    memory grows with the number of clients only if the rule itself needs it to. With ``hold``
    they wait under FedAvg too, so that some can still be discarded.
    """

    def __init__(
        self, rule: Method, model: Weights, size_of: Callable[[int], int], *, hold: bool = False
    ) -> None:
        self._rule = rule
        self._sums = rule.traits.is_fedavg and not hold
        self._model = model
        self._size_of = size_of
        self._mean = Mean()
        self._clients: list[int] = []
        self._floats = _Shelf([name for name in model if model[name].is_floating_point()])
        self._counters = _Shelf([name for name in model if name not in self._floats.names])

    def add(self, clients: tuple[int, ...], update: Weights) -> None:
        """Under FedAvg, one update may be the mean of several clients'."""
        if self._sums:
            self._mean.add(update, sum(map(self._size_of, clients)))
            return
        (client,) = clients
        self._clients.append(client)
        self._floats.add(update)
        self._counters.add(update)

    def discard(self, clients: Collection[int]) -> None:
        kept = [row for row, client in enumerate(self._clients) if client not in clients]
        for shelf in (self._floats, self._counters):
            shelf.keep(kept, len(self._clients))
        self._clients = [self._clients[row] for row in kept]

    def combine(
        self,
        number: int,
        rng: np.random.Generator,
        memory: Memory,
        scores: Mapping[int, float] | Sequence[float],
        trainer: ReferenceTrainer,
        top: TopKnowledge = _AT_THE_EDGE,
    ) -> Weights:
        if not self._clients:
            return self._mean.value()
        clients = np.array(self._clients)
        sizes = np.array([self._size_of(client) for client in self._clients])
        known = np.array([scores[client] for client in self._clients])
        columns = {name: self._model[name] for name in self._floats.names}
        context = AggregationContext(
            number, rng, memory, clients, sizes, known, columns, trainer, top
        )
        seed_torch(int(rng.integers(2**63)))
        update = self._apply(self._rule, self._floats, context)
        if self._counters.names:
            # Counts of batches would swamp the distances that a robust rule goes by.
            rule = self._rule if self._rule.traits.linear else FEDAVG
            update |= self._apply(rule, self._counters, context)
        return update

    def _apply(self, rule: Method, shelf: "_Shelf", context: AggregationContext) -> Weights:
        updates = shelf.take(len(context.clients))
        weights = torch.tensor(context.sizes / context.sizes.sum(), dtype=updates.dtype)
        row = rule(updates, weights, context=context)
        row = torch.tensor(row) if isinstance(row, np.ndarray) else row
        if not isinstance(row, Tensor) or row.shape not in (updates.shape[1:], updates[:1].shape):
            found = f"shape {tuple(row.shape)}" if isinstance(row, Tensor) else type(row).__name__
            raise InputError(
                f"the aggregator {rule.name} must return one row, a tensor of "
                f"{updates.shape[1]:,} numbers, but it returned {found}"
            )
        if not (rule.traits.linear or row.isfinite().all()):
            raise InputError(
                f"the aggregator {rule.name} returned NaN or infinity in round {context.round}, "
                f"from {len(updates)} finite updates"
            )
        return from_row(row.detach().cpu().flatten(), self._model, shelf.names)


class _Shelf:
    """Rows of some of a model's tensors: in memory while they are few, and on disk beyond."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self._file = tempfile.SpooledTemporaryFile(_MEMORY_BYTES)  # noqa: SIM115
        self._dtype = np.dtype(np.float32)

    def add(self, update: Weights) -> None:
        if self.names:
            row = as_row(update, self.names).numpy()
            self._dtype = row.dtype
            self._file.write(row.data)

    def keep(self, kept: list[int], rows: int) -> None:
        """Move these rows to the front, one at a time, and cut off the rest."""
        file = self._file
        width = file.tell() // max(rows, 1)
        for place, row in enumerate(kept):
            if place < row:
                file.seek(row * width)
                content = file.read(width)
                file.seek(place * width)
                file.write(content)
        file.seek(len(kept) * width)
        file.truncate()

    def take(self, rows: int) -> Tensor:
        with self._file as file:
            is_small = file.tell() <= _MEMORY_BYTES
            file.seek(0)
            if is_small:
                flat = np.frombuffer(bytearray(file.read()), self._dtype)
            else:
                flat = np.memmap(file, self._dtype, mode="c")
        return torch.from_numpy(flat).view(rows, -1)

    def __del__(self) -> None:
        self._file.close()
