"""The one way to tell the user something: ``note`` and ``warn``.

Messages go to the ``scopefl`` logger, unless a command has redirected them to its own display.
"""

import logging
from collections.abc import Callable, Iterator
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
