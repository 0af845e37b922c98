"""The rounds of a run, each from the bids to the new model, as ``docs/concepts.md`` lists them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

from scopefl.config import Config
from scopefl.matching import Matching
from scopefl.methods.logs import collecting
from scopefl.models.weights import size_in_bytes
from scopefl.network.clock import Cost, Schedule, by_server
from scopefl.network.transfers import Payload, Traffic
from scopefl.simulation.round.market import Bidders, Clearinghouse, OrderBook
from scopefl.simulation.round.results import RoundRecord, RoundResult, next_state, record_round
from scopefl.simulation.round.strategists import Strategists
from scopefl.simulation.round.untrained import UntrainedServer
from scopefl.simulation.round.warnings import RoundWarnings
from scopefl.simulation.world.building import World
from scopefl.system.messages import note
from scopefl.system.seeding import derive
from scopefl.training.global_server import CollectedUpdates, GlobalServer
from scopefl.training.jobs import NO_MEMORY, ClientUpdate
from scopefl.training.state import PendingUpdate, State, as_fractions

_MOST_UNPAID_ROUNDS = 100


class Simulation:
    """Runs rounds in a world. All that changes from round to round is in a ``State``.

    Args:
        world: the run's settings, data, methods and network.
        exchange: matches and pays the clients.
        global_server: trains, values, aggregates and evaluates.
    """

    def __init__(self, world: World, exchange: Clearinghouse, global_server: GlobalServer) -> None:
        self._world = world
        self._config = world.config
        self._exchange = exchange
        self._global_server = global_server
        self._warnings = RoundWarnings(world)

    def run_round(self, state: State, book: OrderBook) -> RoundResult:
        """Run a round whose bids are in: select, train and value, pay, aggregate, and evaluate."""
        exchange, global_server = self._exchange, self._global_server
        matching = exchange.match(book, state.kept)
        schedule, early = self._schedule(state, book, matching)
        updates, pending, cost = self._train(state, book, schedule, early)
        settlement = exchange.settle(schedule.servers, updates.outcomes.contributions, pending)
        model = global_server.aggregate(state.model, updates, as_fractions(settlement.scores))
        cost = book.world.clock.with_servers(
            cost, updates.work.edge_passes, updates.work.global_passes
        )
        evaluation = global_server.evaluate(model, test=state.round % self._config.test_every == 0)
        result = RoundResult(
            before=state,
            book=book,
            matching=matching,
            schedule=schedule,
            outcomes=updates.outcomes,
            work=updates.work,
            pending=pending,
            cost=cost,
            settlement=settlement,
            payment_memory=exchange.payment_memory,
            model=model,
            evaluation=evaluation,
        )
        for client, seat in result.settled.items():
            book.strategists.record(client, seat.started, settlement.rewards[client], seat.cost)
        return result

    def record(self, result: RoundResult, started: float) -> RoundRecord:
        """Turn a round's result into the next state and its rows, and warn of anything suspect.

        Args:
            result: what ``run_round`` returned.
            started: ``time.perf_counter()`` before the round's bids.
        """
        remembered = result.book.strategists.pack(self._world.methods.strategy)
        state = replace(next_state(result), strategy_memory=remembered)
        if reason_to_stop(self._config, state) and not result.evaluation.is_tested:
            final = self._global_server.evaluate(result.model, test=True)
            result = replace(result, evaluation=final)
        record = record_round(result, state, started)
        self._warnings.check(record)
        return record

    def _schedule(
        self, state: State, book: OrderBook, matching: Matching
    ) -> tuple[Schedule, dict[int, PendingUpdate]]:
        """Find who will be late, or disappear first, so that the others alone need to train.

        That depends on each client's work and bytes. If those cannot be foreseen, it trains now.

        Returns:
            The round's plan, and the updates that are known already, with those still under way.
            A client that disappears has one that holds nothing.
        """
        world, clock, efforts = book.world, book.world.clock, book.efforts
        early: dict[int, PendingUpdate] = {}
        if clock.knows_who_delivers:
            unforeseen = {
                client: server
                for client, server in enumerate(matching.assignment.tolist())
                if server >= 0 and (client in efforts or not world.setup.works_as_planned(client))
            }
            groups = by_server(unforeseen)
            early = self._global_server.start_local_training(
                state.round, state.model, groups, efforts
            )
        # For a client that sends nothing, its server waits as long as honest work would take.
        senders = {c: each for c, each in early.items() if each.update.change is not None}
        down = size_in_bytes(state.model.broadcast)
        sent = {
            client: Payload(down, size_in_bytes(each.update.extras), each.update.saved_bytes)
            for client, each in senders.items()
        }
        schedule = clock.schedule(
            matching.assignment, state.trips, _work_of(senders), book.selection.probes, sent
        )

        early |= state.pending
        for client in schedule.lost:
            started = early[client].started if client in early else state.round
            memory = state.model.memories.clients.get(client, NO_MEMORY)
            passes = early[client].update.passes if client in early else None
            nothing = ClientUpdate(change=None, memory=memory, passes=passes)
            early[client] = PendingUpdate(started, nothing, {})
        return schedule, early

    def _train(
        self, state: State, book: OrderBook, schedule: Schedule, early: dict[int, PendingUpdate]
    ) -> tuple[CollectedUpdates, dict[int, PendingUpdate], Cost]:
        """Have the selected clients train, and their servers value the updates that arrive.

        Returns:
            The updates that count in this round, those that are still on their way, and the
            round's time, bytes and energy.
        """
        server, clock, probes = self._global_server, book.world.clock, book.selection.probes
        model, broadcast_bytes = state.model, size_in_bytes(state.model.broadcast)
        in_time, cost = {c: s for c, s in schedule.seats.items() if c not in schedule.late}, None

        if clock.quorum or clock.keeps_late_updates:
            # Who arrives in time depends on what each sends, so the clients train first.
            untrained = by_server({c: s for c, s in in_time.items() if c not in early})
            early = server.start_local_training(state.round, model, untrained, book.efforts) | early
            sent = {c: each.update for c, each in early.items() if each.update.change is not None}
            traffic = Traffic(
                down=broadcast_bytes,
                up={client: size_in_bytes(update.extras) for client, update in sent.items()},
                saved={client: update.saved_bytes for client, update in sent.items()},
            )
            cost = clock.cost(schedule, _silent(early), probes, traffic, _work_of(early))
            in_time = {c: s for c, s in schedule.servers.items() if c not in cost.missed}

        power = self._config.staleness_power
        arrivals = {
            client: early[client].arrive(state.round, model.sent_by(its_server), power)
            for client, its_server in in_time.items()
            if client in early
        }
        scores = as_fractions(state.scores)
        updates = server.collect(
            state.round,
            model,
            by_server(in_time),
            scores,
            arrivals,
            book.efforts,
            book.selection.efforts,
        )
        if cost is None:
            outcomes, edge_rounds = updates.outcomes, self._config.edge_rounds
            traffic = Traffic(broadcast_bytes, outcomes.extra_bytes, outcomes.saved_bytes)
            work = _work_of(early) | {c: n / edge_rounds for c, n in outcomes.passes.items()}
            cost = clock.cost(schedule, outcomes.silent | _silent(early), probes, traffic, work)
        return updates, {client: early[client] for client in sorted(cost.left)}, cost


def _work_of(early: Mapping[int, PendingUpdate]) -> dict[int, float]:
    """Return the forward passes that went into each update, where they are known."""
    return {c: each.update.passes for c, each in early.items() if each.update.passes is not None}


def _silent(early: Mapping[int, PendingUpdate]) -> set[int]:
    return {client for client, each in early.items() if each.update.change is None}


def rounds_without_training(
    world: World, rounds: int, seed: int, strategists: Strategists
) -> Iterator[RoundResult]:
    """Run a world's market from its start, with a stand-in for training, and yield each result.

    Args:
        world: its mechanism, payment rule, strategy and clock are used as they are.
        rounds: how many.
        seed: for the quotes, the selector's and the strategies' draws, and what servers observe.
        strategists: what the clients remember. It is changed in place.
    """
    world, server = world.with_market_seed(seed), UntrainedServer(world.setup, seed)
    bidders = Bidders(world, server)
    simulation = Simulation(world, Clearinghouse(world, contract=None), server)
    state = State.initial({}, world.config.clients)
    for _ in range(rounds):
        with collecting([]):  # What methods log here belongs in no table.
            result = simulation.run_round(state, bidders.bid_with(state, strategists))
        state = next_state(result)
        yield result


def after_practice(world: World, state: State) -> State:
    """Return a run's first state with what the clients learn in practice, and any other as is."""
    rounds = world.config.strategy.practice
    if state.rounds_finished or state.strategy_memory or not (rounds and world.strategists):
        return state
    note(f"The clients first practise for {rounds:,} rounds without training")
    strategists = Strategists(is_practice=True)
    for _ in rounds_without_training(
        world, rounds, derive(world.economy.seed, "practice"), strategists
    ):
        pass
    learnt = Strategists(strategists.memories)
    return replace(state, strategy_memory=learnt.pack(world.methods.strategy))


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
    if stop.spent and sum(state.earnings) >= stop.spent:
        return "spent"
    if len(state.left) == len(state.scores):
        return "left"
    if config.is_open_ended and not stop.seconds and state.unpaid_rounds >= _MOST_UNPAID_ROUNDS:
        return "unpaid"
    return "rounds" if len(scores) >= config.rounds else None
