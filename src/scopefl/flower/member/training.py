"""A member's training: the simulation's client or edge server, on this machine's data."""

import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from scopefl.chain.protocol import payloads, steps
from scopefl.flower import messages as m
from scopefl.flower.bids import report_payload
from scopefl.flower.member.ledger import LedgerVerifier
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import RefusedError
from scopefl.models.weights import Update, Weights, weights_of
from scopefl.system.disk import write_whole
from scopefl.system.messages import note
from scopefl.training.client import client_loss, client_update
from scopefl.training.edge_server import server_round
from scopefl.training.jobs import (
    ClientMemory,
    ClientUpdate,
    Drop,
    EdgeValuation,
    RoundStart,
    ServerJob,
    ServerResult,
)
from scopefl.training.state import as_fractions
from scopefl.training.worker import Worker

_Answer = TypeVar("_Answer", m.TurnResult, m.OwnLoss)


Moment = tuple[int, int]
"""A round, and an edge round in it."""


class MemoryFolder:
    """Keeps a method's packed memory in a member's folder, which it never leaves.

    There is a file for each moment, as a resumed coordinator may repeat the latest question.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def before(self, moment: Moment) -> bytes:
        """Return the latest memory from before a moment."""
        earlier = [each for each in self._moments() if each < moment]
        return self._file(earlier[-1]).read_bytes() if earlier else b""

    def keep(self, moment: Moment, packed: bytes) -> None:
        """Store the memory after a moment, and delete those that are no longer needed."""
        if not (packed or self._moments()):
            return
        self._folder.mkdir(exist_ok=True)
        write_whole(self._file(moment), packed)
        # The round's start is still needed, for the loss on a client's own data.
        for old in [each for each in self._moments() if each[0] < moment[0]][:-1]:
            self._file(old).unlink()

    def drop_rounds(self, is_dropped: Callable[[int], bool]) -> None:
        """Delete the memories of the rounds for which ``is_dropped`` holds."""
        for moment in self._moments():
            if is_dropped(moment[0]):
                self._file(moment).unlink()

    def _moments(self) -> list[Moment]:
        names = (file.name.partition("-") for file in self._folder.glob("[0-9]*-[0-9]*"))
        return sorted((int(number), int(edge_round)) for number, _, edge_round in names)

    def _file(self, moment: Moment) -> Path:
        return self._folder / "{}-{}".format(*moment)


class MemberTraining:
    """Trains as a client or serves as an edge server, but only as far as the ledger shows."""

    def __init__(self, party: Party, verifier: LedgerVerifier) -> None:
        self._party, self._member, self._verifier = party, party.number, verifier
        setup = party.world.setup
        # That of a client's behaviour, or of a server's aggregator.
        self._memory = MemoryFolder(party.folder / "memory")
        self._algorithm_memory = MemoryFolder(party.folder / "algorithm")
        self._measure_memory = MemoryFolder(party.folder / "measure")
        self._worker = Worker(setup)
        self._model = weights_of(setup.model)
        self._extras = m.usual_extras(setup) if party.number >= party.terms.clients else {}

    def forget(self) -> None:
        """Delete all that this member's methods remember."""
        for memory in (self._memory, self._algorithm_memory, self._measure_memory):
            memory.drop_rounds(lambda _: True)

    def train(self, question: m.Train) -> m.TurnResult:
        """Train on this client's data, and keep its methods' new memories on this machine."""
        edge_round = question.edge_round
        if not 1 <= edge_round <= self._worker.setup.recipe.edge_rounds:
            raise RefusedError(f"the plan has no edge round {edge_round}")
        start = self._client_start(question, edge_round)
        update, messages = self._worker.run(client_update, self._member, start, edge_round)
        self._memory.keep((start.round, edge_round), update.memory.behaviour)
        self._algorithm_memory.keep((start.round, edge_round), update.memory.algorithm)
        return m.TurnResult(update.change, update.loss, update.extras, messages, update.passes)

    def fit(self, question: m.Fit) -> m.OwnLoss:
        """Return a model's loss on this client's data."""
        start = self._client_start(question, edge_round=1)
        weights = m.checked_weights(question.weights, self._model)
        loss, _ = self._worker.run(client_loss, self._member, start, weights)
        return m.OwnLoss(loss)

    def serve(self, question: m.Serve) -> m.ServerReport | m.Needs:
        """Run this server's round from its start, with the clients' answers that have come.

        Returns:
            The signed report, or the questions that the clients have yet to answer.
        """
        verifier, terms, worker = self._verifier, self._party.terms, self._worker
        start, server = self._checked_start(question.start), self._member - terms.clients
        deals, scores = verifier.books.deals or {}, as_fractions(verifier.scores)
        own = [client for client in sorted(deals) if deals[client].server == server]
        if not own:
            raise RefusedError(f"the contract assigns no client here in round {start.round}")
        baseline, _ = worker.run(Worker.validation_logits, start.weights)
        job = ServerJob(
            server=server,
            start=start,
            scores={client: scores[client] for client in own},
            baseline=baseline,
            memory=self._memory.before((start.round, 1)),
            measure_memory=self._measure_memory.before((start.round, 1)),
        )
        expected = Update(self._model, self._extras)
        clients = _RelayedClients(self._party, expected, question.signed_messages)
        result, messages = worker.run(server_round, job, clients.update_of, clients.loss_of)
        if clients.needs.questions:
            return clients.needs

        self._memory.keep((start.round, 1), result.memory)
        self._measure_memory.keep((start.round, 1), result.valuation.memory)
        outcomes = result.outcomes
        reasons = {c: drop for c, drop in clients.failures.items() if c in outcomes.dropped}
        outcomes = replace(outcomes, dropped=outcomes.dropped | reasons, memories={})
        step = steps.number(terms, start.round, "settle")
        _, signature = verifier.signer.submission(step, report_payload(own, outcomes))
        counts = EdgeValuation(coalitions=result.valuation.coalitions)
        result = ServerResult(
            outcomes=outcomes, updates=result.updates, valuation=counts, passes=float(result.passes)
        )
        return m.ServerReport(result, signature, list(dict.fromkeys(messages)))

    def _client_start(self, question: m.Train | m.Fit, edge_round: int) -> RoundStart:
        """Return a question's start with this client's memories, if the ledger gives it a seat."""
        start = self._checked_start(question.start)
        is_selected = self._member in (self._verifier.books.deals or {})
        if question.client != self._member or not is_selected:
            raise RefusedError(f"the contract gives it no such seat in round {start.round}")
        # As in a simulation, an algorithm forgets a round whose update did not count.
        self._algorithm_memory.drop_rounds(self._was_dropped)
        moment = start.round, edge_round
        memory = ClientMemory(self._memory.before(moment), self._algorithm_memory.before(moment))
        return replace(start, memories={self._member: memory})

    def _checked_start(self, start: RoundStart) -> RoundStart:
        self._verifier.expect(start.round, matched=True)
        return m.checked_start(start, self._model)

    def _was_dropped(self, round_number: int) -> bool:
        """Return whether the ledger has settled a round in which this client did not deliver."""
        settled = self._verifier.books.rounds[round_number - 1 : round_number]
        outcomes = (each.outcomes.get(self._member) for each in settled)
        return any(own and own.delivery != payloads.Delivery.DELIVERED for own in outcomes)


