import json
import shutil

import pytest

from scopefl import InputError
from scopefl.report import load_report
from tests.report.sweeps import write_run
from tests.small import slow


def groups(*folders):
    runs = load_report(*folders).runs
    return [
        (*key, list(rows.seed)) for key, rows in runs.groupby(["setting", "method"], sort=False)
    ]


@slow
def test_a_mechanism_is_named_without_the_keys_that_it_sets(tmp_path):
    names = ["ttc", "da", "ias", "maaim", "random", "ttc_robust"]
    for name in names:
        for seed in (10, 2):
            write_run(tmp_path / f"{name}{seed}", f"mechanism={name}", seed=seed)
    (tmp_path / ".hydra").mkdir()
    (tmp_path / ".hydra/run.json").write_text("")
    assert groups(tmp_path) == [("digits", name, [2, 10]) for name in names]
    assert not load_report(tmp_path).left_out


def test_each_setting_is_a_comparison_of_its_own(tmp_path):
    for name in ("ttc", "random"):
        write_run(tmp_path / f"{name}-c", f"mechanism={name}", "dataset=cifar10")
        for alpha in (10.0, 2.0):
            write_run(tmp_path / f"{name}{alpha}", f"mechanism={name}", f"partition.alpha={alpha}")
    settings = ["cifar10", "digits, partition.alpha=2.0", "digits, partition.alpha=10.0"]
    assert groups(tmp_path) == [(s, name, [0]) for s in settings for name in ("ttc", "random")]


def test_variants_of_a_mechanism_are_methods(tmp_path):
    write_run(tmp_path / "a", "contribution=gtg_shapley")
    write_run(tmp_path / "b")
    write_run(tmp_path / "c", "mechanism=da")
    labels = ["ttc, contribution=gtg_shapley", "ttc, contribution=shapley", "da"]
    assert groups(tmp_path) == [("digits", label, [0]) for label in labels]


@pytest.mark.parametrize(
    ("key", "values"),
    [("precision", ["bfloat16", "float32"]), ("capacity", [4, [1, 2]]), ("rounds", [9, 10])],
)
def test_with_one_method_the_swept_key_is_compared(tmp_path, key, values):
    for seed, value in enumerate(values):
        write_run(tmp_path / str(seed), seed=seed, settings={key: value})
    assert groups(tmp_path) == [("digits", f"ttc, {key}={v}", [k]) for k, v in enumerate(values)]


def test_every_kind_of_method_makes_a_line_and_a_default_does_not(tmp_path):
    choices = [
        "algorithm=plain",
        "aggregation=fedavg",
        "algorithm=scaffold",
        "economy.scores=rank",
    ]
    for seed, choice in enumerate([*choices, "bidding=timed", "server_optimizer=adam"]):
        write_run(tmp_path / str(seed), choice, seed=seed)
    write_run(tmp_path / "da", "mechanism=da", seed=6)
    found = groups(tmp_path)
    assert {setting for setting, _, _ in found} == {"digits"}
    assert sorted(seeds for _, _, seeds in found) == [[0, 1], [2], [3], [4], [5], [6]]


def test_where_a_run_happened_does_not_matter(tmp_path):
    write_run(tmp_path / "a")
    write_run(tmp_path / "b", "executor=dask", "device=cpu", seed=1)
    assert groups(tmp_path / "a", tmp_path / "b", tmp_path) == [("digits", "ttc", [0, 1])]


def test_a_copy_of_a_run_is_not_a_second_seed(tmp_path):
    shutil.copytree(write_run(tmp_path / "a"), tmp_path / "b")
    assert groups(tmp_path) == [("digits", "ttc", [0])]
    assert load_report(tmp_path).left_out == {"b": "it has the settings and the seed of a"}


@pytest.mark.parametrize(
    ("dataset", "runs", "expected"),
    [
        ("mnist", [("/a", "x", 0), ("/b", "x", 1)], [[0, 1]]),
        ("custom", [("/a", "x", 0), ("/b", "y", 1)], [[0], [1]]),
        ("custom", [("/a", "x", 0), ("/b", "x", 0), ("/b", "x", 1)], [[0, 1]]),
        ("mnist", [("/a", "x", 1), ("/b", "y", 0), ("/b", "y", 1)], [[1], [0, 1]]),
        ("mnist", [("/a", "x", 0), ("/a", "y", 0)], [[0], [0]]),
    ],
)
def test_data_is_told_apart_by_fingerprint_and_not_by_path(tmp_path, dataset, runs, expected):
    for k, (path, data, seed) in enumerate(runs):
        settings = {"dataset.path": path}
        write_run(tmp_path / str(k), f"dataset={dataset}", seed=seed, data=data, settings=settings)
    assert [seeds for _, _, seeds in groups(tmp_path)] == expected


@pytest.mark.parametrize(
    ("name", "damage", "reason"),
    [
        ("run.json", None, "no run.json"),
        ("run.json", lambda text: text[:20], "cannot be read"),
        ("run.json", lambda text: json.dumps(json.loads(text) | {"status": "failed"}), "resume"),
        ("config.yaml", lambda text: text.replace("seed", "need"), "'seed'"),
        ("rounds.csv", lambda text: text[:-30], "rounds.csv"),
        ("rounds.csv", lambda text: text.replace("\n2,0.6", "\n1,0.6"), "rounds.csv is damaged"),
        ("rounds.csv", lambda text: text.replace("\n2,0.6", "\n2,"), "rounds.csv is damaged"),
        ("clients.csv", None, "clients.csv is missing"),
    ],
)
def test_a_bad_run_is_named_and_the_rest_reported(tmp_path, name, damage, reason):
    write_run(tmp_path / "good")
    file = write_run(tmp_path / "bad", seed=1) / name
    if damage:
        file.write_text(damage(file.read_text()))
    else:
        file.unlink()
    report = load_report(tmp_path)
    assert list(report.runs.folder) == ["good"]
    assert reason in report.left_out["bad"]


def test_without_a_finished_run_the_error_says_why(tmp_path):
    write_run(tmp_path / "a", "rounds=10", status="interrupted")
    with pytest.raises(InputError, match=r"a: unfinished \(interrupted, 2 of 10 rounds\)"):
        load_report(tmp_path)
