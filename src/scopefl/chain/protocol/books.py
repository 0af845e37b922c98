"""The state of an exchange, rebuilt from the events that its contract emits."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from scopefl.chain.protocol.contracts import Terms
from scopefl.chain.protocol.payloads import Deal, Delivery, Outcome
from scopefl.chain.transactions import Receipt
from scopefl.economy.exchange import Scores


@dataclass(frozen=True)
class SettledRound:
    """A finished round.

    Attributes:
        deals: each matched client's server, quotes and price.
        outcomes: each matched client's contribution and reward.
        scores: every client's score after the round.
        gas: that of all the round's transactions.
        match_calldata: that of the matching transaction, which holds the members' bids.
        seals: each member's commitment, if bids are sealed.
    """

    deals: dict[int, Deal]
    outcomes: dict[int, Outcome]
    scores: Scores
    gas: int
    match_calldata: bytes
    seals: tuple[bytes, ...]


class Books:
    """An exchange's rounds and balances, kept from receipts without asking the chain."""

    def __init__(self, terms: Terms) -> None:
        self.rounds: list[SettledRound] = []
        self.seals: tuple[bytes, ...] = ()
        """Each member's seal, in a sealed round that has begun and is not yet settled."""
        self.deals: dict[int, Deal] | None = None
        """The deals of the round that is matched and not yet settled."""
        self.balances = [0] * terms.members
        self.deposited = [0] * terms.members
        """Each member's total deposits, which it must state in a withdrawal."""
        self.forfeited = 0
        """The stakes that were lost, which stay in the contract for ever."""
        self._terms = terms
        self._scores: list[int | None] = [None] * terms.clients
        self._gas = 0
        self._match_calldata = b""

    @classmethod
    def of(cls, terms: Terms, receipts: Iterable[Receipt]) -> Self:
        """Return the books after all of these receipts."""
        books = cls(terms)
        for receipt in receipts:
            books.read(receipt)
        return books

    @property
    def is_between_rounds(self) -> bool:
        """Return whether no round has begun that is not yet settled."""
        return not self.seals and self.deals is None

    def shortfalls(self, rounds: int) -> dict[int, int]:
        """Return the wei that each member lacks to take part up to round ``rounds``."""
        left = rounds - len(self.rounds)
        lacking = (self._terms.funds(i, left) - held for i, held in enumerate(self.balances))
        return {member: amount for member, amount in enumerate(lacking) if amount > 0}

    def read(self, receipt: Receipt) -> None:
        """Update the books with the events of one receipt."""
        exchange = self._terms.contract
        for member, amount in exchange.events(receipt, "Deposited"):
            self.balances[member] += amount
            self.deposited[member] += amount
        for member, _, amount in exchange.events(receipt, "Withdrawn"):
            self.balances[member] -= amount
        if self._terms.sealed:
            for (seals,) in exchange.events(receipt, "Committed"):
                self.seals = seals
                self._gas += receipt.gas
            for member, amount in exchange.events(receipt, "Forfeited"):
                self.balances[member] -= amount
                self.forfeited += amount
        for (words,) in exchange.events(receipt, "Matched"):
            self.deals = {deal.client: deal for deal in map(Deal.unpack, words)}
            self._match_calldata = receipt.transaction.call.data
            self._gas += receipt.gas
        for (words,) in exchange.events(receipt, "Settled"):
            outcomes = {outcome.client: outcome for outcome in map(Outcome.unpack, words)}
            self._settle(self.deals or {}, outcomes, receipt.gas)

    def _settle(self, deals: dict[int, Deal], outcomes: dict[int, Outcome], gas: int) -> None:
        for client, outcome in outcomes.items():
            self.balances[client] += outcome.reward
            self.balances[len(self._scores) + deals[client].server] -= outcome.reward
            if outcome.delivery != Delivery.UNREPORTED:
                self._scores[client] = outcome.score
        settled = SettledRound(
            deals=deals,
            outcomes=outcomes,
            scores=tuple(self._scores),
            gas=self._gas + gas,
            match_calldata=self._match_calldata,
            seals=self.seals,
        )
        self.rounds.append(settled)
        self.seals, self.deals, self._gas = (), None, 0
