"""A member's answers to the coordinator's questions, and what it signs for the contract."""

import os
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from scopefl.chain.errors import ChainError
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.contracts import Terms
from scopefl.errors import InputError
from scopefl.flower import bids
from scopefl.flower import messages as m
from scopefl.flower.member.ledger import LedgerVerifier, MissingLinesError
from scopefl.flower.member.training import MemberTraining
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import RefusedError, as_bytes
from scopefl.simulation.round.market import Bidders
from scopefl.system.messages import note
from scopefl.training.executors import Executor
from scopefl.training.global_server import GlobalServer
from scopefl.training.state import State

_QUESTIONS = m.Greet, m.Register, m.Quote, m.Rank, m.Train, m.Fit, m.Serve, m.Withdraw, m.RunOver


class RunIsOver(BaseException):
    """Makes a member leave without a last reply, which its SuperNode's end could cut short."""


class MemberNode:
    """A client or edge server, which answers each signed question with a signed message.

    ``quotes`` are the prices that its operator has set, if any.
    """

    def __init__(self, party: Party, quotes: Sequence[int] | None) -> None:
        member = party.number
        self.title = party.plan.title(member)
        self._party, self._member = party, member
        self._verifier = LedgerVerifier(party)
        prices = _own_prices(quotes, party.terms, member)
        self._trader = Trader(party, member, self._verifier, prices)
        self._training = MemberTraining(party, self._verifier)
        self._rounds_noted = 0

    def answer(self, signed: bytes, node: int) -> bytes:
        """Check a message that has reached the Flower node ``node``, and return the signed answer.

        Raises:
            RefusedError: if the message is not the coordinator's to this node.
            MissingLinesError: if the ledger's new lines do not follow this member's copy.
            RunIsOver: if the coordinator says so.
        """
        plan = self._party.plan
        if m.sender_of(plan, signed) != as_bytes(plan.coordinator):
            note("Refused a message that is not from this plan's coordinator")
            raise RefusedError("its plan.yaml is not this coordinator's")
        envelope = m.decode(m.body_of(signed), m.Envelope)
        if envelope.node != node:
            raise RefusedError("the message was meant for another node")
        try:
            answer = self._handle(m.decode(envelope.question, *_QUESTIONS), envelope)
        except MissingLinesError:
            raise
        except (RefusedError, ChainError) as error:
            note(f"Declined: {error}")
            answer = m.Refusal(str(error).replace(f"{self._party.folder}{os.sep}", ""))
        except Exception as error:
            # Its text may quote the data, so that stays on this machine.
            note(traceback.format_exc())
            answer = m.Refusal(f"it met a {type(error).__name__}; see its own output")
        return m.sign_message(plan, self._party.key, answer, m.digest(envelope.question))

    def _handle(self, question: object, envelope: m.Envelope) -> object:
        """Catch up with the ledger, and return the answer to a question."""
        if not isinstance(question, m.Greet):
            self._verifier.follow(envelope.ledger, envelope.after)
            self._note_new_rounds()
        match question:
            case m.Register():
                if not self._verifier.books.rounds and self._verifier.books.is_between_rounds:
                    self._training.forget()  # What it remembers is an earlier run's.
                return self._trader.register()
            case m.Quote():
                return self._trader.quote(question)
            case m.Rank():
                return self._trader.rank(question)
            case m.Train():
                return self._training.train(question)
            case m.Fit():
                return self._training.fit(question)
            case m.Serve():
                return self._training.serve(question)
            case m.Withdraw():
                return self._trader.withdraw()
            case m.RunOver():
                left = self._verifier.books.balances[self._member]
                note(f"The run is over, and {left:,} wei of ours are left in the contract")
                raise RunIsOver
        return m.Done()

    def _note_new_rounds(self) -> None:
        """Tell the operator of this member's seat or clients, and pay, in each new round."""
        rounds, server = self._verifier.books.rounds, self._member - self._party.terms.clients
        for number, settled in enumerate(rounds[self._rounds_noted :], self._rounds_noted + 1):
            own = [
                c for c, deal in settled.deals.items() if c == self._member or deal.server == server
            ]
            paid = sum(settled.outcomes[client].reward for client in own)
            if server >= 0:
                news = f"paid {paid:,} wei to clients {own}" if own else "no clients"
            elif own:
                news = f"a seat at server {settled.deals[self._member].server}, and {paid:,} wei"
            else:
                news = "no seat"
            note(f"round {number}: {news}")
        self._rounds_noted = len(rounds)


