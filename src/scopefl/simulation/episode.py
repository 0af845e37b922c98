"""The one loop over a run's rounds. The runner and ``Experiment`` both step through it."""

import time
from collections.abc import Callable

from scopefl.config.settings import public_settings
from scopefl.economy.exchange import Exchange
from scopefl.errors import not_private
from scopefl.methods.logs import Entry, Logged, collecting, summarise
from scopefl.runfolder.records import LoggedColumns
from scopefl.simulation.round.loop import Simulation, after_practice, reason_to_stop
from scopefl.simulation.round.market import Bidders, Clearinghouse, OrderBook
from scopefl.simulation.round.results import RoundRecord
from scopefl.simulation.world.building import World
from scopefl.training.executors import Executor
from scopefl.training.global_server import GlobalServer
from scopefl.training.state import State


class Episode:
    """A run's rounds, one ``step`` at a time.

    Args:
        world: the run's settings, data, methods and network.
        state: what the next round starts from.
        executor: runs the clients' and the servers' jobs.
        contract: matches and pays, if the run has a ledger.
        bidders: makes the clients and servers that bid. A deployment has its own.
        columns: those that earlier rounds have logged.

    Attributes:
        state: the state after the latest round.
        columns: those that have been logged so far.
    """

    def __init__(
        self,
        world: World,
        state: State,
        executor: Executor,
        contract: Exchange | None = None,
        bidders: Callable[[World, GlobalServer], Bidders] = Bidders,
        columns: LoggedColumns | None = None,
    ) -> None:
        neighbours, metrics = world.clock.route.neighbours, world.methods.metrics
        global_server = GlobalServer(world.setup, executor, neighbours, metrics)
        self.state = after_practice(world, state)
        self.columns = columns or LoggedColumns()
        self._config = world.config
        self._bidders = bidders(world, global_server)
        self._simulation = Simulation(world, Clearinghouse(world, contract), global_server)
        self._book: OrderBook | None = None
        self._entries: list[Entry] = []
        self._bidding_seconds = 0.0

    @property
    def stopped_by(self) -> str | None:
        """Why the run is over, or None if it goes on."""
        return reason_to_stop(self._config, self.state)

    def bids(self) -> OrderBook:
        """Return the next round's bids. The clients are asked only once."""
        if self._book is None:
            started = time.perf_counter()
            with collecting([]) as self._entries:
                self._book = self._bidders.bid(self.state)
            self._bidding_seconds = time.perf_counter() - started
        return self._book

    def step(self) -> RoundRecord:
        """Run the next round, and return its record."""
        book = self.bids()
        started = time.perf_counter() - self._bidding_seconds
        with collecting(self._entries):
            record = self._simulation.record(self._simulation.run_round(self.state, book), started)
        entries = book.selection.entries + self._entries
        if entries:
            record = record._replace(logged=self._checked(entries))
        self.state, self._book = record.state, None
        return record

    def _checked(self, entries: list[Entry]) -> Logged:
        """Return a round's logged cells, and take their names into ``columns``."""
        if self._config.privacy.covers_run and any(entry.saw_examples for entry in entries):
            raise not_private("logging at a client", "records what the client computes")
        logged = summarise(entries, self._config.clients)
        if not self.columns.holds(*logged):
            self.columns = self.columns.extended(*logged, public_settings(self._config))
        return logged
