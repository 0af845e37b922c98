import numpy as np
import pytest

import scopefl
from tests.data.samples import read
from tests.small import play

QUICK = ("dataset.train_size=4000", "dataset.validation_size=200", "partition=iid", "rounds=2")


def test_mnist(tmp_path, real_data):
    train, test = read(real_data / "mnist").parts.values()
    assert (len(train), len(test)) == (60_000, 10_000)
    assert train.inputs.mean() / 255 == pytest.approx(0.1307, abs=1e-4)
    run = play(tmp_path, *QUICK, dataset={"name": "mnist", "path": real_data / "mnist"})
    assert run.rounds.accuracy.iloc[-1] > 0.8


def test_fashion_mnist(tmp_path, real_fashion_mnist):
    run = play(tmp_path, *QUICK, dataset={"name": "fashion_mnist", "path": real_fashion_mnist})
    assert run.rounds.accuracy.iloc[-1] > 0.65


def test_the_two_are_not_taken_for_each_other(real_data, real_fashion_mnist):
    for path, name in ((real_data / "mnist", "fashion_mnist"), (real_fashion_mnist, "mnist")):
        with pytest.raises(scopefl.InputError, match=f"but not {name}"):
            read(path, name)


def test_four_hospitals_on_chain(tmp_path, real_data):
    run = scopefl.run(
        "dataset.label=heart_disease_status",
        "dataset.client=dataset_location",
        "dataset.ignore=[id]",
        "executor.workers=1",
        dataset=real_data / "heart/heart_disease_uci.csv",
        partition="natural",
        servers=2,
        capacity=2,
        out=tmp_path,
    )
    assert set(run.clients.name) == {"Cleveland", "Hungary", "Switzerland", "VA Long Beach"}
    assert run.rounds.gas.all()
    assert run.rounds.accuracy.iloc[-1] > 0.5


def test_cifar10(tmp_path, real_data):
    path = real_data / "cifar10-jpeg.tar.xz"
    train = read(path, "cifar10").train
    assert np.unique_counts(train.labels).counts.tolist() == [5000] * 10
    assert train.inputs.mean((0, 2, 3)) / 255 == pytest.approx([0.491, 0.482, 0.447], abs=0.005)
    settings = {"clients": 2, "servers": 1, "dataset": {"name": "cifar10", "path": path}}
    assert play(tmp_path, *QUICK[:3], rounds=1, **settings).rounds.accuracy[0] > 0.2


def test_measured_latency(tmp_path, real_data):
    path = real_data / "latency/planetlab-490.txt"
    times = play(tmp_path, latency={"path": path}).clients.latency_ms.dropna()
    assert np.isin(times, np.loadtxt(path)).all()
    assert times.nunique() > 5
