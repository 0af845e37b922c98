"""What a strategy is given: a client's own cost, history and memory, and nothing of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, overload

import numpy as np

from scopefl.methods.logs import collect, entry_of
from scopefl.system.seeding import stream


class PastRound(NamedTuple):
    """One earlier round of a client. A late update's pay counts in the round that selected it."""

    round: int
    selected: bool
    pay: int
    cost: float

    @property
    def profit(self) -> float:
        """The pay minus the cost."""
        return self.pay - self.cost


class History(Sequence[PastRound]):
    """A client's earlier rounds, oldest first. Only those in which it was selected take memory."""

    def __init__(self, seats: Mapping[int, tuple[int, float]], rounds: int) -> None:
        self._seats = seats
        self._numbers = range(1, rounds + 1)

    def __len__(self) -> int:
        return len(self._numbers)

    @overload
    def __getitem__(self, index: int) -> PastRound: ...
    @overload
    def __getitem__(self, index: slice) -> list[PastRound]: ...
    def __getitem__(self, index: int | slice) -> PastRound | list[PastRound]:
        if isinstance(index, slice):
            return [self[number - 1] for number in self._numbers[index]]
        number = self._numbers[index]
        return PastRound(number, number in self._seats, *self._seats.get(number, (0, 0.0)))

    def __repr__(self) -> str:
        return repr(list(self))


@dataclass(frozen=True, kw_only=True)
class Client:
    """What a function for ``strategy=`` is given, for each client and round before the bids.

    Attributes:
        number: the client's.
        round: from 1. It starts again at 1 after the practice, and so does the history.
        cost: what a round at full effort costs it. Under ``costs=paper``, the mean over servers.
        history: its earlier rounds, each with ``selected``, ``pay``, ``cost`` and ``profit``.
        memory: its own dict, which lasts across rounds and resumes, and from practice into the run.
        is_practice: whether this is a round of practice, in which nobody can leave.
    """

    number: int
    round: int
    cost: float
    history: Sequence[PastRound]
    memory: dict[Any, Any]
    is_practice: bool = False
    _seed: int = 0

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this run, round and client."""
        return stream(self._seed, "strategy", self.round, self.number)

    def log(self, name: str, value: float) -> None:
        """Add a column to ``clients.csv``, and to reports. Rounds of practice are not recorded.

        Args:
            name: the column's title, of letters, digits and underscores.
            value: this client's number.
        """
        collect([entry_of(name, {self.number: value}, ())])
