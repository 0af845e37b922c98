"""What a selector knows besides the market, and how one that chooses only clients seats them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.matching import Market, Matching
from scopefl.matching.arrays.ranked_lists import RankedLists, mutual_lists
from scopefl.network.reach import Reach

Floats = NDArray[np.float64]

_READ = "_has_read_losses"


@dataclass(frozen=True, repr=False)
class Context:
    """What a selector or a bidding with a parameter named ``context`` is given.

    The arrays have an entry for each client.

    Attributes:
        round: from 1.
        seed: a number for this run and round, from which ``rng`` is made.
        memory: a dict of numbers, text and arrays that lasts across rounds and resumes.
        online: who can be seated in this round: not offline, out of range or still at work.
        sizes: their numbers of examples.
        scores: from 0 to 1, and 1 for a client that was never measured.
        contributions: the latest raw values, NaN before the first.
        losses: the mean loss in a client's latest training, NaN before its first.
        rms_losses: the root mean square of the same losses.
        last_seated: a round's number, or 0.
        deadline: in simulated seconds, if the run has one.
        shared_mbps: each server's radio, if its clients share one.
    """

    round: int
    seed: int
    memory: dict[Any, Any]
    online: NDArray[np.bool_]
    sizes: NDArray[np.int64]
    scores: Floats
    contributions: Floats
    losses: Floats
    rms_losses: Floats
    last_seated: NDArray[np.int64]
    deadline: float | None
    _seconds: Callable[[], Floats]
    _label_counts: Callable[[], NDArray[np.int64]]
    _probe: Callable[[list[int]], list[float]]
    _reach: Reach
    _quotes: Quotes | None = None
    _findings: Callable[[], dict[Any, Any]] = dict
    _class_losses: Callable[[], list[float]] = list
    _expected: Callable[[Mapping[int, int]], dict[int, float]] | None = None
    shared_mbps: float | None = None

    if not TYPE_CHECKING:  # Which would then take any misspelt name for an attribute.

        def __getattribute__(self, name):
            """Note who reads the losses, so that a run can say when it has none to give."""
            if name in ("losses", "rms_losses"):
                vars(self)[_READ] = True
            return object.__getattribute__(self, name)

    @cached_property
    def offers(self) -> NDArray[np.int64]:
        """Clients x servers: this round's offers. They are 0 for a server that is out of reach."""
        assert self._quotes
        return self._reach.spread(self._quotes.offers.copy(), 0)

    @cached_property
    def asks(self) -> NDArray[np.int64]:
        """The same for the asks, as the clients sent them."""
        assert self._quotes
        return self._reach.spread(self._quotes.asks.copy(), 0)

    @cached_property
    def rng(self) -> np.random.Generator:
        return np.random.default_rng(self.seed)

    @cached_property
    def seconds(self) -> Floats:
        """Clients x servers: how long a round takes at most if it waits for that client there.

        It assumes a full server, whose clients all use its radio at once. It is infinite for a
        server that is out of the client's reach or range.
        """
        return self._reach.spread(self._seconds().copy(), np.inf)

    @cached_property
    def reach(self) -> NDArray[np.int32]:
        """Clients x ``reach``: the servers that each client deals with, in rising order."""
        return self._reach.servers.copy()

    @cached_property
    def reach_seconds(self) -> Floats:
        """``seconds`` for those servers alone, which is all that a large market has room for."""
        return self._seconds().copy()

    @cached_property
    def label_counts(self) -> NDArray[np.int64]:
        """Clients x classes. Real clients would have to disclose these."""
        return self._label_counts().copy()

    @cached_property
    def class_losses(self) -> Floats:
        """The global model's mean validation loss on each class. NaN if the set lacks one."""
        return np.array(self._class_losses(), float)

    @cached_property
    def findings(self) -> dict[Any, Any]:
        """What the measure's review has put into ``review.findings`` in earlier rounds."""
        return self._findings()

    def seconds_with(self, seats: Mapping[int, int]) -> dict[int, float]:
        """Return each client's seconds if just these ``seats``, {client: server}, are taken."""
        assert self._expected
        return self._expected(seats)

    def probe(self, clients: Iterable[int]) -> Floats:
        """Return the global model's loss on each client's own data, or NaN if it is offline.

        Each call costs simulated time, until the slowest of its clients has answered.
        """
        return np.array(self._probe(self._numbers(clients, "probe")), float)

    def seat(self, market: Market, clients: Iterable[int]) -> Matching:
        """Seat as many of some ``clients`` as the ``market`` has room for, on the fastest links.

        The first in the list are taken. Those who are offline, or whom none of their servers
        lists, are passed over. A round waits for its slowest client, so that one chooses first.
        Where some then find all their own servers full, the next in the list fill the seats left.
        """
        free, assignment = market.capacities.copy(), np.full(len(self.sizes), -1)
        wanted = dict.fromkeys(self._numbers(clients, "seat"))
        options = open_servers(market)
        is_able = self.online & (options.lengths() > 0)
        able, left = [client for client in wanted if is_able[client]], self.seats(market)
        taken = sorted(able[:left], key=lambda client: -self.reach_seconds[client].min())
        for client in taken + able[left:]:
            if not left:
                break
            servers = np.sort(options.row(client))
            if len(servers := servers[free[servers] > 0]):
                seconds = self.reach_seconds[self._reach.cells(client, servers)]
                assignment[client] = server = servers[seconds.argmin()]
                free[server] -= 1
                left -= 1
        return Matching(market, assignment)

    def seats(self, market: Market) -> int:
        """Return how many clients the ``market`` can seat in this round."""
        return min(sum(market.capacities.tolist()), int(self.online.sum()))

    def draw(self, weights: ArrayLike) -> NDArray[np.intp]:
        """Return the online clients in the order of a lottery with the odds ``weights``.

        Those with odds of 0 or less follow in the order of their numbers, and then those with NaN.
        """
        odds = np.asarray(weights)
        with np.errstate(divide="ignore"):
            waits = self.rng.exponential(size=len(self.sizes)) / np.where(odds <= 0, 0, odds)
        order = np.argsort(waits, kind="stable")
        return order[self.online[order]]

    def _numbers(self, clients: Iterable[int], method: str) -> list[int]:
        about = f"context.{method} takes a list of clients' numbers, 0 to {len(self.sizes) - 1}"
        if not isinstance(clients, Iterable):
            raise InputError(f"{about}, not {clients!r:.60}")
        given: list[Any] = list(clients)
        for client in given:
            whole = isinstance(client, Integral) and not isinstance(client, bool)
            if not (whole and 0 <= int(client) < len(self.sizes)):
                raise InputError(f"{about}, and {client!r:.60} is not one")
        return [int(client) for client in given]


def open_servers(market: Market) -> RankedLists:
    """Return for each client the servers that it lists, and that list it."""
    return mutual_lists(market._preferences, market._priorities)


def has_read_losses(context: Context) -> bool:
    return _READ in vars(context)
