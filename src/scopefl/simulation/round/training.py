"""A round's training, and its time. Which of the two must be known first depends on the run."""

from scopefl.models.weights import size_in_bytes
from scopefl.network.clock import Cost, Schedule, by_server
from scopefl.simulation.round.bidding import OrderBook
from scopefl.simulation.round.state import State, as_fractions
from scopefl.training.global_server import Federation, Work
from scopefl.training.pending import stowed, traffic_of, under_way


def train(
    federation: Federation, state: State, book: OrderBook, schedule: Schedule
) -> tuple[Work, Cost]:
    """Return the work that counts in this round, and what the round took."""
    clock, probes = book.world.clock, book.selection.probes
    number, model, scores = state.number, state.model, as_fractions(state.scores)
    if not (clock.quorum or clock.keeps):
        work = federation.train(number, model, schedule.groups, scores)
        return work, clock.cost(schedule, work.outcomes.silent, probes, work.traffic)

    flights = federation.set_out(number, model, schedule.groups)
    flights |= {client: under_way(model.memories, client) for client in state.kept}
    silent = {client for client, flight in flights.items() if not flight.delivery.update}
    cost = clock.cost(schedule, silent, probes, traffic_of(flights, size_in_bytes(model.broadcast)))

    power = book.world.config.staleness_power
    seats = {c: server for c, server in schedule.servers.items() if c not in cost.missed}
    arrivals = {c: flights[c].arrive(number, model.of(s), power) for c, s in seats.items()}
    work = federation.train(number, model, by_server(seats), scores, arrivals)
    work.outcomes.memories |= stowed(flights, cost.left, number)
    return work, cost
