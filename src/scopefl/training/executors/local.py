"""Jobs on this machine: in this process, or in one process per worker."""

import math
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle
from joblib.externals import loky

from scopefl.errors import ScopeflError
from scopefl.system.processes import end_with
from scopefl.training.executors import Executor, Job, Result, in_order

_worker: Any = None


@contextmanager
def local_executor(build: Callable[[], object], workers: int) -> Iterator[Executor]:
    """Start the workers, and end them however the run ends."""
    if workers == 1:
        yield _InProcess(build())
        return
    # Unlike multiprocessing, loky runs code from notebooks, and needs no guard in a script.
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_start,
        initargs=(os.getpid(), [cloudpickle.dumps(build)]),
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        with _children_ignore_interrupts():
            pool.submit(int)
        yield _Pool(pool, workers)
    except BrokenExecutor as error:
        raise ScopeflError(
            "a worker process died; if memory ran out, lower executor.workers"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


class _InProcess:
    def __init__(self, worker: object) -> None:
        self._worker = worker

    def map(self, method: Callable[[Any, Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        return (method(self._worker, job) for job in jobs)


class _Pool:
    def __init__(self, pool: Any, workers: int) -> None:
        self._pool = pool
        self._workers = workers

    def map(self, method: Callable[[Any, Job], Result], jobs: Iterable[Job]) -> Iterator[Result]:
        return in_order(partial(self._pool.submit, _call, method), jobs, self._workers)


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, but only the run should act on it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start(parent: int, parcel: list[bytes]) -> None:
    global _worker
    end_with(parent)
    # loky takes a large model's working memory for a leak, and would restart the worker mid-round.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    # Taken out of the list, because loky holds on to these arguments.
    _worker = cloudpickle.loads(parcel.pop())()


def _call(method: Callable[[Any, Job], Result], job: Job) -> Result:
    return method(_worker, job)
