"""The rounds of a run, each from the bids to the new model, as ``docs/model.md`` lists them."""

import time
from collections.abc import Iterator
from dataclasses import replace

from scopefl.config import Config
from scopefl.models.weights import size_in_bytes
from scopefl.network.clock import Cost, Schedule, by_server
from scopefl.network.traffic import Traffic
from scopefl.simulation.round.market import Bidders, Clearinghouse, OrderBook
from scopefl.simulation.round.results import RoundRecord, RoundResult, next_state, record_round
from scopefl.simulation.round.warnings import RoundWarnings
from scopefl.simulation.world.building import World
from scopefl.training.global_server import CollectedUpdates, GlobalServer
from scopefl.training.state import PendingUpdate, State, as_fractions


class Simulation:
    """Runs rounds in a world. All that changes from round to round is in a ``State``.

    Args:
        world: the run's settings, data, methods and network.
        bidders: the clients and the servers, as they quote and rank.
        exchange: matches and pays them.
        global_server: trains, values, aggregates and evaluates.
    """

    def __init__(
        self, world: World, bidders: Bidders, exchange: Clearinghouse, global_server: GlobalServer
    ) -> None:
        self._config = world.config
        self._bidders = bidders
        self._exchange = exchange
        self._global_server = global_server
        self._warnings = RoundWarnings(world)

    def run(self, state: State) -> Iterator[RoundRecord]:
        """Run rounds from ``state`` until the run is over, and yield the record of each."""
        while not reason_to_stop(self._config, state):
            started = time.perf_counter()
            book = self._bidders.bid(state)
            record = self.record(self.run_round(state, book), started)
            state = record.state
            yield record

    def run_round(self, state: State, book: OrderBook) -> RoundResult:
        """Run a round whose bids are in: select, train and value, pay, aggregate, and evaluate."""
        exchange, server = self._exchange, self._global_server
        matching = exchange.match(book, state.kept)
        schedule = book.world.clock.schedule(matching.assignment, state.trips)
        updates, pending, cost = self._train(state, book, schedule)
        settlement = exchange.settle(schedule.servers, updates.outcomes.contributions, pending)
        model = server.aggregate(state.model, updates, as_fractions(settlement.scores))
        evaluation = server.evaluate(model, test=state.round % self._config.test_every == 0)
        return RoundResult(
            before=state,
            book=book,
            matching=matching,
            schedule=schedule,
            outcomes=updates.outcomes,
            work=updates.work,
            pending=pending,
            cost=cost,
            settlement=settlement,
            model=model,
            evaluation=evaluation,
        )

    def record(self, result: RoundResult, started: float) -> RoundRecord:
        """Turn a round's result into the next state and its rows, and warn of anything suspect.

        Args:
            result: what ``run_round`` returned.
            started: ``time.perf_counter()`` before the round's bids.
        """
        state = next_state(result)
        if reason_to_stop(self._config, state) and not result.evaluation.is_tested:
            final = self._global_server.evaluate(result.model, test=True)
            result = replace(result, evaluation=final)
        record = record_round(result, state, started)
        self._warnings.check(record)
        return record

    def _train(
        self, state: State, book: OrderBook, schedule: Schedule
    ) -> tuple[CollectedUpdates, dict[int, PendingUpdate], Cost]:
        """Have the selected clients train, and their servers value the updates that arrive.

        Returns:
            The updates that count in this round, those that are still on their way, and the
            round's time, bytes and energy.
        """
        server, clock, probes = self._global_server, book.world.clock, book.selection.probes
        model, broadcast_bytes = state.model, size_in_bytes(state.model.broadcast)
        groups, arrivals, cost = schedule.groups, None, None
        pending: dict[int, PendingUpdate] = {}

        if clock.quorum or clock.keeps:
            # Who arrives in time depends on what each sends, so the clients train first.
            pending = server.start_local_training(state.round, model, groups) | dict(state.pending)
            sent = {c: each.update for c, each in pending.items() if each.update.change is not None}
            traffic = Traffic(
                down=broadcast_bytes,
                up={client: size_in_bytes(update.extras) for client, update in sent.items()},
                saved={client: update.saved_bytes for client, update in sent.items()},
            )
            cost = clock.cost(schedule, pending.keys() - sent.keys(), probes, traffic)
            in_time = {c: s for c, s in schedule.servers.items() if c not in cost.missed}
            power = self._config.staleness_power
            groups = by_server(in_time)
            arrivals = {
                client: pending[client].arrive(state.round, model.sent_by(its_server), power)
                for client, its_server in in_time.items()
            }

        updates = server.collect(state.round, model, groups, as_fractions(state.scores), arrivals)
        if cost is None:
            outcomes = updates.outcomes
            traffic = Traffic(broadcast_bytes, outcomes.extra_bytes, outcomes.saved_bytes)
            cost = clock.cost(schedule, outcomes.silent, probes, traffic)
        return updates, {client: pending[client] for client in sorted(cost.left)}, cost


def reason_to_stop(config: Config, state: State) -> str | None:
    """Return why the run is over, as ``stopped_by`` records it, or None if it goes on."""
    # Early stopping goes by the validation score, since the test set must steer nothing.
    scores, stop = state.validation, config.stop
    if scores and stop.accuracy is not None and scores[-1] >= stop.accuracy:
        return "accuracy"
    if scores and stop.patience and len(scores) - 1 - scores.index(max(scores)) >= stop.patience:
        return "patience"
    if stop.seconds and state.clock >= stop.seconds:
        return "seconds"
    return "rounds" if len(scores) >= config.rounds else None
