"""Failures of a researcher's model or dataset, as one message."""

import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from scopefl.errors import InputError

_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib")), str(Path(__file__).parents[1]))


@contextmanager
def blaming(problem: str, advice: str = "") -> Iterator[None]:
    """Name the problem, its cause, and the last line of the researcher's own code that ran."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        own = [
            f" ({Path(frame.filename).name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if not any(map(Path(frame.filename).is_relative_to, _LIBRARIES))
        ]
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(
            f"{problem}: {type(error).__name__}: {cause}{''.join(own[-1:])}{advice}"
        ) from error