class _RelayedClients:
    """Gives ``server_round`` the clients' answers that the coordinator has relayed so far.

    Attributes:
        needs: the questions that have no answer yet.
        failures: why a client's answer is missing or was refused.
    """

    def __init__(self, party: Party, usual: Update, signed_messages: dict[bytes, bytes]) -> None:
        self._party, self._usual, self._signed_messages = party, usual, signed_messages
        self.needs = m.Needs([], [])
        self.failures: dict[int, Drop] = {}

    def update_of(
        self, worker: Worker, client: int, start: RoundStart, edge_round: int
    ) -> ClientUpdate:
        question = m.Train(client, m.start_for(worker.setup, start, client), edge_round)
        answer = self._answer(question, m.TurnResult)
        if answer is None or answer.update is None:
            return ClientUpdate(change=None, passes=answer.passes if answer else None)
        for message in answer.messages:
            note(message)
        return ClientUpdate(
            change=answer.update, extras=answer.extras, loss=answer.loss, passes=answer.passes
        )

    def loss_of(self, worker: Worker, client: int, start: RoundStart, weights: Weights) -> float:
        question = m.Fit(client, m.start_for(worker.setup, start, client), weights)
        answer = self._answer(question, m.OwnLoss)
        return answer.loss if answer else math.nan

    def _answer(self, question: m.Train | m.Fit, kind: type[_Answer]) -> _Answer | None:
        """Return a client's checked answer, or None if it is yet to come or has failed."""
        client, about = question.client, m.digest(m.encode(question))
        if about not in self._signed_messages:
            if isinstance(question, m.Train):
                self.needs.turns.append(question)
            elif not self.needs.turns:
                self.needs.fits.append(question)
            return None
        if not self._signed_messages[about]:
            self.failures[client] = Drop("absent", "its node did not answer in time")
            return None
        try:
            answer = m.read_answer(
                self._party.plan, client, self._signed_messages[about], about, kind
            )
            if isinstance(answer, m.TurnResult) and answer.update is not None:
                update = m.checked_update(answer.update, self._usual.change)
                extras = m.checked_extras(answer.extras, self._usual.extras)
                return replace(answer, update=update, extras=extras)
        except RefusedError as error:
            self.failures[client] = Drop("rejected", str(error))
            return None
        return answer
