"""Notes on how far a long download or decoding has come, which go before all others."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import copy_context
from typing import TypeVar

from scopefl.system.messages import note, redirected

T = TypeVar("T")

_SECONDS_APART = 5.0


class _Urgent(str):
    """A message that ``notes_held_back`` lets through."""


def note_at_once(message: str) -> None:
    """Tell the user something now, even while other notes are held back."""
    note(_Urgent(message))


@contextmanager
def notes_held_back() -> Iterator[None]:
    """Give a block's notes at its end, so that they follow the line that says what was read."""
    outside, held = copy_context(), list[str]()

    def listen(message: str) -> None:
        if isinstance(message, _Urgent):
            outside.run(note, str(message))
        else:
            held.append(message)

    try:
        with redirected(listen):
            yield
    finally:
        for message in dict.fromkeys(held):
            note(message)


class Progress:
    """Notes the share of ``total`` that is done, every few seconds. pooch takes it as a bar."""

    def __init__(self, what: str, total: int = 0) -> None:
        self.what, self.total = what, total
        self.reset()

    def reset(self) -> None:
        self._done = 0
        self._began = self._noted = time.monotonic()

    def update(self, amount: int) -> None:
        self._done += amount
        now = time.monotonic()
        if now - self._noted < _SECONDS_APART or self._done == self.total:
            return
        self._noted = now
        if self._done > self.total:  # The server did not give the file's length.
            note_at_once(f"{self.what}: {self._done / 1e6:,.0f} MB")
            return
        seconds = (now - self._began) * (self.total - self._done) / self._done
        left = f"{seconds:.0f} s" if seconds < 100 else f"{seconds / 60:,.0f} min"
        note_at_once(f"{self.what}: {100 * self._done // self.total}%, {left} left")

    def close(self) -> None:
        """Do nothing: pooch calls this on a finished bar."""


def with_progress(items: Sequence[T], what: str) -> Iterator[T]:
    """Yield the items, and note the progress if that takes long."""
    progress = Progress(what, len(items))
    for item in items:
        yield item
        progress.update(1)
