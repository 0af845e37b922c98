"""Each benchmark and experiment runs to its end, at a size that measures nothing."""

import benchmark
import experiment
import pandas as pd
import pytest
from benchmarks import gas, ledgers, matching, speed
from experiments.valuation import tables as valuation
from tools import check_lowest

from scopefl.study import Entry
from tests.small import arguments, play, slow


def rows(printed):
    """Return the cells of the Markdown rows that were printed, without the headers' rules."""
    lines = [line for line in printed.splitlines() if line.startswith("| ") and "---" not in line]
    return [line.strip("| ").split(" | ") for line in lines]


@pytest.mark.parametrize("name", benchmark.NAMES)
def test_each_benchmark_explains_itself(name, capsys):
    with pytest.raises(SystemExit) as stop:
        benchmark.main([name, "--help"])
    assert stop.value.code == 0
    assert capsys.readouterr().out.startswith(f"usage: benchmark.py {name}")


def test_the_tests_that_try_the_lowest_versions_exist():
    for test in check_lowest.TESTS:
        file, _, function = test.partition("::")
        assert function in (check_lowest.ROOT / file).read_text("utf-8")


@slow
@pytest.mark.parametrize("table", ["dense", "sparse", "scores", "files"])
def test_matching(table, monkeypatch, capsys):
    monkeypatch.setattr(matching, "DENSE_MARKETS", [(20, "identical")])
    monkeypatch.setattr(matching, "SPARSE_CLIENTS", [1000])
    monkeypatch.setattr(matching, "SCORED_CLIENTS", [20])
    monkeypatch.setattr(matching, "FILE_SHAPES", [(20, 5, 3)])
    benchmark.main(["matching", "--only", table])
    header, first, *_ = rows(capsys.readouterr().out)
    assert len(header) == len(first)
    assert "ms" in first[-1]


@slow
def test_gas(tmp_path, monkeypatch):
    monkeypatch.setattr(gas, "SIZES", [3])
    benchmark.main(["gas", "storage", "--out", str(tmp_path)])
    used = pd.read_csv(tmp_path / "gas.csv").groupby("implementation").gas.mean()
    assert used["ours"] < used["storage"]
    terms = gas.Terms(
        mechanism="ttc", clients=4, capacities=(2,), smoothing=0, max_quote=100, rounds=1
    )
    assert gas.run_rounds(terms, tmp_path / "ledger.jsonl") > 0


@slow
def test_ledgers(tmp_path, monkeypatch):
    monkeypatch.setattr(ledgers, "CASES", [("embedded", 12, 10), ("trustchain", 12, 10)])
    benchmark.main(["ledgers", "--out", str(tmp_path)])
    assert (pd.read_csv(tmp_path / "ledgers.csv").round_bytes > 0).tolist() == [True, True]


@slow
def test_deployment(tmp_path):
    benchmark.main(["deployment", "--rounds", "2", "--out", str(tmp_path)])
    (row,) = pd.read_csv(tmp_path / "deployment.csv").itertuples()
    assert 0 < row.ledger_bytes < row.whole_ledger_bytes


def test_episode(capsys):
    benchmark.main(["episode", "--episodes", "1", "rounds=2"])
    assert 0 < float(capsys.readouterr().out.split()[3].removesuffix("%")) < 100


@slow
def test_memory(capsys):
    benchmark.main(["memory", "--city", "--clients", "1000"])
    assert rows(capsys.readouterr().out)[1][:2] == ["1,000", "10"]


@slow
def test_small_rounds(capsys):
    keys = [key for key in arguments(dataset="digits") if not key.startswith("rounds=")]
    keys.append("dataset.test_size=100")
    benchmark.main(["small_rounds", "--rounds", "1", "--repeats", "1", *keys])
    assert [row[0] for row in rows(capsys.readouterr().out)[1:]] == 2 * ["none"] + 2 * ["shapley"]


@slow
def test_start_up(capsys):
    benchmark.main(["start_up", "--repeats", "1"])
    _, torch, *others = rows(capsys.readouterr().out)
    assert (torch[-1], len(others)) == ("1.00", 4)


@slow
def test_speed(monkeypatch, capsys):
    monkeypatch.setattr(speed, "SUBSET", [])
    monkeypatch.setattr(speed, "in_new_process", lambda function, *given: function(*given))
    keys = [key for key in arguments() if not key.startswith(("rounds=", "device="))]
    benchmark.main(["speed", "--rounds", "1", *keys])
    assert [row[0] for row in rows(capsys.readouterr().out)[1:]] == [
        "ttc, float32",
        "ttc, bfloat16",
    ]
    benchmark.main(["speed", "--rounds", "1", "--chain", *(k for k in keys if k != "chain=none")])
    assert "The chain adds" in capsys.readouterr().out


@slow
@pytest.mark.parametrize(
    ("name", "result", "keys"),
    [
        ("time", "ablation", ""),
        ("time", "grouping", ""),
        ("recipe", "search", ""),
        ("sending", "compression", ""),
        ("sending", "privacy", "privacy.noise=1 privacy.clip=1 privacy.scope=model"),
        ("robustness", "alone", "scenario=backdoor"),
    ],
)
def test_a_run_gives_the_columns_of_the_committed_results(tmp_path, name, result, keys):
    recorded = experiment.load_experiment(name).RESULTS[result]
    entry = Entry("default", next(iter(recorded.study.methods)), 0)
    kept = recorded.rows(play(tmp_path, *keys.split(), rounds=2))
    committed = pd.read_csv(experiment.EXPERIMENTS / name / f"results/{result}.csv")
    # Recording adds the digest of the data.
    assert {*recorded.labels(entry), *kept.columns} == {*committed.columns} - {"data_digest"}


@slow
def test_pooling(tmp_path, capsys):
    keys = [*arguments(rounds=1), "seeds=[0,1]"]
    experiment.main(["pooling", "--run", "all", "--work", str(tmp_path), *keys])
    _, federation, pooled, commonest = rows(capsys.readouterr().out)[-3]
    assert float(commonest) < 20 < 90 < float(pooled)
    assert 0 < float(federation) < float(pooled)


@slow
def test_valuation(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(valuation, "REPEATS", 1)
    monkeypatch.setattr(valuation, "BUDGETS", [32])
    keys = "experiment=null dataset=digits dataset.train_size=400 dataset.validation_size=100"
    keys += " model=mlp clients=6 servers=1 capacity=6 rounds=2 seeds=[0] executor.workers=1"
    keys += " dataset.test_size=100"
    experiment.main(["valuation", "--run", "all", "--work", str(tmp_path), *keys.split()])
    printed = {row[0] for row in rows(capsys.readouterr().out)}
    assert {"gtg_shapley", "shapiq, SVARM", "evidence"} <= printed
    assert (pd.read_csv(tmp_path / "sampling.csv").error < 0.1).all()
    assert len(pd.read_csv(tmp_path / "precision.csv")) == 2
