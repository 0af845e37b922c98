"""The exchange as a smart contract, to which the organiser relays the members' signed messages."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TypeVar

import numpy as np

from scopefl.chain.nodes.settings import NodeSettings
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.contracts import BATCH, Terms, created_address
from scopefl.chain.protocol.gas import check_terms
from scopefl.chain.protocol.members import (
    UNSIGNED,
    Entry,
    Message,
    Request,
    Signers,
    derived_signers,
    domain_of,
    revealed_bids,
)
from scopefl.chain.protocol.payloads import Certificate, certify, pack_bid, pack_report
from scopefl.chain.recorder import Recorder, record_embedded, record_on_node
from scopefl.economy.exchange import Exchange, Quotes, Settlement
from scopefl.errors import InputError
from scopefl.matching import Market, Matching

__all__ = ["NodeSettings", "Terms", "check_terms", "open_exchange"]

T = TypeVar("T")


@contextmanager
def open_exchange(
    terms: Terms,
    ledger: Path,
    *,
    node: NodeSettings | None = None,
    finished_rounds: int = 0,
    signers: Signers | None = None,
) -> Iterator[Exchange]:
    """Deploy and fund an exchange, or continue the one in an existing ledger.

    Whatever can be refused in advance is refused before the ledger is created.

    Args:
        terms: the exchange's terms. If ``terms.rounds`` has grown since the ledger began, the
            servers' escrow is topped up.
        ledger: the ledger file.
        node: a real node to use. The default is the embedded EVM.
        finished_rounds: the round after which to continue.
        signers: gets the members' signatures. By default this process signs for every member.

    Yields:
        The exchange, ready for its next round.
    """
    check_terms(terms)
    if node is None:
        yield ContractExchange(record_embedded(terms, ledger, finished_rounds), terms, signers)
        return
    from scopefl.chain.nodes.remote_node import Node  # web3 is slow to import

    with closing(Node(node)) as backend:
        recorder = record_on_node(terms, ledger, finished_rounds, backend, node.window)
        yield ContractExchange(recorder, terms, signers)


class ContractExchange:
    """An ``Exchange`` that runs in a contract.

    Each step of a round is one transaction: commit (if bids are sealed), match, and settle.
    """

    def __init__(self, recorder: Recorder, terms: Terms, signers: Signers | None = None) -> None:
        self._recorder = recorder
        self._terms = terms
        self._signers = signers or derived_signers(recorder.key)
        self._books = Books(terms)
        self._is_funded = False
        self._is_finished = False
        deployment = terms.deployment(recorder.header.window)
        self._address = created_address(recorder.send(0, "deploy", deployment).transaction)
        self._domain = domain_of(recorder.header.chain_id, self._address)
        # An extension does not change the first deposits.
        first_rounds = recorder.header.terms.rounds
        for batch in _batches(range(terms.members)):
            deposits = {member: terms.funds(member, first_rounds) for member in batch}
            arguments = {member: (amount,) for member, amount in deposits.items()}
            entries = self._sign("registration", arguments)
            self._send(0, "register", "register", entries, value=sum(deposits.values()))
        for receipt in recorder.finished:
            self._books.read(receipt)

    def match(self, market: Market, quotes: Quotes) -> Matching:
        """Send the members' bids, and return the contract's matching."""
        quotes = quotes.spread()
        self._check_inputs(market, quotes)
        self._top_up()
        terms = self._terms
        packed = [pack_bid(asks, market.preference_row(i)) for i, asks in enumerate(quotes.asks)]
        packed += [pack_bid(row, market.priority_row(j)) for j, row in enumerate(quotes.offers.T)]
        bids = dict(enumerate(packed))
        if terms.sealed:
            commitments = self._sign_payloads("commitment", "commit", bids)
            self._send(self._round, "commit", "commitRound", commitments)
        submissions = self._sign_payloads("reveal" if terms.sealed else "submission", "match", bids)
        certificate: Certificate = ([], [])
        if terms.is_auction:
            certificate = certify(terms, self._counted_bids(submissions))
        proofs = (self._books.seals, certificate) if terms.guards else ()
        self._send(self._round, "match", "matchRound", submissions, *proofs)
        assignment = np.full(terms.clients, -1, np.int32)
        for client, deal in (self._books.deals or {}).items():
            assignment[client] = deal.server
        return Matching(market, assignment)

    def settle(self, contributions: Mapping[int, int | None]) -> Settlement:
        """Send the servers' reports, and return the contract's rewards and scores."""
        deals = self._books.deals
        if deals is None or contributions.keys() != deals.keys():
            raise InputError("settle needs a matched round, and a value for each matched client")
        reports: dict[int, list[int | None]] = {}
        for client, deal in deals.items():
            reports.setdefault(self._terms.clients + deal.server, []).append(contributions[client])
        payloads = {server: pack_report(report) for server, report in reports.items()}
        signed = dict(
            zip(payloads, self._sign_payloads("submission", "settle", payloads), strict=True)
        )
        servers = range(self._terms.clients, self._terms.members)
        submissions = [signed.get(server, (b"", UNSIGNED)) for server in servers]
        words = [deal.word for deal in deals.values()]
        self._send(self._round, "settle", "settleRound", words, submissions)
        settled = self._books.rounds[-1]
        rewards = [0] * self._terms.clients
        for client, outcome in settled.outcomes.items():
            rewards[client] = outcome.reward
        return Settlement(tuple(rewards), settled.scores, settled.gas)

    def finish(self) -> None:
        """Withdraw every member's balance, which leaves the contract empty."""
        if self._is_finished:
            return
        done = len(self._books.rounds)
        funds = self._ledger_books()
        if len(funds.rounds) > done or not funds.is_between_rounds:
            raise InputError(
                f"the run would end after round {done}, and its ledger has begun the next: "
                "resume it with the rounds that it was last given"
            )
        step = steps.number(self._terms, self._round)
        for batch in _batches([member for member, owed in enumerate(funds.balances) if owed]):
            entries = self._sign("withdrawal", {i: (step, funds.deposited[i]) for i in batch})
            self._send(done, "withdraw", "withdraw", entries)
        self._is_finished = True

    @property
    def _round(self) -> int:
        """Return the number of the round in progress, or else of the next round."""
        return len(self._books.rounds) + 1

    def _sign(
        self, message: Message, arguments: Mapping[int, tuple[int | bytes, ...]]
    ) -> list[Entry]:
        """Have each member in ``arguments`` sign a message with its own arguments."""
        requests = [
            Request(member, self._domain, message, given) for member, given in arguments.items()
        ]
        return self._signers(requests)

    def _sign_payloads(
        self, message: Message, step: str, payloads: Mapping[int, bytes]
    ) -> list[Entry]:
        """Have each member sign its payload for a step of the current round."""
        number = steps.number(self._terms, self._round, step)
        return self._sign(message, {i: (number, payload) for i, payload in payloads.items()})

    def _counted_bids(self, submissions: list[Entry]) -> list[bytes]:
        """Return each member's bid as the contract will count it."""
        payloads = [payload for payload, _ in submissions]
        if not self._terms.sealed:
            return payloads
        step = steps.number(self._terms, self._round, "commit")
        return revealed_bids(self._domain, step, payloads, self._books.seals)

    def _top_up(self) -> None:
        """Deposit what the members lack, if the run was given more rounds."""
        # Not done on opening, because a run may be opened only to finish.
        if not self._is_funded:
            for member, amount in self._ledger_books().shortfalls(self._terms.rounds).items():
                self._send(len(self._books.rounds), "deposit", "deposit", member, value=amount)
            self._is_funded = True

    def _ledger_books(self) -> Books:
        """Return the books at the ledger's end, which count every transfer."""
        return Books.of(self._terms, self._recorder.receipts)

    def _send(
        self, round_: int, step: str, function: str, *arguments: object, value: int = 0
    ) -> None:
        call = self._terms.contract.call(self._address, function, *arguments, value=value)
        self._books.read(self._recorder.send(round_, step, call))

    def _check_inputs(self, market: Market, quotes: Quotes) -> None:
        """Refuse a market or quotes that the contract would silently misread."""
        terms = self._terms
        if self._is_finished or len(self._books.rounds) >= terms.rounds:
            raise InputError(f"the exchange is finished: it was funded for {terms.rounds} rounds")
        seats = np.minimum(market.capacities, terms.clients).tolist()
        agreed = [min(capacity, terms.clients) for capacity in terms.capacities]
        if len(market.clients) != terms.clients or seats != agreed:
            raise InputError("the market's clients or capacities are not those of the terms")
        for table in (quotes.offers, quotes.asks):
            if table.shape != (terms.clients, terms.servers):
                raise InputError(f"quotes must be clients x servers, not of shape {table.shape}")
            if table.min() < 0 or table.max() > terms.max_quote:
                raise InputError(f"quotes must be 0 to {terms.max_quote}, as the terms state")


def _batches(items: Sequence[T]) -> list[Sequence[T]]:
    return [items[start : start + BATCH] for start in range(0, len(items), BATCH)]