@dataclass(frozen=True)
class Trader:
    """Signs a member's registration, bids and withdrawal.

    ``prices`` are the member's own quotes. Without them it draws those of a simulation.
    """

    party: Party
    member: int
    verifier: LedgerVerifier
    prices: list[int] | None

    def register(self) -> m.Enrolment:
        """Sign the registration, and the standing orders for every round."""
        terms, signer = self.party.terms, self.verifier.signer
        deposit = terms.funds(self.member, terms.rounds)
        absences = bids.absences(terms, self.member)
        return m.Enrolment(
            registration=signer.registration(deposit)[3],
            absences={step: signer.submission(step, empty)[1] for step, empty in absences.items()},
            withdrawals={
                step: signer.withdrawal(step, deposit)[2] for step in bids.withdrawals(terms)
            },
        )

    def quote(self, question: m.Quote) -> m.Prices:
        """Return this member's asks or offers for a round."""
        self.verifier.expect(question.round, matched=False)
        drawn = self.party.world.ranking_economy.quote(question.round)
        return m.Prices(self.prices or bids.prices_of(drawn, self.member))

    def rank(self, question: m.Rank) -> m.Bid:
        """Check the others' quotes, rank as a simulation would, and sign the bid."""
        world, terms, quote = self.party.world, self.party.terms, m.Quote(question.round)
        prices = {self.member: self.quote(quote).prices}
        about = m.digest(m.encode(quote))
        for other in question.signed_messages.keys() - {self.member}:
            try:
                if other not in range(terms.members):
                    raise RefusedError("it is no member")
                answer = m.read_answer(
                    self.party.plan, other, question.signed_messages[other], about, m.Prices
                )
                bids.check_prices(terms, other, answer.prices)
            except RefusedError as error:
                raise RefusedError(f"member {other}'s quotes do not count: {error}") from None
            prices[other] = answer.prices
        # Without behaviours, whose goals need the coordinator's test set.
        bidders = Bidders(world, GlobalServer(replace(world.setup, behaviours=()), _NoExecutor()))
        payload = bids.payload_of(bids.ranked(bidders, self._state(question), prices), self.member)
        return m.Bid(*self.verifier.signer.submission(steps.number(terms, question.round), payload))

    def withdraw(self) -> m.Withdrawal:
        """Sign the withdrawal of this member's balance, unless a round is under way."""
        verifier = self.verifier
        if not verifier.books.is_between_rounds:
            raise RefusedError(f"round {verifier.round} is not settled")
        step = steps.number(self.party.terms, verifier.round)
        *_, signature = verifier.signer.withdrawal(step, verifier.books.deposited[self.member])
        return m.Withdrawal(signature)

    def _state(self, question: m.Rank) -> State:
        """Return as much of the run's state as a bidding reads, with the ledger's scores."""
        clients = self.party.terms.clients
        known: dict[str, Any] = question.known
        if any(name not in bids.KNOWN or len(known[name]) != clients for name in known):
            raise RefusedError("what it says of the clients is malformed")
        return replace(
            State.initial({}, clients),
            **known,
            selector_memory=question.memory,
            scores=self.verifier.scores,
            validation=(0.0,) * (question.round - 1),  # Only its length is read.
        )


def _own_prices(given: Sequence[int] | None, terms: Terms, member: int) -> list[int] | None:
    """Check an operator's quotes, and return one for each member of the other side."""
    if given is None:
        return None
    count = bids.other_side_size(terms, member)
    side = "server" if member < terms.clients else "client"
    prices = list(given) * count if len(given) == 1 else list(given)
    try:
        bids.check_prices(terms, member, prices)
    except RefusedError:
        raise InputError(
            f"--quotes takes one whole number from 0 to {terms.max_quote}, or {count}: "
            f"one for each {side}"
        ) from None
    return prices


class _NoExecutor(Executor):
    """Refuses every job, since a member that ranks has no way to probe the clients."""

    def _run(self, function: object, jobs: Iterable[object]) -> NoReturn:
        raise RefusedError("the mechanism probes clients as it ranks, which a member cannot do")
