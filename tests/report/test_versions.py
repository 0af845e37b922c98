"""Runs whose data, weights or files differ under one name are never averaged."""

import hashlib

import pytest

from scopefl.report import load_report
from tests.report.sweeps import write_run

OWN_DATA = {"dataset.path": "/home/me/data.csv"}


def seeds(*folders, **options):
    runs = load_report(*folders, **options).runs
    return sorted(runs.groupby(["setting", "method"]).seed.agg(list))


def with_data(seed, digest, shape=(3,)):
    return {"data": {"fingerprint": f"{digest}{seed}", "digest": digest, "shape": shape}}


def test_data_that_was_edited_between_seeds_is_kept_apart(tmp_path, messages):
    for seed, digest in enumerate("aabb"):
        info = with_data(seed, digest)
        write_run(tmp_path / str(seed), "dataset=custom", seed=seed, settings=OWN_DATA, info=info)
    assert seeds(tmp_path) == seeds(tmp_path, mix_code=True) == [[0, 1], [2, 3]]
    assert "dataset.path=/home/me/data.csv: the data changed (a in 2 runs" in messages[0]
    assert seeds(tmp_path, mix_data=True) == [[0, 1, 2, 3]]


@pytest.mark.parametrize("dataset", ["custom", "mnist"])
@pytest.mark.parametrize(("digests", "expected"), [("aa", [[0, 1]]), ("ab", [[0], [1]])])
def test_two_paths_are_one_dataset_if_they_hold_the_same(tmp_path, dataset, digests, expected):
    for seed, digest in enumerate(digests):
        how = {"settings": {"dataset.path": f"/{seed}/data"}, "info": with_data(seed, digest)}
        write_run(tmp_path / str(seed), f"dataset={dataset}", seed=seed, **how)
    assert seeds(tmp_path) == expected


def weights(digest, **more):
    return {"model": {"weights": digest, **more}}


def tokeniser(digest):
    return weights("a", tokenizer={"digest": digest})


def policy(version):
    return {"code": {"mechanism.policy=p.pt": [version]}}


@pytest.mark.parametrize(
    ("first", "second", "apart"),
    [
        (weights("a"), weights("b"), True),
        (tokeniser("a"), tokeniser("b"), True),
        (policy("file-a"), policy("file-b"), True),
        (policy("file-a"), policy("written-by-run"), True),
        ({"backbone": "a"}, weights("c") | {"backbone": "b"}, True),
        # The library has renamed the tensors.
        (weights("a") | {"backbone": "a"}, weights("a") | {"backbone": "b"}, False),
        # An earlier release took the digest of no tensors if all were trained.
        ({"backbone": hashlib.sha256().hexdigest()}, weights("a") | {"backbone": "b"}, False),
        # One seed's training rows lack a category, and so its model has a narrower first layer.
        (weights("a") | with_data(0, "d", [3]), weights("b") | with_data(1, "d", [4]), False),
    ],
)
def test_weights_and_files_under_one_name(tmp_path, first, second, apart):
    for seed, info in enumerate([first, second]):
        write_run(tmp_path / str(seed), seed=seed, info=info)
    assert seeds(tmp_path) == ([[0], [1]] if apart else [[0, 1]])
    assert seeds(tmp_path, mix_code=True) == [[0, 1]]


def test_no_file_of_a_report_holds_an_absolute_path(tmp_path):
    for seed, folder in enumerate(["/home/me/a", "/home/me/b", "/home/me/b"]):
        own = {"mechanism.function": f"{folder}/my.py:f", "model": "hf:/home/me/bert"} | OWN_DATA
        info = {"code": {f"mechanism={folder}/my.py:f": [str(seed)]}}
        write_run(tmp_path / str(seed) / "run", seed=seed, settings=own, info=info)
    (write_run(tmp_path / "0/damaged") / "rounds.csv").unlink()
    report = load_report(tmp_path / "0", tmp_path / "1", tmp_path / "2/run")
    assert report.runs.folder.tolist() == ["0/run", "1/run", "run"]
    assert report.runs.method[0] == "ttc, mechanism.function=a/my.py:f"
    out = report.write(tmp_path / "out").parent
    for file in out.iterdir():
        assert b"home/me" not in file.read_bytes(), file
        assert bytes(tmp_path) not in file.read_bytes(), file
