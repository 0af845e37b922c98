"""What any member signs for the contract: its place, its bids and its withdrawal."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NoReturn

from scopefl.chain.protocol import steps
from scopefl.chain.protocol.terms import Terms
from scopefl.errors import InputError
from scopefl.flower.member.ledger_verifier import LedgerVerifier
from scopefl.flower.setup.party import Party
from scopefl.flower.wire import bids
from scopefl.flower.wire.messages import (
    Bid,
    Enrolment,
    Prices,
    Quote,
    Rank,
    RefusedError,
    Withdrawal,
    encode,
)
from scopefl.flower.wire.orders import absences, withdrawals
from scopefl.flower.wire.signed_messages import digest, read_answer
from scopefl.simulation.round.bidding import Members
from scopefl.simulation.round.state import State
from scopefl.training.global_server import Federation


@dataclass(frozen=True)
class Trader:
    """``prices`` are the member's own quotes. Without them it draws a simulation's."""

    party: Party
    member: int
    verifier: LedgerVerifier
    prices: list[int] | None

    def register(self) -> Enrolment:
        terms, signer = self.party.terms, self.verifier.signer
        deposit = terms.funds(self.member, terms.rounds)
        return Enrolment(
            signer.registration(deposit)[3],
            {
                n: signer.submission(n, empty)[1]
                for n, empty in absences(terms, self.member).items()
            },
            {step: signer.withdrawal(step, deposit)[2] for step in withdrawals(terms)},
        )

    def quote(self, question: Quote) -> Prices:
        self.verifier.expect(question.round, matched=False)
        drawn = self.party.world.ranker.quote(question.round)
        return Prices(self.prices or bids.prices_of(drawn, self.member))

    def rank(self, question: Rank) -> Bid:
        world, terms, quote = self.party.world, self.party.terms, Quote(question.round)
        prices = {self.member: self.quote(quote).prices}
        about = digest(encode(quote))
        for other in question.signed_messages.keys() - {self.member}:
            try:
                if other not in range(terms.members):
                    raise RefusedError("it is no member")
                answer = read_answer(
                    self.party.plan, other, question.signed_messages[other], about, Prices
                )
                bids.check_prices(terms, other, answer.prices)
            except RefusedError as error:
                raise RefusedError(f"member {other}'s quotes do not count: {error}") from None
            prices[other] = answer.prices
        # Without behaviours, whose goals need the coordinator's test set.
        members = Members(world, Federation(replace(world.setup, behaviours=()), _NoProbes()))
        payload = bids.payload_of(bids.ranked(members, self._state(question), prices), self.member)
        return Bid(*self.verifier.signer.submission(steps.number(terms, question.round), payload))

    def withdraw(self) -> Withdrawal:
        verifier = self.verifier
        if not verifier.books.is_between_rounds:
            raise RefusedError(f"round {verifier.round} is not settled")
        step = steps.number(self.party.terms, verifier.round)
        return Withdrawal(
            verifier.signer.withdrawal(step, verifier.books.deposited[self.member])[2]
        )

    def _state(self, question: Rank) -> State:
        clients = self.party.terms.clients
        known: dict[str, Any] = question.known
        if any(name not in bids.KNOWN or len(known[name]) != clients for name in known):
            raise RefusedError("what it says of the clients is malformed")
        return replace(
            State.initial({}, clients),
            **known,
            memory=question.memory,
            scores=self.verifier.scores,
            validation=(0.0,) * (question.round - 1),  # Only its length is read.
        )


def own_prices(given: Sequence[int] | None, terms: Terms, member: int) -> list[int] | None:
    """Check the quotes that an operator gives: one for all of the other side, or one for each."""
    if given is None:
        return None
    count, side = bids.others(terms, member), "server" if member < terms.clients else "client"
    prices = list(given) * count if len(given) == 1 else list(given)
    try:
        bids.check_prices(terms, member, prices)
    except RefusedError:
        raise InputError(
            f"--quotes takes one whole number from 0 to {terms.max_quote}, or {count}: "
            f"one for each {side}"
        ) from None
    return prices


class _NoProbes:
    def map(self, method: object, jobs: Iterable[object]) -> NoReturn:
        raise RefusedError("the mechanism probes clients as it ranks, which a member cannot do")
