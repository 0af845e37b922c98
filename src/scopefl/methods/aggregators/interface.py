"""What an aggregator is given, and the buffer that collects updates for it."""

import tempfile
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from scopefl.errors import InputError
from scopefl.methods.aggregators.fedavg import fedavg
from scopefl.methods.logs import Logs
from scopefl.methods.memory import Memory
from scopefl.methods.traits import Method
from scopefl.models.hardware import seed_torch
from scopefl.models.weights import Mean, Weights, as_row, from_row

FEDAVG = Method("fedavg", fedavg, {})

_MEMORY_BYTES = 128 * 2**20


@dataclass(frozen=True)
class AggregationContext(Logs):
    """What an aggregator with a parameter named ``context`` is given.

    The arrays have an entry for each row of the updates.

    Attributes:
        round: from 1.
        rng: a generator for this run and round.
        memory: a dict that lasts across rounds and resumes. Each server has its own.
        clients: whose update each row is.
        sizes: their numbers of examples.
        scores: at the global server those after this round, and at an edge server those before it.
    """

    round: int
    rng: np.random.Generator
    memory: Memory = field(repr=False)
    clients: NDArray[np.int64]
    sizes: NDArray[np.int64]
    scores: NDArray[np.float64]
    _columns: Weights = field(repr=False)
    _parameters: Collection[str] = field(repr=False)
    _reference: Callable[[int | None], Weights] = field(repr=False)
    _findings: Callable[[], Memory] = field(repr=False)
    _class_losses: Callable[[], list[float]] = field(repr=False)

    @property
    def findings(self) -> Memory:
        """What the measure's review has put into ``review.findings``, this round included."""
        return self._findings()

    @property
    def class_losses(self) -> NDArray[np.float64]:
        """Each class's mean validation loss before the round. It is empty at an edge server."""
        return np.array(self._class_losses(), float)

    @property
    def is_parameter(self) -> Tensor:
        """For each column, whether it is trained. Batch-norm statistics are not."""
        trained = torch.tensor([name in self._parameters for name in self._columns])
        return trained.repeat_interleave(torch.tensor([t.numel() for t in self._columns.values()]))

    @property
    def model(self) -> Tensor:
        """The global model before the round, as a row."""
        return as_row(self._columns, list(self._columns))

    def reference(self, size: int | None = None) -> Tensor:
        """Train on validation examples as a client would, to get an update that the server trusts.

        Args:
            size: the number of examples. The default is the clients' mean size, or the whole
                validation set if that is smaller.

        Returns:
            The update, as a row.
        """
        return as_row(self._reference(size), list(self._columns))


class UpdateBuffer:
    """Takes a round's updates as they arrive, and combines them once all are in.

    FedAvg keeps only a running sum. For any other aggregator the updates wait in a temporary file,
    so memory grows with the number of clients only if the aggregator itself needs it to.

    Args:
        aggregator: what ``combine`` calls.
        model: the weights that the updates apply to.
        size_of: gives a client's weight.
        hold: keep each update under FedAvg too, so that some can still be discarded.
    """

    def __init__(
        self,
        aggregator: Method,
        model: Weights,
        size_of: Callable[[int], int],
        *,
        hold: bool = False,
    ) -> None:
        self._aggregator = aggregator
        self._is_running_mean = aggregator.traits.is_fedavg and not hold
        self._model = model
        self._size_of = size_of
        self._mean = Mean()
        self._clients: list[int] = []
        self._floats = _RowFile([name for name in model if model[name].is_floating_point()])
        self._counters = _RowFile([name for name in model if name not in self._floats.names])

    def add(self, clients: tuple[int, ...], update: Weights) -> None:
        """Take one client's update, or under FedAvg the mean of several clients' updates."""
        if self._is_running_mean:
            self._mean.add(update, sum(map(self._size_of, clients)))
            return
        (client,) = clients
        self._clients.append(client)
        self._floats.add(update)
        self._counters.add(update)

    def discard(self, clients: Collection[int]) -> None:
        """Forget these clients' updates."""
        kept = [row for row, client in enumerate(self._clients) if client not in clients]
        for rows_file in (self._floats, self._counters):
            rows_file.keep(kept, len(self._clients))
        self._clients = [self._clients[row] for row in kept]

    def combine(
        self,
        *,
        round_number: int,
        rng: np.random.Generator,
        memory: Memory,
        scores: Mapping[int, float] | Sequence[float],
        parameters: Collection[str],
        reference: Callable[[int | None], Weights],
        findings: Callable[[], Memory] = dict,
        class_losses: Callable[[], list[float]] = list,
    ) -> Weights:
        """Run the aggregator on the updates. The arguments make up its ``AggregationContext``.

        Args:
            round_number: from 1.
            rng: the aggregator's generator, which seeds PyTorch's too.
            memory: the aggregator's.
            scores: by client.
            parameters: the names of the tensors that are trained.
            reference: trains the server's own update on so many validation examples.
            findings: gives those of the measure's review. Only the global server has them.
            class_losses: gives each class's validation loss, likewise.

        Returns:
            The combined update, which is empty if there was none.
        """
        if not self._clients:
            return self._mean.value()
        context = AggregationContext(
            round=round_number,
            rng=rng,
            memory=memory,
            clients=np.array(self._clients),
            sizes=np.array([self._size_of(client) for client in self._clients]),
            scores=np.array([scores[client] for client in self._clients]),
            _columns={name: self._model[name] for name in self._floats.names},
            _parameters=parameters,
            _reference=reference,
            _findings=findings,
            _class_losses=class_losses,
        )
        seed_torch(int(rng.integers(2**63)))
        update = self._apply(self._aggregator, self._floats, context)
        if self._counters.names:
            # Counts of batches would swamp the distances that a robust aggregator goes by.
            linear = self._aggregator if self._aggregator.traits.linear else FEDAVG
            update |= self._apply(linear, self._counters, context)
        return update

    def _apply(
        self, aggregator: Method, rows_file: "_RowFile", context: AggregationContext
    ) -> Weights:
        """Call an aggregator on some tensors of the updates, and check the row that it returns."""
        updates = rows_file.take(len(context.clients))
        weights = torch.tensor(context.sizes / context.sizes.sum(), dtype=updates.dtype)
        row = aggregator(updates, weights, context=context)
        row = torch.tensor(row) if isinstance(row, np.ndarray) else row
        if not isinstance(row, Tensor) or row.shape not in (updates.shape[1:], updates[:1].shape):
            found = f"shape {tuple(row.shape)}" if isinstance(row, Tensor) else type(row).__name__
            raise InputError(
                f"the aggregator {aggregator.name} must return one row, a tensor of "
                f"{updates.shape[1]:,} numbers, but it returned {found}"
            )
        if not (aggregator.traits.linear or row.isfinite().all()):
            raise InputError(
                f"the aggregator {aggregator.name} returned NaN or infinity in round "
                f"{context.round}, from {len(updates)} finite updates"
            )
        return from_row(row.detach().cpu().flatten(), self._model, rows_file.names)


class _RowFile:
    """Stores some tensors of each update as a row: in memory up to a limit, and then on disk."""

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
        """Keep only the rows ``kept`` of all ``rows``, moving one at a time."""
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
        """Return the rows as one tensor, mapped from disk if large, and close the file."""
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
