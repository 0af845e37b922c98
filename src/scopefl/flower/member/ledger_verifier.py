"""A member's own replay of the ledger, from which it learns its seat, the scores and its pay."""

import eth_abi.abi as codec

from scopefl import matching
from scopefl.chain.ledger.file import Header, Ledger
from scopefl.chain.ledger.replay import Replay, replay
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.certificates import certify
from scopefl.chain.protocol.members import Member, domain_of
from scopefl.chain.protocol.payloads import NOBODY
from scopefl.chain.transactions import Call, Receipt
from scopefl.economy.exchange import Scores
from scopefl.flower.member.chain import OwnNode
from scopefl.flower.setup.party import Party
from scopefl.flower.wire.bids import market_of
from scopefl.flower.wire.messages import MissingLinesError, RefusedError
from scopefl.runfolder.folder import LEDGER
from scopefl.system.disk import write_at, write_whole

_SUBMISSIONS = "(bytes,(bytes32,bytes32))[]"


class LedgerVerifier:
    """Keeps the longest ledger that it was shown, and takes no other history afterwards.

    With a node of its own, it also takes no transaction that the chain does not have.
    """

    def __init__(self, party: Party, member: int, chain: OwnNode | None) -> None:
        self._party, self._member, self._chain = party, member, chain
        self._file = party.folder / LEDGER
        self._forget()

    def follow(self, text: bytes, after: str) -> None:
        """Check the lines that follow the seal ``after``, and add them to this member's copy."""
        seal, size = self._ledger.tip
        if after not in ("", seal):
            raise MissingLinesError("it needs the whole ledger")
        if after and not text and self._replay:
            return
        try:
            if after:
                self._ledger.take(text)
                self._check()
                write_at(self._file, size, text)
            else:
                self._replace(text)
                self._check()
                write_whole(self._file, text)
        except Exception:
            self._forget()  # The replay may have taken in a part of it.
            raise

    @property
    def signer(self) -> Member:
        return Member(self._member, self._party.key, self._domain)

    @property
    def round(self) -> int:
        """The round under way, or else the next."""
        return len(self.books.rounds) + 1

    @property
    def scores(self) -> Scores:
        rounds = self.books.rounds
        return rounds[-1].scores if rounds else (None,) * self._party.terms.clients

    def expect(self, number: int, *, matched: bool) -> None:
        """Refuse a question about any round but the ledger's, or about its other half."""
        is_current = number == self.round <= self._party.terms.rounds
        if not (self._is_set_up and is_current and matched == (self.books.deals is not None)):
            raise RefusedError(f"the ledger is not at that step of round {number}")

    def _forget(self) -> None:
        self.books = Books(self._party.terms)
        self._replay: Replay | None = None
        self._ledger = Ledger(self._file)
        self._domain, self._is_set_up = b"", False

    def _replace(self, text: bytes) -> None:
        seen, self._ledger = _history(self._ledger), Ledger(self._file, is_empty=True)
        self._ledger.take(text)
        if _history(self._ledger)[: len(seen)] != seen:
            raise RefusedError(
                f"the ledger does not continue the {LEDGER} in the member's folder. For a new "
                "run, move that file away and start the member again"
            )

    def _check(self) -> None:
        ledger = self._ledger
        if ledger.header is None or not ledger.entries:
            raise RefusedError("the ledger deploys no contract")
        self._check_terms(ledger.header)
        checked = len(self._replay.receipts) if self._replay else 0
        self._replay = replay(ledger, ledger.header, self._replay)
        for receipt in self._replay.receipts[checked:]:
            self.books.read(receipt)
            self._check_members(receipt)
            self._check_matching(receipt)
            if self._chain:
                self._chain.confirm(receipt.transaction)
        address = steps.exchange_address(ledger.transactions)
        self._domain = domain_of(ledger.header.chain_id, address)
        self._is_set_up = steps.is_set_up(self._party.terms, ledger.steps)

    def _check_terms(self, header: Header) -> None:
        if (header.terms, header.chain) != (self._party.terms, self._party.world.config.chain.name):
            raise RefusedError("the contract's terms or chain are not those of the plan")

    def _check_members(self, receipt: Receipt) -> None:
        plan = self._party.plan
        for member, account in self._party.terms.contract.events(receipt, "Registered"):
            if bytes.fromhex(account[2:]) != plan.accounts[member]:
                raise RefusedError(f"the contract gives {plan.title(member)} another account")

    def _check_matching(self, receipt: Receipt) -> None:
        """The replay ran the contract on the signed bids. Match them once more, in Python."""
        terms = self._party.terms
        if not terms.contract.events(receipt, "Matched"):
            return
        (submissions,) = codec.decode([_SUBMISSIONS], receipt.transaction.call.data[4:])
        payloads = [payload for payload, _ in submissions]
        if terms.is_auction:
            servers = certify(terms, payloads)[0]
        else:
            market = market_of(terms, dict(enumerate(payloads)))
            servers = getattr(matching, terms.mechanism)(market).assignment.tolist()
        expected = {client: s for client, s in enumerate(servers) if 0 <= s < NOBODY}
        if {client: deal.server for client, deal in (self.books.deals or {}).items()} != expected:
            raise RefusedError(f"round {self.round}'s matching does not follow from the bids")


def _history(ledger: Ledger) -> list[tuple[object, bytes, int, Call]]:
    """Without blocks and fees, which a reorganisation of the chain may change."""
    return [(each.chain_id, each.sender, each.nonce, each.call) for each in ledger.transactions]
