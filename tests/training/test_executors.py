import contextlib
import os
import signal
import socket

import pytest
from distributed import Client, LocalCluster

from scopefl import ScopeflError
from scopefl.training.executors.cluster import dask_executor
from scopefl.training.executors.local import local_executor
from tests.small import assert_same_run, play, slow


def stub_worker_class():
    """Stands in for a worker, whose process would import torch. It has a message for each job."""

    class Stub:
        def run(self, job, *arguments):
            return job(100, *arguments), ["from every job", f"from job {arguments[0] % 2}"]

    return Stub  # A local class is pickled by value, so a worker need not import this file.


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return play(tmp_path_factory.mktemp("reference"), model="deep_cnn", rounds=2)


@slow
@pytest.mark.parametrize("executor", ["local", "dask"])
def test_results_do_not_depend_on_the_executor(tmp_path, reference, executor):
    run = play(tmp_path, "executor.workers=2", executor=executor, model="deep_cnn", rounds=2)
    assert_same_run(run, reference)


@slow
def test_a_dask_worker_killed_mid_round_changes_nothing(tmp_path, reference):
    marker = tmp_path / "killed"

    def shapley(group):
        from scopefl.methods.measures.shapley import shapley

        with contextlib.suppress(FileExistsError):
            marker.touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return shapley(group)

    options = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(
        n_workers=2, threads_per_worker=2, dashboard_address=None, **options
    ) as cluster:
        executor = {"name": "dask", "address": cluster.scheduler_address}
        run = play(tmp_path, executor=executor, contribution=shapley, model="deep_cnn", rounds=2)
        with Client(cluster) as client:
            plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert marker.exists()
    assert_same_run(run, reference)
    assert "scopefl" not in str(plugins)


def test_a_missing_scheduler_is_explained():
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with (
            pytest.raises(ScopeflError, match="no Dask scheduler"),
            dask_executor(int, 1, address, 0.3),
        ):
            pass


def test_jobs_are_taken_as_workers_need_them_and_each_message_is_shown_once(messages):
    taken = []
    jobs = (taken.append(n) or (n,) for n in range(50))
    with local_executor(stub_worker_class(), 2) as executor:
        for n, result in enumerate(executor.starmap(int.__add__, jobs)):
            assert result == 100 + n
            assert len(taken) <= n + 5
    assert messages == ["from every job", "from job 0", "from job 1"]


def test_a_dead_local_worker_is_explained():
    with (
        pytest.raises(ScopeflError, match="worker process died"),
        local_executor(stub_worker_class(), 2) as executor,
    ):
        list(executor.starmap(lambda _worker, code: os._exit(code), [(1,)]))
