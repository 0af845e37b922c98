"""Turning what happened in a round into the next state, and into rows of the run's tables."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np

from scopefl.economy.exchange import Settlement
from scopefl.economy.welfare import best_welfare, gini, welfare
from scopefl.matching import Matching, audit
from scopefl.methods.behaviours.label_noise import rate_of
from scopefl.methods.logs import Logged
from scopefl.network.clock import Cost, Schedule
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.simulation.round.market import OrderBook
from scopefl.training.evaluation import Evaluation
from scopefl.training.jobs import ClientOutcomes, Drop, ServerWork
from scopefl.training.state import (
    GlobalModel,
    HeldSeat,
    Latest,
    PendingUpdate,
    SeatTerms,
    SettledSeat,
    State,
    as_fractions,
)

_TOO_SLOW = Drop("late", "it would miss the deadline")
_MISSED = Drop("late", "the round ended before its update was in")
_LOST = Drop("absent", "it went offline before it had sent its update")


@dataclass(frozen=True, kw_only=True)
class RoundResult:
    """All that happened in a round.

    Attributes:
        before: the state that it began with.
        pending: the updates that are still on their way at its end.
        payment_memory: the payment rule's, packed.
        model: the new global model.
    """

    before: State
    book: OrderBook
    matching: Matching
    schedule: Schedule
    outcomes: ClientOutcomes
    work: ServerWork
    pending: Mapping[int, PendingUpdate]
    cost: Cost
    settlement: Settlement
    payment_memory: bytes
    model: GlobalModel
    evaluation: Evaluation

    @cached_property
    def seats(self) -> dict[int, SeatTerms]:
        """The terms of each client that was selected in this round, or still held a seat."""
        assigned, quotes, economy = self.schedule.seats, self.book.quotes, self.book.world.economy
        cells = economy.reach.cells(list(assigned), list(assigned.values()))
        tables = quotes.offers, quotes.asks, economy.latency, self.book.decisions.costs
        columns, efforts = (table[cells].tolist() for table in tables), self.book.efforts
        new = {
            client: SeatTerms(
                assigned[client],
                self.before.round,
                offer,
                ask,
                latency,
                cost * efforts.get(client, 1),
                self.book.selection.hired.get(client, 1),
            )
            for client, offer, ask, latency, cost in zip(assigned, *columns, strict=True)
        }
        return new | {client: seat.terms for client, seat in self.before.kept.items()}

    @cached_property
    def settled(self) -> dict[int, SeatTerms]:
        """The same for the seats that end with this round. Their pay and cost count in it."""
        return {client: seat for client, seat in self.seats.items() if client not in self.pending}


class RoundRecord(NamedTuple):
    """A round's result, the state after it, and its rows of rounds.csv and clients.csv."""

    result: RoundResult
    state: State
    row: RoundRow
    clients: list[ClientRow]
    logged: Logged = Logged({}, {})

    @property
    def round_columns(self) -> dict[str, float]:
        """The further cells of the round's row: its metrics, measures' counts and logs."""
        work = self.result.work
        counts = {
            f"coalitions_{name}": work.further_coalitions[name] for name in work.further_values
        }
        return self.result.evaluation.metrics | counts | self.logged.rounds

    @property
    def client_columns(self) -> dict[str, dict[int, float]]:
        """The further columns of the clients' rows, each by client."""
        values = self.result.work.further_values
        measured = {f"contribution_{name}": by_client for name, by_client in values.items()}
        return measured | self.logged.clients


def next_state(result: RoundResult) -> State:
    """Return the state after a round, but for the strategists' memory, which is slow to pack."""
    before, outcomes, settlement = result.before, result.outcomes, result.settlement
    assigned, seats = result.schedule.seats, result.seats
    losses = {client: loss.mean for client, loss in outcomes.losses.items()}
    rms_losses = {client: loss.rms for client, loss in outcomes.losses.items()}
    contributions = {client: each.value for client, each in outcomes.contributions.items()}
    cost = result.cost
    seconds = {c: cost.seconds if c in cost.missed else cost.needed[c] for c in assigned}
    work = {
        client: observed / (seats[client].hired_effort or 1)
        for client, observed in outcomes.observed_work.items()
        if client in contributions
    }
    return State(
        payment_memory=result.payment_memory,
        left=result.book.left,
        settled=tuple(
            SettledSeat(
                client, settlement.rewards[client], client in contributions, work.get(client)
            )
            for client in sorted(result.settled)
        ),
        measured_seconds=_updated(before.measured_seconds, seconds),
        unpaid_rounds=0 if sum(settlement.rewards) > 0 else before.unpaid_rounds + 1,
        model=result.model,
        selector_memory=result.book.selection.memory,
        pending=result.pending,
        scores=settlement.scores,
        seats=tuple(count + (client in assigned) for client, count in enumerate(before.seats)),
        earnings=tuple(map(sum, zip(before.earnings, settlement.rewards, strict=True))),
        last_seated=tuple(
            before.round if client in seats else last
            for client, last in enumerate(before.last_seated)
        ),
        losses=_updated(before.losses, losses),
        rms_losses=_updated(before.rms_losses, rms_losses),
        contributions=_updated(before.contributions, contributions),
        validation=(*before.validation, result.evaluation.score),
        clock=before.clock + result.cost.seconds,
        joules=before.joules + math.fsum(cost.joules.values()),
        kept={
            client: HeldSeat(seats[client], settlement.open_prices[client], trip)
            for client, trip in sorted(result.cost.left.items())
        },
    )


