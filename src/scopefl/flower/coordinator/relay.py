"""Asking the members questions, with a journal so that none is asked twice."""

import shutil
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Generic

from scopefl.errors import InputError, ScopeflError
from scopefl.flower.coordinator.transport import Transport
from scopefl.flower.setup.party import Party
from scopefl.flower.setup.plan import RefusedError
from scopefl.flower.wire.messages import Kind, encode
from scopefl.flower.wire.signed_messages import digest, read_answer
from scopefl.methods.memory import pack, unpack
from scopefl.system.disk import write_whole
from scopefl.system.messages import note
from scopefl.system.wording import some

JOURNAL = "journal"
_SILENT = "it did not answer in time"


class Journal:
    """Keeps the answers of the round under way on disk.

    A step that is on the chain cannot be taken back. So a resumed coordinator must hear the same
    answers again, and the same silences, whoever has died or returned since. Round 0 holds the
    members' standing orders, which last the whole run.
    """

    def __init__(self, run_folder: Path) -> None:
        self._folder = run_folder / JOURNAL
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
            signed_messages: dict[int, bytes] = unpack(file.read_bytes())
        except Exception as error:
            raise InputError(f"{file} is damaged; delete it to ask the members again") from error
        return signed_messages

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
