"""An exchange whose members act one by one, as strangers to each other would."""

import os

import numpy as np
import pytest
from eth_keys.datatypes import PrivateKey

from scopefl.chain.errors import RevertError
from scopefl.chain.nodes.embedded import KEY, EmbeddedNode
from scopefl.chain.protocol.contracts import Terms, contract, created_address
from scopefl.chain.protocol.members import UNSIGNED, Member, domain_of
from scopefl.chain.protocol.payloads import Deal, Outcome, pack_bid, pack_report

EXCHANGE = contract("Exchange")
STRANGER = PrivateKey(b"\x07" * 32)
ABSENT = (b"", UNSIGNED)
WINDOW = 600
THOROUGH = bool(os.environ.get("SCOPEFL_TEST_SLOW"))
SMALL = Terms("ttc", clients=3, capacities=(2, 1), smoothing=0, max_quote=100, rounds=2)


class Bench:
    def __init__(self, terms=SMALL, *, vacant=(), deposits=None):
        self.terms = terms
        self.node = EmbeddedNode()
        self.evm = self.node.evm
        deployment = self.node.send(terms.deployment(WINDOW))
        self.address = created_address(deployment.transaction)
        domain = domain_of(self.evm.chain_id, self.address)
        self.members = [Member.derive(KEY, domain, i) for i in range(terms.members)]
        self.servers = self.members[terms.clients :]
        amounts = [terms.funds(member, terms.rounds) for member in range(terms.members)]
        if deposits:
            amounts[-len(deposits) :] = deposits
        entries = [m.registration(amounts[m.index]) for m in self.members if m.index not in vacant]
        self.send("register", entries, by=KEY, value=sum(entry[2] for entry in entries))

    def call(self, function, *arguments, value=0):
        return self.terms.contract.call(self.address, function, *arguments, value=value)

    def send(self, function, *arguments, by=STRANGER, value=0):
        return self.node.send(self.call(function, *arguments, value=value), by)

    def read(self, function, *arguments):
        """Return the last word of a view's answer."""
        return int.from_bytes(self.node.view(self.call(function, *arguments))[-32:])

    def balance(self, member):
        return self.read("members", member)

    def bid(self, member, ranking=None, quote=50):
        """Return a payload. By default it ranks everyone on the other side by index."""
        others = self.terms.servers if member < self.terms.clients else self.terms.clients
        ranking = range(others) if ranking is None else ranking
        return pack_bid(np.full(others, quote), np.array(ranking, int))

    def signed_bids(self, payloads=()):
        step, payloads = self.read("step"), dict(payloads)
        return [m.submission(step, payloads.get(m.index, self.bid(m.index))) for m in self.members]

    def signed_reports(self, *reports):
        step = self.read("step")
        pairs = zip(self.servers, reports, strict=True)
        return [server.submission(step, pack_report(report)) for server, report in pairs]

    def post(self, member, payload):
        """Post by the member's own transaction, and return the entry that closes the step."""
        entry = payload, UNSIGNED
        self.send("post", self.read("step"), member, entry, by=self.members[member].key)
        return entry

    def start_clock(self, member=0):
        self.send("startClock", self.read("step"), member, by=self.members[member].key)

    def pass_deadline(self):
        self.evm.timestamp += WINDOW + 1

    def commit(self, submissions):
        [(seals,)] = self.terms.contract.events(self.send("commitRound", submissions), "Committed")
        return seals

    def match(self, submissions=None, seals=(), claim=([], [])):
        proofs = (seals, claim) if self.terms.guards else ()
        receipt = self.send("matchRound", submissions or self.signed_bids(), *proofs)
        [(words,)] = EXCHANGE.events(receipt, "Matched")
        return [Deal.unpack(word) for word in words]

    def settle(self, deals, submissions):
        receipt = self.send("settleRound", [deal.word for deal in deals], submissions)
        [(words,)] = EXCHANGE.events(receipt, "Settled")
        return [Outcome.unpack(word) for word in words]

    def withdraw(self, member, recipient=None):
        owner = self.members[member]
        entry = member, recipient or owner.account, UNSIGNED
        return self.send("withdraw", [entry], by=owner.key)


def refused(reason):
    return pytest.raises(RevertError, match=reason)


def pairs(deals):
    return {deal.client: deal.server for deal in deals}
