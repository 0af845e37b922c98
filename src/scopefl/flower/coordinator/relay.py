"""Asking the members questions over Flower's grid.

The ``Transport`` knows who is on which node, and carries the messages. The ``Relay`` checks the
answers, and keeps them in a ``Journal`` so that no question is asked twice.
"""

import json
import secrets
import shutil
import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic, Protocol

from flwr.app import Message

from scopefl.errors import InputError, ScopeflError
from scopefl.flower.messages import (
    BEHIND,
    MESSAGE_TYPE,
    Envelope,
    Greet,
    Kind,
    as_content,
    digest,
    encode,
    printable,
    read_answer,
    sender_of,
    sign_message,
    signed_message_in,
)
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import RefusedError
from scopefl.methods.memory import pack, unpack
from scopefl.system.disk import write_whole
from scopefl.system.messages import note, some

_POLL_SECONDS = 0.1
_GREETING_SECONDS = 30
_SILENT = "it did not answer in time"


class Grid(Protocol):
    """The part of Flower's ``Grid`` that we use. No call may wait for a node."""

    def get_node_ids(self) -> Iterable[int]: ...

    def push_messages(self, messages: Iterable[Message]) -> Iterable[str]: ...

    def pull_messages(self, ids: Iterable[str]) -> Iterable[Message]: ...


class LedgerFeed:
    """Tracks which lines of the ledger each member has yet to be sent."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._sent: dict[int, tuple[int, bytes]] = {}
        """By member, the last line that it was sent, after that line's offset."""

    def news_for(self, member: int) -> tuple[str, bytes]:
        """Return a seal that the member holds and the lines after it, or no seal and all lines."""
        offset, known = self._sent.get(member, (0, b""))
        with self._path.open("rb") as file:
            file.seek(offset)
            if file.read(len(known)) != known:  # After a reorganisation, the lines are sealed anew.
                offset, known = 0, b""
            start = offset + len(known)
            file.seek(start)
            lines = [line for line in file if line.endswith(b"\n") and line.strip()]
        if lines:
            self._sent[member] = start + sum(map(len, lines[:-1])), lines[-1]
        return json.loads(known)["seal"] if known else "", b"".join(lines)

    def forget(self, member: int) -> None:
        """Have the member sent the whole ledger next time."""
        self._sent.pop(member, None)


