"""Running jobs on a Dask cluster."""

import logging
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import cloudpickle
from distributed import Client, KilledWorker, LocalCluster, WorkerPlugin, get_worker
from distributed.comm.core import CommClosedError

from scopefl.errors import ScopeflError
from scopefl.training.executors import Executor, Finished, Job, results_in_order, run_job

# PyTorch has one random state per process, so jobs on a worker with many threads take turns.
_one_at_a_time = threading.Lock()


@contextmanager
def dask_executor(
    build: Callable[[], object], workers: int, address: str | None, timeout: float
) -> Iterator[Executor]:
    """Join the cluster at an address, or start one with ``workers`` processes on loopback."""
    with ExitStack() as stack:
        cluster = address or stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(cluster, timeout=timeout, set_as_default=False))
        except (OSError, ValueError) as error:
            raise ScopeflError(
                f"no Dask scheduler answers at {address}; check executor.address"
            ) from error
        executor = _DaskExecutor(client, timeout)
        executor.count_workers()
        # A plugin reaches each worker once, also one that joins or restarts later.
        client.register_plugin(_WorkerHolder(cloudpickle.dumps(build)), name=executor.name)
        try:
            yield executor
        except (KilledWorker, CancelledError, CommClosedError) as error:
            raise ScopeflError(f"the Dask cluster could not finish a job: {error}") from error
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.unregister_worker_plugin(executor.name)


class _DaskExecutor(Executor):
    def __init__(self, client: Any, timeout: float) -> None:
        super().__init__()
        self._client = client
        self._timeout = timeout
        self.name = f"scopefl-{uuid.uuid4().hex}"

    def count_workers(self) -> int:
        """Wait until the cluster has a worker, and return how many it has."""
        try:
            self._client.wait_for_workers(1, timeout=self._timeout)
        except TimeoutError as error:
            raise ScopeflError(
                f"the Dask cluster had no worker for {self._timeout:g} s; start some, or raise "
                "executor.timeout"
            ) from error
        return len(self._client.nthreads())

    def _run(self, function: Callable[..., Any], jobs: Iterable[Job]) -> Iterable[Finished]:
        def submit(job: Job) -> _WatchedFuture:
            pickled = cloudpickle.dumps((function, job))
            future = self._client.submit(_run_on_worker, self.name, pickled, pure=False)
            return _WatchedFuture(future, self)

        return results_in_order(submit, jobs, self.count_workers())


class _WatchedFuture:
    """A future that gives up when the cluster has no workers left, where Dask would wait."""

    def __init__(self, future: Any, cluster: _DaskExecutor) -> None:
        self._future = future
        self._cluster = cluster

    def result(self) -> Any:
        while not self._future.done():
            with suppress(TimeoutError):
                return self._future.result(timeout=5)
            self._cluster.count_workers()
        return self._future.result()


class _WorkerHolder(WorkerPlugin):
    """Builds our worker in a Dask worker's process at its first job, and keeps it there."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._worker = None

    def worker(self) -> Any:
        if self._worker is None:
            self._worker = cloudpickle.loads(self._pickled)()
            self._pickled = b""
        return self._worker


def _run_on_worker(name: str, pickled: bytes) -> Any:
    with _one_at_a_time:
        function, job = cloudpickle.loads(pickled)
        holder: Any = get_worker().plugins[name]
        return run_job(holder.worker(), function, job)
