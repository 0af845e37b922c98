"""Turning what happened in a round into the next state, and into rows."""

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
from scopefl.network.clock import Cost, Schedule
from scopefl.runfolder.records import ClientRow, RoundRow
from scopefl.simulation.round.bidding import OrderBook
from scopefl.simulation.round.state import Kept, Latest, Seat, State, as_fractions
from scopefl.training.evaluation import Evaluation
from scopefl.training.global_server import Model
from scopefl.training.jobs import ClientOutcomes, Drop

_LATE = Drop("late", "it would miss the deadline")
_MISSED = Drop("late", "the round ended before its update was in")


@dataclass(frozen=True)
class Round:
    """All that happened in a round."""

    before: State
    book: OrderBook
    matching: Matching
    schedule: Schedule
    outcomes: ClientOutcomes
    settlement: Settlement
    model: Model
    evaluation: Evaluation
    cost: Cost

    @cached_property
    def seats(self) -> dict[int, Seat]:
        """Those that were given in this round, and those that were kept."""
        book, new = self.book, self.schedule.seats
        economy, number = book.world.economy, self.before.number
        cells = economy.reach.cells(list(new), list(new.values()))
        terms = (t[cells].tolist() for t in (book.quotes.offers, book.quotes.asks, economy.latency))
        return {
            client: Seat(new[client], number, *each)
            for client, *each in zip(new, *terms, strict=True)
        } | {client: each.seat for client, each in self.before.kept.items()}


class Tally(NamedTuple):
    """A round, the state after it, and its rows."""

    played: Round
    state: State
    row: RoundRow
    clients: list[ClientRow]


def tally(played: Round, after: State, started: float) -> Tally:
    clients = _client_rows(played)
    return Tally(played, after, _round_row(played, after, clients, started), clients)


def advance(played: Round) -> State:
    before, found, seated = played.before, played.outcomes, played.seats
    new, prices = played.schedule.seats, played.settlement.open_prices

    def latest(old: Latest, new: Mapping[int, float]) -> Latest:
        return tuple(
            new[c] if math.isfinite(new.get(c, math.nan)) else v for c, v in enumerate(old)
        )

    return State(
        model=played.model,
        memory=played.book.selection.memory,
        scores=played.settlement.scores,
        seats=tuple(n + (client in new) for client, n in enumerate(before.seats)),
        earnings=tuple(map(sum, zip(before.earnings, played.settlement.rewards, strict=True))),
        last_seated=tuple(
            before.number if client in seated else n for client, n in enumerate(before.last_seated)
        ),
        losses=latest(before.losses, {c: loss.mean for c, loss in found.losses.items()}),
        rms_losses=latest(before.rms_losses, {c: loss.rms for c, loss in found.losses.items()}),
        contributions=latest(
            before.contributions, {c: estimate.value for c, estimate in found.contributions.items()}
        ),
        validation=(*before.validation, played.evaluation.score),
        clock=before.clock + played.cost.seconds,
        kept={c: Kept(seated[c], prices[c], trip) for c, trip in sorted(played.cost.left.items())},
    )


def _client_rows(played: Round) -> list[ClientRow]:
    book, found, cost, number = played.book, played.outcomes, played.cost, played.before.number
    world, scores = book.world, as_fractions(played.settlement.scores)
    gains = {client: lie.places_gained if lie else 0 for client, lie in book.lies.items()}
    statuses, points = _statuses(played), world.links.points
    east, north = [[None] * len(scores)] * 2 if points is None else points.round(2).T.tolist()

    def row(client: int) -> ClientRow:
        server, started, offer, ask, latency = played.seats.get(client, (None,) * 5)
        contribution, error = found.contributions.get(client, (None, None))
        status, reason = statuses.get(client, ("unmatched", None))
        return ClientRow(
            round=number,
            client=client,
            server=server,
            behaviour=world.setup.behaviours[client].name,
            samples=world.setup.size(client),
            status=status,
            offer=offer,
            ask=ask,
            contribution=contribution,
            contribution_se=error,
            score=scores[client],
            reward=played.settlement.rewards[client],
            latency_ms=latency,
            places_gained=gains.get(client),
            name=world.names[client] if world.names else None,
            reason=reason,
            training_loss=found.losses[client].mean if client in found.losses else None,
            needed_seconds=cost.needed.get(client),
            joules=cost.joules.get(client, 0.0),
            staleness=None if started is None else number - started,
            x=east[client],
            y=north[client],
        )

    return list(map(row, range(len(scores))))


def _statuses(played: Round) -> dict[int, tuple[str, str | None]]:
    """Return a status and its reason for all but the unmatched. The last that applies counts."""
    book, cost = played.book, played.cost
    statuses: dict[int, tuple[str, str | None]] = {}
    for clients, status in (
        (np.flatnonzero(~book.online).tolist(), ("offline", None)),
        (np.flatnonzero(~book.world.economy.reach.is_covered).tolist(), ("out_of_range", None)),
        (played.seats, ("delivered", None)),
        (cost.missed, _MISSED),
        (played.schedule.late, _LATE),
        (cost.left, ("in_flight", None)),
    ):
        statuses |= dict.fromkeys(clients, status)
    return statuses | played.outcomes.dropped


def _round_row(played: Round, after: State, clients: list[ClientRow], started: float) -> RoundRow:
    world, market, evaluation = played.book.world, played.matching.market, played.evaluation
    matched = [clients[client] for client in sorted(played.seats)]
    settled = [row for row in matched if row.client not in after.kept]
    report, reach = audit(market, played.matching), world.economy.reach
    privacy = world.setup.privacy
    # By the economy's weights even if the method ranks by others.
    utility = world.economy.pair_utility(played.book.quotes, played.before.scores)
    return RoundRow(
        round=after.rounds_finished,
        accuracy=evaluation.accuracy,
        loss=evaluation.loss,
        validation_accuracy=evaluation.validation_accuracy,
        mean_reward=fmean(row.reward for row in settled) if settled else None,
        mean_latency_ms=fmean(row.latency_ms or 0 for row in matched) if matched else None,
        welfare=welfare(utility, played.matching, reach),
        optimal_welfare=best_welfare(utility, market, reach),
        blocking_pairs=report.blocking_count,
        pareto_efficient=report.pareto_efficient,
        matched=len(matched),
        dropped=len(settled) - len(played.outcomes.contributions),
        misreports=sum(lie is not None for lie in played.book.lies.values()),
        seat_gini=gini(after.seats),
        reward_gini=gini(after.earnings),
        gas=played.settlement.gas or None,
        seconds=round(time.perf_counter() - started, 3),
        clock_seconds=after.clock,
        edge_bytes=played.cost.edge_bytes,
        top_bytes=played.cost.top_bytes,
        spread=evaluation.spread,
        attack_success=evaluation.attack_success,
        epsilon=privacy.epsilon(after.rounds_finished) if privacy else None,
        joules=math.fsum(played.cost.joules.values()),
    )
