"""The rounds of a run, each from the quotes to the new model, as ``docs/model.md`` lists it."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

from scopefl.config import Config
from scopefl.simulation.round.bidding import Clearing, Members
from scopefl.simulation.round.state import State, as_fractions
from scopefl.simulation.round.tally import Round, Tally, advance, tally
from scopefl.simulation.round.training import train
from scopefl.simulation.world.building import World
from scopefl.training.global_server import Federation


@dataclass(frozen=True)
class Simulation:
    """A world, and the parts that play it."""

    world: World
    members: Members
    exchange: Clearing
    federation: Federation

    def play(self, state: State) -> Iterator[Tally]:
        """Play on until the run is over, and yield each round as it ends."""
        config = self.world.config
        while not reason_to_stop(config, state):
            started = time.perf_counter()
            played = self.play_round(state)
            state = advance(played)
            if reason_to_stop(config, state) and not played.evaluation.is_tested:
                played = replace(played, evaluation=self.federation.evaluate(played.model))
            yield tally(played, state, started)

    def play_round(self, state: State) -> Round:
        federation, is_tested = self.federation, state.number % self.world.config.test_every == 0
        book = self.members.bid(state)
        matching = self.exchange.match(book, state.kept)
        schedule = book.world.clock.schedule(matching.assignment, state.trips)
        work, cost = train(federation, state, book, schedule)
        settlement = self.exchange.settle(schedule.servers, work.outcomes.contributions, cost.left)
        model = federation.aggregate(state.model, work, as_fractions(settlement.scores))
        evaluation = federation.evaluate(model, tests=is_tested)
        return Round(
            state, book, matching, schedule, work.outcomes, settlement, model, evaluation, cost
        )


def reason_to_stop(config: Config, state: State) -> str | None:
    """Stop early by the validation score, since the test set must steer nothing."""
    past, stop = state.validation, config.stop
    if past and stop.accuracy is not None and past[-1] >= stop.accuracy:
        return "accuracy"
    if past and stop.patience and len(past) - 1 - past.index(max(past)) >= stop.patience:
        return "patience"
    if stop.seconds and state.clock >= stop.seconds:
        return "seconds"
    return "rounds" if len(past) >= config.rounds else None