class Transport:
    """Sends questions to the members' nodes, and collects the replies that come in time.

    A node is a member's once it has answered a greeting with that member's key. Any other node is
    sent nothing but greetings. A node that lets a question pass is greeted anew, so that the run
    waits for it once, and takes it back when it has caught up.
    """

    def __init__(self, grid: Grid, party: Party, ledger: Path, timeout: float) -> None:
        self._grid, self._party, self._feed = grid, party, LedgerFeed(ledger)
        self._timeout = timeout
        self._nodes: dict[int, int] = {}
        self._greeted: dict[int, float] = {}
        """When each node was last greeted."""
        self._greetings: dict[str, tuple[int, bytes]] = {}
        self._overdue: set[str] = set()
        self._refused: set[int] = set()

    def assemble(self) -> list[int]:
        """Wait for all members to connect, and return those who have not."""
        members = range(self._party.terms.members)
        self._wait_for_groups([[member] for member in members])
        return [member for member in members if member not in self._nodes]

    def exchange(
        self, questions: Mapping[int, bytes], needed: Collection[Collection[int]] = ()
    ) -> dict[int, bytes]:
        """Return the messages that come back in time, by member. They are not yet checked.

        First wait until someone of each group in ``needed`` is connected.
        """
        self._wait_for_groups(needed)
        nodes, end = self._nodes, time.monotonic() + self._timeout
        awaited: dict[str, int] = {}
        signed_messages: dict[int, bytes] = {}
        repeated: set[int] = set()

        def ask(member: int) -> None:
            after, news = self._feed.news_for(member)
            id_ = self._send(Envelope(nodes[member], news, questions[member], after))
            if id_:
                awaited[id_] = member

        def collect() -> bool:
            connected = set(self._grid.get_node_ids())
            for id_, reply in self._pull(awaited).items():
                member = awaited.pop(id_)
                signed = signed_message_in(reply) if reply else b""
                if signed:
                    signed_messages[member] = signed
                elif _is_behind(reply) and member not in repeated:
                    repeated.add(member)
                    self._feed.forget(member)
                    ask(member)
            return connected.isdisjoint(nodes[member] for member in awaited.values())

        for member in questions:
            if member in nodes:
                ask(member)
        _poll_until(end, collect)
        self._overdue |= awaited.keys()
        for member in awaited.values():
            self._greet(nodes.pop(member))
        return signed_messages

    def _wait_for_groups(self, groups: Collection[Collection[int]]) -> None:
        """Wait, up to the timeout, until someone of each group of members is connected."""
        end = time.monotonic() + self._timeout

        def are_in() -> bool:
            self._refresh_nodes(end)
            return not any(self._nodes.keys().isdisjoint(group) for group in groups)

        _poll_until(end, are_in)

    def _refresh_nodes(self, end: float) -> None:
        """Forget the nodes that have left, and greet those that are no member's."""
        connected, now = set(self._grid.get_node_ids()), time.monotonic()
        self._nodes = {member: node for member, node in self._nodes.items() if node in connected}
        self._greeted = {node: when for node, when in self._greeted.items() if node in connected}
        self._overdue -= self._pull(self._overdue).keys()  # Or the SuperLink would keep them.
        new = {self._greet(node) for node in sorted(connected - self._greeted.keys())}

        def are_answered() -> bool:
            for id_, reply in self._pull(self._greetings).items():
                self._admit(*self._greetings.pop(id_), reply)
            return new.isdisjoint(self._greetings)

        _poll_until(min(end, now + _GREETING_SECONDS), are_answered)
        for node in connected.difference(self._nodes.values()):
            if now - self._greeted[node] > _GREETING_SECONDS:  # A greeting can be lost.
                self._greet(node)

    def _greet(self, node: int) -> str | None:
        """Ask a node which member it is, and return the message's id if it was sent."""
        greeting = encode(Greet(secrets.token_bytes(16)))
        self._greeted[node] = time.monotonic()
        id_ = self._send(Envelope(node, b"", greeting))
        if id_:
            self._greetings[id_] = node, digest(greeting)
        return id_

    def _admit(self, node: int, about: bytes, reply: Message | None) -> None:
        """Accept a node as a member's if its reply to a greeting has that member's signature."""
        plan = self._party.plan
        account = sender_of(plan, signed_message_in(reply), about) if reply else None
        if account and account in plan.accounts:
            member = plan.accounts.index(account)
            if self._nodes.get(member) != node:
                note(f"{plan.title(member)} is connected")
            self._nodes[member] = node
        elif node in self._greeted.keys() - self._refused - {*self._nodes.values()}:
            self._refused.add(node)
            reason = reply.error.reason if reply and reply.has_error() else "it has no member's key"
            note(f"Refused node {node}: {printable(str(reason))}")

    def _send(self, envelope: Envelope) -> str | None:
        """Sign and send a message, and return its id, or None if the SuperLink refused it."""
        content = as_content(sign_message(self._party.plan, self._party.key, envelope))
        taken = self._grid.push_messages([Message(content, envelope.node, MESSAGE_TYPE)])
        return next(iter(taken), None)

    def _pull(self, ids: Iterable[str]) -> dict[str, Message | None]:
        """Return the replies that have come, with None for one that Flower cannot read."""
        replies: dict[str, Message | None] = {}
        for id_ in ids:  # One by one, or a bad reply would take the good ones with it.
            try:
                for reply in self._grid.pull_messages([id_]):
                    replies[id_] = reply
            except Exception:
                replies[id_] = None
        return replies


def _is_behind(reply: Message | None) -> bool:
    """Return whether a reply asks for the whole ledger."""
    return reply is not None and reply.has_error() and reply.error.code == BEHIND


def _poll_until(end: float, is_over: Callable[[], bool]) -> None:
    """Poll until a condition holds or the time ``end`` has passed, and once after that."""
    while True:
        left = end - time.monotonic()
        if is_over() or left <= 0:
            return
        time.sleep(min(_POLL_SECONDS, left))


