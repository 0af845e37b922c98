"""Carrying questions to the members over Flower's grid, and knowing who is on which node."""

import json
import secrets
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from pathlib import Path
from typing import Protocol

from flwr.app import Message

from scopefl.flower.setup.party import Party
from scopefl.flower.wire.messages import Envelope, Greet, encode
from scopefl.flower.wire.records import MESSAGE_TYPE, as_content, is_behind, signed_message_in
from scopefl.flower.wire.signed_messages import digest, printable, sender_of, sign_message
from scopefl.system.messages import note

_POLL_SECONDS = 0.1
_GREETING_SECONDS = 30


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
                elif reply and is_behind(reply) and member not in repeated:
                    repeated.add(member)
                    self._feed.forget(member)
                    ask(member)
            return connected.isdisjoint(nodes[member] for member in awaited.values())

        repeated = set[int]()
        for member in filter(nodes.__contains__, questions):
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


def _poll_until(end: float, is_over: Callable[[], bool]) -> None:
    """Poll until a condition holds or the time ``end`` has passed, and once after that."""
    while True:
        left = end - time.monotonic()
        if is_over() or left <= 0:
            return
        time.sleep(min(_POLL_SECONDS, left))
