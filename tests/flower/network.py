"""A whole deployment in one process, with a stand-in for Flower's grid that can be made to fail."""

import itertools
import os
from contextlib import nullcontext
from typing import NamedTuple
from unittest.mock import patch

import pytest
from flwr.app import Context, Message, RecordDict
from flwr.supercore.task_identity import TaskIdentity

import scopefl
from scopefl.chain.nodes.evm import EmbeddedEvm
from scopefl.flower import messages as m
from scopefl.flower.coordinator.run import coordinate
from scopefl.flower.member.node import MemberNode, RunIsOver
from scopefl.flower.member.run import client_app
from scopefl.flower.messages import as_content, body_of, digest, sign_message, signed_message_in
from scopefl.flower.setup.party import open_party, read_key
from scopefl.flower.setup.planning import split
from scopefl.simulation.tracking import Observer
from scopefl.system.messages import redirected

slow = pytest.mark.skipif(
    not os.environ.get("SCOPEFL_TEST_SLOW"), reason="SCOPEFL_TEST_SLOW is not set"
)

SETTINGS = {
    "clients": 4,
    "servers": 2,
    "capacity": 2,
    "rounds": 2,
    "model": "mlp",
    "device": "cpu",
    "executor.workers": 1,
    "training.epochs": 1,
    "dataset.train_size": 200,
    "dataset.validation_size": 50,
}
KINDS = [kind for kind in vars(m).values() if getattr(kind, "__module__", None) == m.__name__]


def settings(*overrides):
    keys = {override.partition("=")[0] for override in overrides}
    return [*(f"{key}={value}" for key, value in SETTINGS.items() if key not in keys), *overrides]


def deal(folder, *overrides):
    split(folder / "parties", settings(*overrides))
    return folder / "parties"


def simulate(folder, *overrides):
    return scopefl.run(*settings(*overrides), out=folder / "simulation")


class Killed(BaseException):
    """The coordinator's end, which nothing in it can catch."""


class Asked(NamedTuple):
    """A question on its way to a member, and the whole of the coordinator's ledger just then."""

    member: int
    question: object
    envelope: m.Envelope
    ledger: bytes

    def is_a(self, kind, number=None, member=None):
        start = getattr(self.question, "start", None)
        its_round = start.round if start else getattr(self.question, "round", None)
        return (
            isinstance(self.question, kind)
            and number in (None, its_round)
            and member in (None, self.member)
        )


class SharedEvm:
    """Runs each transaction once for all members. Their replays would be most of a test's time."""

    def __init__(self):
        self._evm, self._receipts = None, {}

    def __call__(self, chain_id):
        self._evm = self._evm or EmbeddedEvm(chain_id)
        return self

    def apply(self, transaction):
        if transaction not in self._receipts:
            self._receipts[transaction] = self._evm.apply(transaction)
        return self._receipts[transaction]


class Network(Observer):
    """``fault(asked, message)`` returns the message that arrives instead, or None for none yet."""

    def __init__(self, parties, *overrides):
        TaskIdentity.task_id = TaskIdentity.run_id = TaskIdentity.node_id = 1
        self.parties, self.folder, self.overrides = parties, parties.parent / "run", overrides
        self.party = open_party(parties / "coordinator", overrides)
        self.fault = lambda asked, sent: sent
        self.notes, self.asked, self.signed_messages = [], [], []
        self.output, self.nodes, self.held = {}, {}, {}
        self._ids, self._replies = itertools.count(100), {}
        self._evm = SharedEvm()
        for member in range(self.party.terms.members):
            self.start(member)

    def play(self, timeout=0.01):
        no_summary = patch("scopefl.flower.coordinator.run.summary_png", return_value=b"")
        with no_summary, redirected(self.note):
            self.run = coordinate(self.party, self.folder, nullcontext(self), timeout, self)
        return self.run

    def start(self, member, quotes=None, folder=None, is_unnoticed=False):
        """Start a member from its folder, on a new node unless ``is_unnoticed``."""
        old = [id_ for id_, node in self.nodes.items() if node[0] == member and is_unnoticed]
        self.stop(member)
        folder = folder or self.home(member)
        node = MemberNode(open_party(folder, self.overrides), quotes)
        self.nodes[old[0] if old else next(self._ids)] = member, client_app(node)

    def stop(self, member):
        self.nodes = {id_: node for id_, node in self.nodes.items() if node[0] != member}

    def release(self):
        """Let the late answers arrive."""
        self._replies |= self.held
        self.held = {}

    def home(self, member):
        return self.parties / self.party.plan.title(member).replace(" ", "-")

    def signed(self, asked, answer, member=None):
        """Return another answer to a question, under the member's own key or another's."""
        key = read_key(self.home(asked.member if member is None else member))
        return sign_message(self.party.plan, key, answer, digest(asked.envelope.question))

    def note(self, message):
        self.notes.append(message)

    def get_node_ids(self):
        return list(self.nodes)

    def push_messages(self, messages):
        return [self._deliver(message) for message in messages]

    def pull_messages(self, ids):
        replies = [self._replies.pop(id_) for id_ in ids if id_ in self._replies]
        for error in (reply for reply in replies if isinstance(reply, Exception)):
            raise error
        return replies

    def _deliver(self, message):
        id_, node = str(next(self._ids)), message.metadata.dst_node_id
        if node not in self.nodes:
            return id_
        member, app = self.nodes[node]
        envelope = opened(signed_message_in(message))
        ledger = file.read_bytes() if (file := self.folder / "ledger.jsonl").exists() else b""
        self.asked.append(
            asked := Asked(member, m.decode(envelope.question, *KINDS), envelope, ledger)
        )
        try:
            output = redirected(self.output.setdefault(member, []).append)
            with output, patch("scopefl.chain.evm_ledger.EmbeddedEvm", self._evm):
                reply = app(message, Context(1, node, {}, RecordDict(), {}))
        except RunIsOver:
            self.stop(member)
            return id_
        self.signed_messages.append(signed_message_in(reply))
        sent = self.fault(asked, signed_message_in(reply)) if reply.has_content() else b""
        if isinstance(sent, Exception):
            reply = sent
        elif sent:
            reply = Message(as_content(sent), reply_to=message)
        (self.held if sent is None else self._replies)[id_] = reply
        return id_


def opened(sent):
    return m.decode(body_of(sent), *KINDS)


def row(run, number, client):
    return run.clients.set_index(["round", "client"]).loc[number, client]
