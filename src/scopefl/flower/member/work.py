"""A member's computing: the simulation's client or server, on this machine's data."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

from scopefl.chain.protocol import payloads, steps
from scopefl.flower.member.ledger_verifier import LedgerVerifier
from scopefl.flower.member.memory import Memory, Moment
from scopefl.flower.setup.party import Party
from scopefl.flower.wire.bids import report_payload
from scopefl.flower.wire.messages import (
    Fit,
    Needs,
    OwnLoss,
    RefusedError,
    Report,
    Serve,
    Train,
    TurnResult,
    encode,
    start_for,
)
from scopefl.flower.wire.signed_messages import digest, read_answer
from scopefl.flower.wire.tensors import (
    checked_extras,
    checked_start,
    checked_update,
    checked_weights,
    usual_extras,
)
from scopefl.models.hardware import isolated
from scopefl.models.weights import Update, Weights, weights_of
from scopefl.simulation.round.state import as_fractions
from scopefl.training.client import Delivery, own_loss, take_turn
from scopefl.training.edge_server import Server
from scopefl.training.jobs import Drop, GroupJob, Start
from scopefl.training.machine import Machine

_Answer = TypeVar("_Answer", TurnResult, OwnLoss)


class Work:
    """A member's training or serving, but only for a round and a seat that the ledger shows."""

    def __init__(self, party: Party, member: int, verifier: LedgerVerifier) -> None:
        self._party, self._member, self._verifier = party, member, verifier
        self._algorithm = Memory(party.folder / "algorithm")
        self._memories = {
            party.plan.title(member): Memory(party.folder / "memory"),
            f"algorithm {member}": self._algorithm,
        }
        self._machine = Machine(party.world.setup)
        self._model = weights_of(party.world.setup.model)
        self._extras = usual_extras(party.world.setup) if member >= party.terms.clients else {}

    def forget(self) -> None:
        for memory in self._memories.values():
            memory.drop_rounds(lambda _: True)

    def train(self, question: Train) -> TurnResult:
        if not 1 <= question.edge_round <= self._machine.setup.edge_rounds:
            raise RefusedError(f"the plan has no edge round {question.edge_round}")
        start = self._seated(question, question.edge_round)
        with isolated(self._machine.device):
            delivery = take_turn(self._machine, self._member, start, question.edge_round)
        self._keep((start.number, question.edge_round), {**start.memories, **delivery.memories})
        change, extras = delivery.update or (None, {})
        return TurnResult(change, delivery.loss, extras, delivery.remarks)

    def fit(self, question: Fit) -> OwnLoss:
        start, weights = self._seated(question, 1), checked_weights(question.weights, self._model)
        with isolated(self._machine.device):
            return OwnLoss(own_loss(self._machine, self._member, start, weights))

    def serve(self, question: Serve) -> Report | Needs:
        """Play the round from its start with the answers at hand, and report if none lacks."""
        verifier, terms, machine = self._verifier, self._party.terms, self._machine
        start, server = self._opening(question.start, 1), self._member - terms.clients
        deals, scores = verifier.books.deals or {}, as_fractions(verifier.scores)
        group = {
            client: scores[client] for client in sorted(deals) if deals[client].server == server
        }
        if not group:
            raise RefusedError(f"the contract seats no client here in round {start.number}")
        clients = _Relayed(self._party, Update(self._model, self._extras), question.signed_messages)
        with isolated(machine.device):
            job = GroupJob(start, server, group, machine.validate(start.weights))
            result = Server(machine, clients, job).serve()
        if clients.needs.turns or clients.needs.fits:
            return clients.needs
        found = result.outcomes
        found.dropped |= {c: drop for c, drop in clients.failures.items() if c in found.dropped}
        self._keep((start.number, 1), found.memories)
        found.memories = {}
        step = steps.number(terms, start.number, "settle")
        return Report(
            result, verifier.signer.submission(step, report_payload(list(group), found))[1]
        )

    def _keep(self, moment: Moment, packed: Mapping[str, bytes]) -> None:
        for owner, memory in self._memories.items():
            memory.keep(moment, packed.get(owner, b""))

    def _seated(self, question: Train | Fit, edge_round: int) -> Start:
        start = self._opening(question.start, edge_round)
        if question.client != self._member or self._member not in (
            self._verifier.books.deals or {}
        ):
            raise RefusedError(f"the contract gives it no such seat in round {start.number}")
        return start

    def _opening(self, start: Start, edge_round: int) -> Start:
        self._verifier.expect(start.number, matched=True)
        # As in a simulation, an algorithm forgets a round that the top server never heard of.
        self._algorithm.drop_rounds(self._was_dropped)
        moment = start.number, edge_round
        memories = {owner: each.before(moment) for owner, each in self._memories.items()}
        return replace(checked_start(start, self._model), memories=memories)

    def _was_dropped(self, number: int) -> bool:
        settled = self._verifier.books.rounds[number - 1 : number]
        outcomes = (each.outcomes.get(self._member) for each in settled)
        return any(own and own.delivery != payloads.Delivery.DELIVERED for own in outcomes)


class _Relayed:
    """A server's clients, as far as their messages have come. What is lacking goes to ``needs``."""

    def __init__(self, party: Party, usual: Update, signed_messages: dict[bytes, bytes]) -> None:
        self._party, self._usual, self._signed_messages = party, usual, signed_messages
        self.needs = Needs([], [])
        self.failures: dict[int, Drop] = {}

    def take_turn(self, client: int, start: Start, edge_round: int) -> Delivery:
        question = Train(client, start_for(self._party.world.setup, start, client), edge_round)
        answer = self._answer(question, TurnResult)
        if answer is None or answer.update is None:
            return Delivery(None, None)
        return Delivery(Update(answer.update, answer.extras), answer.loss, remarks=answer.remarks)

    def own_loss(self, client: int, start: Start, weights: Weights) -> float:
        question = Fit(client, start_for(self._party.world.setup, start, client), weights)
        answer = self._answer(question, OwnLoss)
        return answer.loss if answer else math.nan

    def _answer(self, question: Train | Fit, kind: type[_Answer]) -> _Answer | None:
        client, about = question.client, digest(encode(question))
        if about not in self._signed_messages:
            if isinstance(question, Train):
                self.needs.turns.append(question)
            elif not self.needs.turns:
                self.needs.fits.append(question)
            return None
        if not self._signed_messages[about]:
            self.failures[client] = Drop("absent", "its node did not answer in time")
            return None
        try:
            answer = read_answer(
                self._party.plan, client, self._signed_messages[about], about, kind
            )
            if isinstance(answer, TurnResult) and answer.update is not None:
                update = checked_update(answer.update, self._usual.change)
                extras = checked_extras(answer.extras, self._usual.extras)
                return replace(answer, update=update, extras=extras)
        except RefusedError as error:
            self.failures[client] = Drop("rejected", str(error))
            return None
        return answer
