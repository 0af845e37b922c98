"""What a selector or a bidding knows besides the market, and helpers for selecting clients."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.matching import Market, Matching, Sale
from scopefl.matching.arrays.ranked_lists import RankedLists
from scopefl.methods.logs import Entry, entry_of
from scopefl.network.reach import Reach

Floats = NDArray[np.float64]

_READ = "_has_read_losses"


@dataclass(frozen=True, repr=False)
class Context:
    """What a selector or a bidding with a parameter named ``context`` is given.

    The arrays have an entry for each client. A *seat* is one unit of a server's capacity.

    Attributes:
        round: from 1.
        seed: a number for this run and round, from which ``rng`` is made.
        memory: a dict of numbers, text and arrays that lasts across rounds and resumes.
        online: who can be selected in this round: not offline, out of range or still at work.
        sizes: the numbers of examples that they claim.
        scores: from 0 to 1, and 1 for a client that was never measured.
        contributions: the latest raw values, NaN before the first.
        losses: the mean loss in a client's latest training, NaN before its first.
        rms_losses: the root mean square of the same losses.
        last_seated: the latest round in which a client had a seat, or 0.
        deadline: in simulated seconds, if the run has one.
        shared_mbps: each server's radio, if its clients share one.
        budget: what this round's new seats may cost together, or None without ``economy.budget``.
        spent: the total pay so far.
        clock: the simulated seconds so far.
        joules: the energy that all clients have spent so far.
        delivered: whose update counted in the last round.
        failed: whose seat ended in the last round without one.
        pay: what each was paid in the last round.
        work: under a budget or a measure with a review, the work that servers saw in the last
            round's updates, over the effort that each client was hired for. It grows with the
            examples that were trained on, in a unit of that round. It is NaN for the other clients.
        measured_seconds: how long a client really took when it was last selected, or at least
            took if the round did not wait. NaN before its first seat.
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
    _link_seconds: Callable[[], Floats] | None = None
    _limit: Callable[[float], None] | None = None
    _is_limited: Callable[[], bool] = bool
    shared_mbps: float | None = None
    budget: int | None = None
    spent: int = 0
    clock: float = 0.0
    joules: float = 0.0
    _validation_accuracy: Callable[[], float] = lambda: math.nan
    _entries: list[Entry] = field(default_factory=list)
    delivered: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    failed: NDArray[np.bool_] = field(default_factory=lambda: np.zeros(0, bool))
    pay: NDArray[np.int64] = field(default_factory=lambda: np.zeros(0, np.int64))
    work: Floats = field(default_factory=lambda: np.zeros(0))
    measured_seconds: Floats = field(default_factory=lambda: np.zeros(0))

    # A type checker that saw this method would take any misspelt name for an attribute.
    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            """Record that the losses were read, so that a run can warn when it has none to give."""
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
        """Clients x servers: this round's asks, as the clients sent them, or 0 out of reach."""
        assert self._quotes
        return self._reach.spread(self._quotes.asks.copy(), 0)

    @cached_property
    def client_asks(self) -> NDArray[np.int64]:
        """One ask for each client: its highest. A lasting cost is asked of every server alike."""
        assert self._quotes
        return np.asarray(self._reach.masked(self._quotes.asks, 0).max(axis=1), np.int64)

    @cached_property
    def rng(self) -> np.random.Generator:
        """A generator for this run and round."""
        return np.random.default_rng(self.seed)

    @cached_property
    def seconds(self) -> Floats:
        """Clients x servers: how long a round takes at most if it waits for that client there.

        It goes by the speed that the client claims, and assumes a full server whose clients all
        use its radio at once. It is infinite for a server that is out of its reach or range.
        """
        return self._reach.spread(self._seconds().copy(), np.inf)

    @cached_property
    def reach(self) -> NDArray[np.int32]:
        """Clients x ``reach``: the servers that each client can reach, in rising order."""
        return self._reach.servers.copy()

    @cached_property
    def reach_seconds(self) -> Floats:
        """Clients x ``reach``: ``seconds`` for those servers alone, which suits a large market."""
        return self._seconds().copy()

    @cached_property
    def link_seconds(self) -> Floats:
        """Clients x ``reach``: the part of ``reach_seconds`` that is not the client's computing.

        Servers can measure it, so no claim changes it.
        """
        assert self._link_seconds
        return self._link_seconds().copy()

    @cached_property
    def label_counts(self) -> NDArray[np.int64]:
        """Clients x classes: the numbers of examples. Real clients would have to disclose them."""
        return self._label_counts().copy()

    @cached_property
    def class_losses(self) -> Floats:
        """The global model's mean validation loss on each class. NaN if the set lacks one."""
        return np.array(self._class_losses(), float)

    @cached_property
    def findings(self) -> dict[Any, Any]:
        """What the measure's review has put into ``review.findings`` in earlier rounds."""
        return self._findings()

    @cached_property
    def validation_accuracy(self) -> float:
        """The global model's accuracy on the validation set, or in a regression its R²."""
        return self._validation_accuracy()

    def log(self, name: str, value: Any) -> None:
        """Add a column to the run's tables, and to reports.

        Args:
            name: the column's title, of letters, digits and underscores. It must not be that of
                a built-in column.
            value: a number, for ``rounds.csv``. For ``clients.csv`` it is an array with a number
                for each client, or ``{client: number}``.
        """
        self._entries.append(entry_of(name, value, range(len(self.sizes))))

    def seconds_with(self, seats: Mapping[int, int]) -> dict[int, float]:
        """Time a round for a given assignment, which matters if clients share a radio.

        Args:
            seats: ``{client: server}``, for all the clients that would take part.

        Returns:
            Each of those clients' simulated seconds.
        """
        assert self._expected
        return self._expected(seats)

    def limit_seconds(self, seconds: float) -> None:
        """Have each client train on only as many examples as let this round end in time.

        A limit that a bidding sets also scales each ask by that share of the client's work. Under
        ``late=keep`` no round waits for a slow client, and the limit has no effect.

        Args:
            seconds: simulated, for the whole round.
        """
        if not (isinstance(seconds, Real) and seconds > 0):
            raise InputError(f"context.limit_seconds takes a time above 0, not {seconds!r:.60}")
        assert self._limit
        self._limit(float(seconds))

    def probe(self, clients: Iterable[int]) -> Floats:
        """Ask clients for the global model's loss on their own data.

        Each call costs simulated time, until the slowest of its clients has answered.

        Args:
            clients: their numbers.

        Returns:
            Their losses in that order, with NaN for one that is offline.
        """
        return np.array(self._probe(self._numbers(clients, "probe")), float)

    def seat(self, market: Market, clients: Iterable[int]) -> Matching:
        """Assign the first clients of a list to servers, each on its fastest free link.

        Those who are offline, or whom none of their servers lists, are passed over. A round waits
        for its slowest client, so that one chooses first. Where some then find all their own
        servers full, the next in the list fill the seats left.

        Args:
            market: the one that the selector was given.
            clients: their numbers, the most wanted first.

        Returns:
            A matching of as many of them as the market has room for.
        """
        free, assignment = market.capacities.copy(), np.full(len(self.sizes), -1)
        wanted = dict.fromkeys(self._numbers(clients, "seat"))
        options = open_servers(market)
        is_able = self.online & (options.lengths() > 0)
        able, left = [client for client in wanted if is_able[client]], self.seats(market)
        # Under a time limit the order decides how much each works. Where a budget pays for that
        # work, no claim may steer it.
        is_paid_by_work = self._is_limited() and self.budget is not None
        times = self.link_seconds if is_paid_by_work else self.reach_seconds
        taken = sorted(able[:left], key=lambda client: -times[client].min())
        for client in taken + able[left:]:
            if not left:
                break
            servers = np.sort(options.row(client))
            servers = servers[free[servers] > 0]
            if len(servers):
                seconds = times[self._reach.cells(client, servers)]
                server = servers[seconds.argmin()]
                assignment[client] = server
                free[server] -= 1
                left -= 1
        return Matching(market, assignment)

    def hire(
        self,
        market: Market,
        prices: Mapping[int, float],
        efforts: Mapping[int, float] | None = None,
    ) -> Sale:
        """Assign clients to servers as ``seat`` does, at prices of the selector's own.

        Args:
            market: the one that the selector was given.
            prices: ``{client: pay}``, the most wanted first. The pay is rounded down.
            efforts: ``{client: share}``, for those who are to train on only part of their examples.

        Returns:
            A matching with its prices. One who no longer fits the budget is passed over.
        """
        if not isinstance(prices, Mapping):
            raise InputError(f"context.hire takes {{client: pay}}, not {prices!r:.60}")
        for name, amounts, most in (("pay", prices, 1e12), ("effort", efforts or {}, 1)):
            for client in self._numbers(amounts, "hire"):
                amount = amounts[client]
                if not (isinstance(amount, Real) and 0 <= amount <= most):
                    raise InputError(
                        f"context.hire takes each {name} as a number from 0 to {most:g}, and that "
                        f"of client {client} is {amount!r:.60}"
                    )
        payments, chosen = np.zeros(len(self.sizes)), []
        left = math.inf if self.budget is None else self.budget
        is_able = self.online & (open_servers(market).lengths() > 0)
        for client, price in prices.items():
            payments[client] = math.floor(price + 1e-9)
            if is_able[client] and payments[client] <= left:
                chosen.append(client)
                left -= payments[client]
        matching = self.seat(market, chosen)
        return Hiring(matching, payments * (matching.assignment >= 0), efforts or {})

    def seats(self, market: Market) -> int:
        """Count the clients that can be selected in this round.

        Args:
            market: the one that the selector was given.

        Returns:
            The number of free seats, or of online clients if that is smaller.
        """
        return min(sum(market.capacities.tolist()), int(self.online.sum()))

    def draw(self, weights: ArrayLike) -> NDArray[np.intp]:
        """Put the online clients in a random order, by weighted sampling without replacement.

        Args:
            weights: each client's odds, or one number for equal odds.

        Returns:
            The clients' numbers. Those with odds of 0 or less follow the others in the order of
            their numbers, and those with NaN come last.
        """
        odds = np.asarray(weights)
        with np.errstate(divide="ignore"):
            waits = self.rng.exponential(size=len(self.sizes)) / np.where(odds <= 0, 0, odds)
        order = np.argsort(waits, kind="stable")
        return order[self.online[order]]

    def _numbers(self, clients: Iterable[int], method: str) -> list[int]:
        """Return the clients as a list of ints, or say what is wrong with them."""
        about = f"context.{method} takes a list of clients' numbers, 0 to {len(self.sizes) - 1}"
        if not isinstance(clients, Iterable):
            raise InputError(f"{about}, not {clients!r:.60}")
        given: list[Any] = list(clients)
        for client in given:
            whole = isinstance(client, Integral) and not isinstance(client, bool)
            if not (whole and 0 <= int(client) < len(self.sizes)):
                raise InputError(f"{about}, and {client!r:.60} is not one")
        return [int(client) for client in given]


class Hiring(Sale):
    """What ``context.hire`` returns: a sale, and the efforts that its prices are for."""

    def __init__(self, seats: Matching, payments: ArrayLike, efforts: Mapping[int, float]) -> None:
        super().__init__(seats, payments, prices=[], surplus=math.nan)
        self.efforts = {int(client): float(effort) for client, effort in efforts.items()}


def needs_budget(config: Any) -> None:
    """Refuse a run without a budget. It is the trait ``check`` of the selectors that divide one."""
    if not config.economy.budget:
        raise InputError(
            f"mechanism={config.mechanism.name} divides a budget; set the most that a round may "
            f"pay, as in economy.budget={40 * sum(config.capacities)}"
        )


def candidates(market: Market, context: Context) -> list[int]:
    """Return the clients that some server could take, in a random order."""
    order = context.draw(1)
    return [int(client) for client in order[open_servers(market).lengths()[order] > 0]]


def open_servers(market: Market) -> RankedLists:
    """Return for each client the servers that it lists, and that list it."""
    return market._mutual


def has_read_losses(context: Context) -> bool:
    """Return whether a method has looked at ``losses`` or ``rms_losses`` of its context."""
    return _READ in vars(context)
