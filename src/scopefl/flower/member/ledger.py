"""A member's own view of the chain: its replay of the ledger, and its node if it has one."""

from contextlib import closing, suppress

from scopefl import matching
from scopefl.chain.evm_ledger import Header, Ledger, Replay, replay
from scopefl.chain.nodes.remote_node import Node
from scopefl.chain.nodes.rpc import RejectedError, polls
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.members import UNSIGNED, Member, domain_of
from scopefl.chain.protocol.payloads import NOBODY, certify, submitted_payloads, unpack_market
from scopefl.chain.transactions import Call, Receipt, Transaction
from scopefl.economy.exchange import Scores
from scopefl.errors import InputError
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import RefusedError
from scopefl.runfolder.folder import LEDGER
from scopefl.simulation.world.services import node_settings
from scopefl.system.disk import write_at, write_whole


class MissingLinesError(RefusedError):
    """The ledger's new lines follow others than those that the member holds."""


def _confirm(node: Node, transaction: Transaction) -> None:
    """Wait until a member's node has mined a transaction, as it may be behind the coordinator's."""
    if transaction.chain_id == node.chain_id:
        for _ in polls(node.settings.timeout):
            with suppress(RejectedError):
                mined = node.history.find(transaction)
                if mined and mined["status"]:
                    return
    raise RefusedError(
        f"its node on chain {node.chain_id} lacks transaction 0x{transaction.hash.hex()}"
    )


def _own_node(party: Party) -> Node | None:
    """Connect a member to a real chain, without the coordinator. The embedded chain has no node."""
    settings = node_settings(party.world.config)
    return Node(settings, party.key) if settings else None


def withdraw(party: Party) -> int:
    """Take the member's balance in a transaction of its own, and return the wei."""
    member, ledger = party.number, Ledger(party.folder / LEDGER)
    node = _own_node(party)
    if node is None:
        raise InputError("the embedded chain holds no real money, so there is nothing to withdraw")
    with closing(node):
        if not ledger.entries:
            raise InputError(f"{party.folder} has no {LEDGER}, so this member has joined no run")
        _confirm(node, ledger.transactions[0])
        exchange, entry = party.terms.contract, (member, party.plan.accounts[member], UNSIGNED)
        call = exchange.call(steps.exchange_address(ledger.transactions), "withdraw", [entry])
        node.approve(node.estimate(call), 0)
        return sum(amount for _, _, amount in exchange.events(node.send(call), "Withdrawn"))


class LedgerVerifier:
    """Replays the ledger for a member, which learns from it its seat, the scores and its pay.

    It keeps the longest ledger that it was shown, and takes no other history afterwards. With a
    node of its own, it also takes no transaction that the chain does not have.
    """

    def __init__(self, party: Party) -> None:
        self._party, self._node = party, _own_node(party)
        self._file = party.folder / LEDGER
        self._reload()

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
            self._reload()  # The replay may have taken in a part of it.
            raise

    @property
    def signer(self) -> Member:
        """The member as it signs for the contract that the ledger deploys."""
        return Member(self._party.number, self._party.key, self._domain)

    @property
    def round(self) -> int:
        """The number of the round under way, or else of the next."""
        return len(self.books.rounds) + 1

    @property
    def scores(self) -> Scores:
        """The clients' scores after the latest settled round."""
        rounds = self.books.rounds
        return rounds[-1].scores if rounds else (None,) * self._party.terms.clients

    def expect(self, number: int, *, matched: bool) -> None:
        """Refuse a question about any round but the ledger's, or about its other half."""
        is_current = number == self.round <= self._party.terms.rounds
        if not (self._is_set_up and is_current and matched == (self.books.deals is not None)):
            raise RefusedError(f"the ledger is not at that step of round {number}")

    def _reload(self) -> None:
        """Throw the replay away, and go back to the copy of the ledger on disk."""
        self.books = Books(self._party.terms)
        self._replay: Replay | None = None
        self._ledger = Ledger(self._file)
        self._domain, self._is_set_up = b"", False

    def _replace(self, text: bytes) -> None:
        """Take a whole ledger in place of the copy, if it continues that."""
        seen, self._ledger = _history(self._ledger), Ledger(self._file, is_empty=True)
        self._ledger.take(text)
        if _history(self._ledger)[: len(seen)] != seen:
            raise RefusedError(
                f"the ledger does not continue the {LEDGER} in the member's folder. For a new "
                "run, move that file away and start the member again"
            )

    def _check(self) -> None:
        """Replay the new transactions, and check them against the plan and the member's node."""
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
            if self._node:
                _confirm(self._node, receipt.transaction)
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
        """Match the signed bids once more in Python, and refuse another result of the contract."""
        terms = self._party.terms
        if not terms.contract.events(receipt, "Matched"):
            return
        payloads = submitted_payloads(receipt.transaction.call.data)
        if terms.is_auction:
            servers = certify(terms, payloads)[0]
        else:
            market = unpack_market(terms, payloads)
            servers = getattr(matching, terms.mechanism)(market).assignment.tolist()
        expected = {client: s for client, s in enumerate(servers) if 0 <= s < NOBODY}
        if {client: deal.server for client, deal in (self.books.deals or {}).items()} != expected:
            raise RefusedError(f"round {self.round}'s matching does not follow from the bids")


def _history(ledger: Ledger) -> list[tuple[object, bytes, int, Call]]:
    """Return the transactions without their blocks and fees, which a reorganisation may change."""
    return [(each.chain_id, each.sender, each.nonce, each.call) for each in ledger.transactions]
