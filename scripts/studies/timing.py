"""Timing the calls of a method inside a run."""

from collections.abc import Callable
from typing import Any


def timed(
    method: Callable[..., Any], clock: Callable[[], float], note: Callable[[float], None]
) -> Callable[..., Any]:
    """Return a stand-in that passes the seconds of each call to ``note``."""

    def call(*arguments: Any) -> Any:
        started = clock()
        result = method(*arguments)
        note(clock() - started)
        return result

    return call
