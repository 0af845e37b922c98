"""How much memory a process may use, and how it ends: with its parent, or on SIGTERM."""

import atexit
import gc
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_ECHO_SECONDS = 2
_COLLECTIONS_PER_FULL_ONE = 100  # Python's own is 10.
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def memory_limit() -> float:
    """Return the bytes that this process may use, or infinity if the system does not say.

    That is the least of the machine's memory, its container's limit, and what is left of
    ``ulimit -v``, of which PyTorch's libraries alone take some gigabytes.
    """
    if sys.platform == "win32":
        return math.inf
    import resource

    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        with suppress(OSError):  # Only Linux has this file.
            pages = int(Path("/proc/self/statm").read_text().split()[0])
            address_space -= pages * os.sysconf("SC_PAGE_SIZE")
        limits.append(address_space)
    for file in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):  # Without a limit it is missing, or holds "max".
            limits.append(int(Path(file).read_text()))
    return min(limits)


def collect_garbage_rarely() -> None:
    """Search all objects for garbage less often, and not at exit.

    The libraries have so many lasting objects that this took a third of a small run.
    """
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, _COLLECTIONS_PER_FULL_ONE)
    atexit.register(gc.freeze)


def collect_garbage_at_exit() -> None:
    """Keep the collection at exit, which flushes the files that a user's code has left open."""
    atexit.unregister(gc.freeze)


class Terminated(KeyboardInterrupt):
    """Raised on SIGTERM, which SLURM sends at a time limit."""


@contextmanager
def terminable() -> Iterator[None]:
    """Turn SIGTERM into an interrupt, unless the program has its own handler."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    last_signal = -math.inf

    def interrupt(*_: object) -> None:
        nonlocal last_signal
        # `timeout` signals the process and then its group, which must not cut the clean-up short.
        if time.monotonic() - last_signal > _ECHO_SECONDS:
            last_signal = time.monotonic()
            raise Terminated

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is interrupt:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def end_with(parent: int) -> None:
    """End this process when its parent has gone, even if that was killed without warning."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
