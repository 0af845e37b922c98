"""One writer for a run folder. The system drops the lock when the process ends."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import filelock

from scopefl.errors import InputError

LOCK = ".lock"
# Apart from the lock, which some versions of filelock empty whenever they try it.
HOLDER = ".holder"


class BusyError(InputError):
    """Another process is writing the folder."""


@contextmanager
def hold(folder: Path) -> Iterator[None]:
    """Create and lock a folder, or raise ``BusyError`` if another process has it."""
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise BusyError(
            f"another process is writing {folder}{_holder(folder)}; wait for it, or end it"
        ) from None
    try:
        with suppress(OSError):  # A full disk is reported by the first write that matters.
            (folder / HOLDER).write_text(f"PID {os.getpid()} on {socket.gethostname()}")
        yield
    finally:
        with suppress(OSError):
            (folder / HOLDER).unlink()
        lock.release()


def wait_for(folder: Path) -> None:
    """Return once no process is writing the folder."""
    with filelock.FileLock(folder / LOCK).acquire(poll_interval=0.5):
        pass


def _holder(folder: Path) -> str:
    with suppress(OSError, ValueError):
        name = (folder / HOLDER).read_text()[:100]
        if name and name.isprintable():
            return f" ({name})"
    return ""
