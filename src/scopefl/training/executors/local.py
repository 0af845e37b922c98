"""Running jobs on this machine: in this process, or in one process for each worker."""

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
from scopefl.training.executors import Executor, Finished, Job, results_in_order, run_job

_worker: Any = None


@contextmanager
def local_executor(build: Callable[[], object], workers: int) -> Iterator[Executor]:
    """Start ``workers`` workers with ``build``, and end them however the run ends."""
    if workers == 1:
        yield InProcessExecutor(build())
        return
    # Unlike multiprocessing, loky runs code from notebooks, and needs no guard in a script.
    pool = loky.ProcessPoolExecutor(
        workers,
        initializer=_start_worker,
        initargs=(os.getpid(), [cloudpickle.dumps(build)]),
        env={"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
    )
    try:
        with _children_ignore_interrupts():
            pool.submit(int)
        yield _PoolExecutor(pool, workers)
    except BrokenExecutor as error:
        raise ScopeflError(
            "a worker process died; if memory ran out, lower executor.workers"
        ) from error
    finally:
        pool.shutdown(kill_workers=True)


class InProcessExecutor(Executor):
    """Runs each job on one worker in this process, when its result is asked for."""

    def __init__(self, worker: Any) -> None:
        super().__init__()
        self._worker = worker

    def _run(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterable[Finished]:
        return (run_job(self._worker, function, job) for job in jobs)


class _PoolExecutor(Executor):
    def __init__(self, pool: Any, workers: int) -> None:
        super().__init__()
        self._pool = pool
        self._workers = workers

    def _run(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterable[Finished]:
        submit = partial(self._pool.submit, _run_on_worker, function)
        return results_in_order(submit, jobs, self._workers)


@contextmanager
def _children_ignore_interrupts() -> Iterator[None]:
    """Make new processes ignore Ctrl-C, which reaches the whole group but is for the run."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)


def _start_worker(parent: int, pickled: list[bytes]) -> None:
    """Build this process's worker, and make the process end with its parent."""
    global _worker
    end_with(parent)
    # loky takes a large model's working memory for a leak, and would restart the worker mid-round.
    loky.process_executor._MAX_MEMORY_LEAK_SIZE = math.inf
    # Taken out of the list, because loky holds on to these arguments.
    _worker = cloudpickle.loads(pickled.pop())()


def _run_on_worker(function: Callable[..., Any], job: Job) -> Any:
    return run_job(_worker, function, job)
