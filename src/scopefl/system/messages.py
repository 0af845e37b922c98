"""The one way to tell the user something, ``note`` and ``warn``, and helpers for their wording.

Messages go to the ``scopefl`` logger, unless a command has redirected them to its own display.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]

# Notes are logged as warnings too, because that is the level that Python shows by default.
_listener: ContextVar[Listener] = ContextVar(
    "listener", default=logging.getLogger("scopefl").warning
)


def note(message: str) -> None:
    """Tell the user a fact, such as what was read or that a download has started."""
    _listener.get()(message)


def warn(message: str) -> None:
    """Tell the user that something looks wrong, although the work can go on."""
    note(f"Warning: {message}")


@contextmanager
def redirected(listener: Listener) -> Iterator[None]:
    """Send the messages of a ``with`` block to ``listener`` instead of the logger."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def in_order(names: Iterable[str]) -> list[str]:
    """Sort the distinct names, with numbers in numerical order."""
    return sorted(set(names), key=lambda name: (name.zfill(20) if name.isdigit() else name, name))


def some(things: Iterable[object], most: int = 4) -> str:
    """List the first few things and count the rest, as in "a, b and 3 more"."""
    names = [f"{thing!s:.60}" for thing in things]
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, as in "1 run" or "2,000 runs"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"
