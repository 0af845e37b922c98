"""One round of SCOPE-FL, from the quotes to the new global model."""

import math
import time
from dataclasses import dataclass

from scopefl.economy import money
from scopefl.economy.exchange import Exchange, LocalExchange, score_values
from scopefl.economy.strategy import best_lie, shade_asks
from scopefl.learning.behaviour import Behaviour
from scopefl.learning.federation import Federation
from scopefl.learning.weights import moved
from scopefl.matching import Matching
from scopefl.simulation.records import ClientRow, RoundRow
from scopefl.simulation.state import State
from scopefl.simulation.tally import Round, client_rows, round_row
from scopefl.simulation.world import World


@dataclass(frozen=True)
class Simulation:
    """``contract`` is None for a run that is matched and paid in Python."""

    world: World
    federation: Federation
    contract: Exchange | None

    def play_round(self, state: State) -> tuple[State, RoundRow, list[ClientRow]]:
        started, number, world = time.perf_counter(), state.rounds_finished + 1, self.world
        mechanism = world.mechanism(number)
        exchange = self.contract or LocalExchange(mechanism, state.scores, world.smoothing)
        strategists = [c for c, b in enumerate(world.setup.behaviours) if b is Behaviour.STRATEGIC]

        quotes = world.economy.quote(number)
        quotes = shade_asks(quotes, strategists, world.ask_factor, world.economy.quote_range)
        reported = market = world.ranker.rank(number, quotes, state.scores)
        lies = {client: best_lie(market, mechanism, client) for client in strategists}
        for client, lie in lies.items():
            reported = reported.with_preferences(client, lie.ranking) if lie else reported
        matching = Matching(market, exchange.match(reported, quotes).assignment)

        assignment, aggregator = matching.assignment.tolist(), world.aggregator()
        contributions = self.federation.train(number, state.weights, assignment, aggregator)
        settlement = exchange.settle(
            {
                client: _reported(contributions[client].value) if client in contributions else None
                for client, server in enumerate(assignment)
                if server >= 0
            }
        )
        scores = [score / money.ONE for score in score_values(settlement.scores)]
        weights = moved(state.weights, aggregator.mean(scores))
        evaluation = self.federation.evaluate(weights)

        after = State(
            weights,
            settlement.scores,
            tuple(n + (server >= 0) for n, server in zip(state.seats, assignment, strict=True)),
            tuple(map(sum, zip(state.earnings, settlement.rewards, strict=True))),
            (*state.validation, evaluation.validation_accuracy),
        )
        played = Round(state, after, quotes, lies, matching, contributions, settlement, evaluation)
        clients = client_rows(world, played)
        return after, round_row(world, played, clients, started), clients


def _reported(contribution: float) -> int:
    """Without a measure, all who deliver report the same, and so keep a score of 1."""
    return 0 if math.isnan(contribution) else money.to_fixed(contribution)
