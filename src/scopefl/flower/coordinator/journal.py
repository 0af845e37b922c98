"""The answers of the round under way, on disk.

A step that is on the chain cannot be taken back. So a resumed coordinator must hear the same
answers again, and the same silences, whoever has died or returned since.
"""

import shutil
from collections.abc import Mapping
from pathlib import Path

from scopefl.errors import InputError
from scopefl.flower.wire.signed_messages import digest
from scopefl.methods.memory import pack, unpack
from scopefl.system.disk import write_whole

JOURNAL = "journal"


class Journal:
    """Round 0 holds the members' standing orders, which last the whole run."""

    def __init__(self, run_folder: Path) -> None:
        self._folder = run_folder / JOURNAL
        self._round = 0

    def begin(self, number: int) -> None:
        """Let go of the earlier rounds, which the checkpoint now holds."""
        self._round = number
        for file in self._folder.glob("[1-9]*-*"):
            if int(file.name.partition("-")[0]) < number:
                file.unlink()

    def read(self, questions: Mapping[int, bytes]) -> dict[int, bytes] | None:
        if not (file := self._file(questions)).exists():
            return None
        try:
            signed_messages: dict[int, bytes] = unpack(file.read_bytes())
        except Exception as error:
            raise InputError(f"{file} is damaged; delete it to ask the members again") from error
        return signed_messages

    def write(self, questions: Mapping[int, bytes], signed_messages: dict[int, bytes]) -> None:
        self._folder.mkdir(exist_ok=True)
        write_whole(self._file(questions), pack(signed_messages, "the journal"))

    def clear(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)

    def _file(self, questions: Mapping[int, bytes]) -> Path:
        asked = b"".join(i.to_bytes(4) + digest(questions[i]) for i in sorted(questions))
        return self._folder / f"{self._round}-{digest(asked).hex()[:32]}"