class Journal:
    """Keeps the answers of the round under way on disk.

    A step that is on the chain cannot be taken back. So a resumed coordinator must hear the same
    answers again, and the same silences, whoever has died or returned since. Round 0 holds the
    members' standing orders, which last the whole run.
    """

    def __init__(self, run_folder: Path) -> None:
        self._folder = run_folder / "journal"
        self._round = 0

    def begin(self, number: int) -> None:
        """Start a round, and delete the answers of earlier ones, which the checkpoint holds."""
        self._round = number
        for file in self._folder.glob("[1-9]*-*"):
            if int(file.name.partition("-")[0]) < number:
                file.unlink()

    def read(self, questions: Mapping[int, bytes]) -> dict[int, bytes] | None:
        """Return the recorded answers to these questions, or None if they are new."""
        file = self._file(questions)
        if not file.exists():
            return None
        try:
            recorded: dict[int, bytes] = unpack(file.read_bytes())
        except Exception as error:
            raise InputError(f"{file} is damaged; delete it to ask the members again") from error
        return recorded

    def write(self, questions: Mapping[int, bytes], signed_messages: dict[int, bytes]) -> None:
        """Record the answers to these questions."""
        self._folder.mkdir(exist_ok=True)
        write_whole(self._file(questions), pack(signed_messages, "the journal"))

    def clear(self) -> None:
        """Delete the journal."""
        shutil.rmtree(self._folder, ignore_errors=True)

    def _file(self, questions: Mapping[int, bytes]) -> Path:
        asked = b"".join(i.to_bytes(4) + digest(questions[i]) for i in sorted(questions))
        return self._folder / f"{self._round}-{digest(asked).hex()[:32]}"


@dataclass(frozen=True)
class Answers(Generic[Kind]):
    """The answers that passed their checks, and the messages that they came in."""

    answers: dict[int, Kind]
    signed_messages: dict[int, bytes]


@dataclass(frozen=True)
class Relay:
    """Asks members through the transport, unless the journal has their answers already."""

    party: Party
    transport: Transport
    journal: Journal

    def ask(
        self,
        questions: Mapping[int, object],
        kinds: Sequence[type[Kind]],
        check: Callable[[int, Kind], None] = lambda _member, _answer: None,
        needed: Collection[Collection[int]] = (),
    ) -> Answers[Kind]:
        """Ask each member its question, and return the answers that pass their checks.

        Args:
            questions: by member.
            kinds: the types of message that count as an answer.
            check: raises RefusedError for an answer that is to be left out.
            needed: groups of members. Unless someone of each answers, the run stops without
                recording anything, and so can ask again.
        """
        plan, heard = self.party.plan, Answers[Kind]({}, {})
        asked = {member: encode(question) for member, question in questions.items()}
        recorded = self.journal.read(asked)
        signed_messages = self.transport.exchange(asked, needed) if recorded is None else recorded
        for member, question in asked.items():
            try:
                if member not in signed_messages:
                    raise RefusedError(_SILENT)
                answer = read_answer(
                    plan, member, signed_messages[member], digest(question), *kinds
                )
                check(member, answer)
            except RefusedError as error:
                note(f"{plan.title(member)} is left out: {error}")
            else:
                heard.answers[member] = answer
                heard.signed_messages[member] = signed_messages[member]
        silent_groups = [group for group in needed if heard.answers.keys().isdisjoint(group)]
        if silent_groups:
            raise waiting_for(self.party, [member for group in silent_groups for member in group])
        if recorded is None:
            self.journal.write(asked, signed_messages)
        return heard

    def forward(self, questions: Mapping[int, object]) -> dict[int, bytes]:
        """Ask on another member's behalf, and return the messages unopened."""
        asked = {member: encode(question) for member, question in questions.items()}
        signed_messages = self.journal.read(asked)
        if signed_messages is None:
            signed_messages = self.transport.exchange(asked)
            self.journal.write(asked, signed_messages)
        for member in sorted(asked.keys() - signed_messages.keys()):
            note(f"{self.party.plan.title(member)} is left out: {_SILENT}")
        return signed_messages


def waiting_for(party: Party, members: Sequence[int]) -> ScopeflError:
    """Return the error that says which members the run cannot do without."""
    return ScopeflError(
        f"the run cannot go on without {some(map(party.plan.title, members), 5)}; "
        "see that these are running, with this plan and the SuperLink's address"
    )
