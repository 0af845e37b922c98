"""Reporting a failure in a researcher's model or dataset as one message."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scopefl.errors import InputError

_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib")), str(Path(__file__).parents[1]))


@contextmanager
def blaming(problem: str, advice: str = "") -> Iterator[None]:
    """Turn any exception in a ``with`` block into an ``InputError`` of one line.

    The message names the exception, and the last line of the researcher's own code that ran.

    Args:
        problem: what went wrong, with which the message starts.
        advice: the end of the message, with its own punctuation in front.
    """
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        place = ""
        for frame in traceback.extract_tb(error.__traceback__):
            file = Path(frame.filename)
            if not any(file.is_relative_to(library) for library in _LIBRARIES):
                place = f" ({file.name}, line {frame.lineno})"
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{problem}: {type(error).__name__}: {cause}{place}{advice}") from error