def record_round(result: RoundResult, after: State, started: float) -> RoundRecord:
    """Return a round's record. ``started`` is ``time.perf_counter()`` before its bids."""
    clients = _client_rows(result)
    return RoundRecord(result, after, _round_row(result, after, clients, started), clients)


def _updated(old: Latest, new: Mapping[int, float]) -> Latest:
    """Return each client's latest value, where only a finite one replaces the old."""
    finite = {client: value for client, value in new.items() if math.isfinite(value)}
    return tuple(finite.get(client, value) for client, value in enumerate(old))


def _client_rows(result: RoundResult) -> list[ClientRow]:
    world, outcomes, cost = result.book.world, result.outcomes, result.cost
    number, statuses = result.before.round, _statuses(result)
    gains = {client: lie.places_gained if lie else 0 for client, lie in result.book.lies.items()}
    points = None if world.links.points is None else world.links.points.round(2).tolist()
    rows = []
    for client, score in enumerate(as_fractions(result.settlement.scores)):
        seat, loss = result.seats.get(client), outcomes.losses.get(client)
        contribution, standard_error = outcomes.contributions.get(client, (None, None))
        status, reason = statuses.get(client, ("unmatched", None))
        x, y = points[client] if points else (None, None)
        own_cost = result.settled[client].cost if client in result.settled else 0.0
        local_accuracy, local_loss = result.evaluation.local.get(client, (None, None))
        row = ClientRow(
            round=number,
            client=client,
            server=seat.server if seat else None,
            behaviour=world.setup.behaviours[client].name,
            samples=world.setup.size(client),
            status=status,
            offer=seat.offer if seat else None,
            ask=seat.ask if seat else None,
            contribution=contribution,
            contribution_se=standard_error,
            score=score,
            reward=result.settlement.rewards[client],
            latency_ms=seat.latency_ms if seat else None,
            places_gained=gains.get(client),
            name=world.names[client] if world.names else None,
            reason=reason,
            training_loss=loss.mean if loss else None,
            needed_seconds=cost.needed.get(client),
            joules=cost.joules.get(client, 0.0),
            staleness=number - seat.started if seat else None,
            x=x,
            y=y,
            cost=own_cost,
            local_accuracy=local_accuracy,
            local_loss=local_loss,
            profit=result.settlement.rewards[client] - own_cost,
            label_noise=rate_of(world.setup.behaviours[client], world.setup.positions[client]),
        )
        rows.append(row)
    return rows


def _statuses(result: RoundResult) -> dict[int, tuple[str, str | None]]:
    """Return the status and its reason for each client but the unmatched."""
    book, cost = result.book, result.cost
    statuses: dict[int, tuple[str, str | None]] = {}
    # The last that applies counts.
    for clients, status in (
        (np.flatnonzero(~book.online).tolist(), ("offline", None)),
        (np.flatnonzero(~book.world.economy.reach.is_covered).tolist(), ("out_of_range", None)),
        (book.left, ("left", None)),
        (result.seats, ("delivered", None)),
        (cost.missed, _MISSED),
        (result.schedule.late, _TOO_SLOW),
        (cost.left, ("in_flight", None)),
    ):
        statuses |= dict.fromkeys(clients, status)
    dropped = result.outcomes.dropped
    return statuses | dropped | {c: _LOST for c in result.schedule.lost if c in dropped}


def _round_row(
    result: RoundResult, after: State, clients: list[ClientRow], started: float
) -> RoundRow:
    world, market, evaluation = result.book.world, result.matching.market, result.evaluation
    matched = [clients[client] for client in sorted(result.seats)]
    settled = [row for row in matched if row.client not in after.kept]
    audited, reach, privacy = (
        audit(market, result.matching),
        world.economy.reach,
        world.setup.privacy,
    )
    # Welfare goes by the economy's weights, even if the mechanism ranks by others.
    utility = world.economy.pair_utility(result.book.quotes, result.before.scores)
    local = evaluation.local.values()
    return RoundRow(
        round=after.rounds_finished,
        accuracy=evaluation.accuracy,
        loss=evaluation.loss,
        validation_accuracy=evaluation.validation_accuracy,
        mean_reward=fmean(row.reward for row in settled) if settled else None,
        mean_latency_ms=fmean(row.latency_ms or 0 for row in matched) if matched else None,
        welfare=welfare(utility, result.matching, reach),
        optimal_welfare=best_welfare(utility, market, reach),
        blocking_pairs=audited.blocking_count,
        pareto_efficient=audited.pareto_efficient,
        matched=len(matched),
        dropped=len(settled) - len(result.outcomes.contributions),
        misreports=sum(lie is not None for lie in result.book.lies.values()),
        seat_gini=gini(after.seats),
        reward_gini=gini(after.earnings),
        gas=result.settlement.gas or None,
        seconds=round(time.perf_counter() - started, 3),
        clock_seconds=after.clock,
        edge_bytes=result.cost.edge_bytes,
        top_bytes=result.cost.top_bytes,
        spread=evaluation.spread,
        attack_success=evaluation.attack_success,
        epsilon=privacy.epsilon(after.rounds_finished) if privacy else None,
        joules=math.fsum(result.cost.joules.values()),
        spent=sum(result.settlement.rewards),
        coalitions=result.work.coalitions,
        local_accuracy=sum(each.accuracy for each in local) / len(local) if local else None,
        local_loss=sum(each.loss for each in local) / len(local) if local else None,
        server_seconds=result.cost.server_seconds,
    )
