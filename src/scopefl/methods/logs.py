"""``log``, with which a method adds a column to a run's tables."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from scopefl.errors import InputError
from scopefl.system.messages import warn

_LONGEST_NAME = 60


class Entry(NamedTuple):
    """One call of ``log``.

    Attributes:
        value: a number for the round, or one for each of some clients.
        saw_examples: whether it was logged at a client, by code that sees the client's examples.
    """

    name: str
    value: float | dict[int, float]
    saw_examples: bool = False


class Logged(NamedTuple):
    """A round's logged cells: those of ``rounds.csv``, and by client those of ``clients.csv``."""

    rounds: dict[str, float]
    clients: dict[str, dict[int, float]]


_entries: ContextVar[list[Entry] | None] = ContextVar("entries", default=None)


@contextmanager
def collecting(entries: list[Entry]) -> Iterator[list[Entry]]:
    """Add all that is logged in a ``with`` block to ``entries``."""
    token = _entries.set(entries)
    try:
        yield entries
    finally:
        _entries.reset(token)


def collect(entries: Iterable[Entry]) -> None:
    """Add entries to those that are being collected."""
    collected = _entries.get()
    if collected is not None:
        collected.extend(entries)
        return
    for entry in entries:
        warn(f"{entry.name} is not recorded, as a deployment's nodes send no logged values")


class Logs:
    """Gives ``log`` to the context of a method that runs at a server."""

    def log(self, name: str, value: Any) -> None:
        """Add a column to the run's tables, and to reports.

        A cell that is logged several times in a round, as by each edge server, holds the mean.

        Args:
            name: the column's title, of letters, digits and underscores.
            value: a number, for ``rounds.csv``. For ``clients.csv`` it is ``{client: number}``, or
                an array with a number for each of the clients that this method is given.
        """
        collect([entry_of(name, value, self._logged_clients())])

    def _logged_clients(self) -> Sequence[int]:
        """Return the clients that the numbers of an array stand for."""
        return getattr(self, "clients", ())


class LogsAtClient:
    """Gives ``log`` to the context of a method that sees one client's examples."""

    def log(self, name: str, value: float) -> None:
        """Add a column to ``clients.csv``, and to reports.

        A cell that is logged several times in a round, as in each batch, holds the mean.

        Args:
            name: the column's title, of letters, digits and underscores.
            value: this client's number.
        """
        client = getattr(self, "client", None)
        if client is not None:  # A stand-in has no row.
            collect([entry_of(name, {client: value}, ())._replace(saw_examples=True)])


def entry_of(name: str, value: Any, clients: Sequence[int]) -> Entry:
    """Check the arguments of ``log``. ``clients`` are those that an array's numbers stand for."""
    if not (isinstance(name, str) and name.isidentifier() and len(name) <= _LONGEST_NAME):
        raise InputError(
            f"log takes a name of up to {_LONGEST_NAME} letters, digits and underscores, not "
            f"{name!r:.80}"
        )
    if isinstance(value, Mapping):
        if not all(isinstance(client, Integral) for client in value):
            raise InputError(f"log({name!r}, ...) takes a dict only as {{client's number: value}}")
        return Entry(name, {int(client): _number(name, each) for client, each in value.items()})
    if not (isinstance(value, list | tuple) or getattr(value, "shape", None)):
        return Entry(name, _number(name, value))
    if len(value) != len(clients):
        raise InputError(
            f"log({name!r}, ...) got {len(value)} values for {len(clients)} clients; give one "
            "number, one for each client, or {client: number}"
        )
    pairs = zip(clients, value, strict=True)
    return Entry(name, {int(client): _number(name, each) for client, each in pairs})


def _number(name: str, value: Any) -> float:
    if hasattr(value, "detach"):
        value = value.detach().cpu().double()
    if value is None:
        return math.nan
    if np.ndim(value) or np.asarray(value).dtype.kind not in "biuf":
        raise InputError(f"log({name!r}, ...) takes numbers, not {value!r:.60}")
    return float(value)


def summarise(entries: Iterable[Entry], clients: int) -> Logged:
    """Return the mean of each cell's entries, in a run with so many clients."""
    of_round: dict[str, list[float]] = defaultdict(list)
    of_clients: dict[str, dict[int, list[float]]] = {}
    for name, value, _ in entries:
        if not isinstance(value, dict):
            of_round[name].append(value)
            continue
        cells = of_clients.setdefault(name, defaultdict(list))
        for client, number in value.items():
            if not 0 <= client < clients:
                raise InputError(
                    f"log({name!r}, ...) names client {client}, and they are 0 to {clients - 1}"
                )
            cells[client].append(number)
    return Logged(
        {name: _mean(of_round[name]) for name in sorted(of_round)},
        {
            name: {client: _mean(numbers) for client, numbers in of_clients[name].items()}
            for name in sorted(of_clients)
        },
    )


def _mean(numbers: list[float]) -> float:
    return sum(numbers) / len(numbers)
