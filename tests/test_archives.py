"""What earlier releases stored still opens, verifies, reports and resumes.

These tests use only public names and commands, as a user's program does. See archive/README.md.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
import yaml
from safetensors.torch import load_file
from sklearn.datasets import load_digits

import scopefl
from scopefl.cli.main import main
from scopefl.flower.command import main as flower
from scopefl.report import load_report
from scopefl.runfolder import migrate

TESTS = Path(__file__).parent
ARCHIVE = TESTS / "archive"
PATIENTS = ARCHIVE / "patients.csv"

STORED = {
    f"{folder.parent.parent.name}/{folder.parent.name}": folder
    for folder in sorted(ARCHIVE.glob("*/*/stored"))
}
STORED["0.1.0/sweep"] = TESTS / "cli/archive"
STORED["0.1.0/killed"] = TESTS / "runfolder/archive"
STORED["0.1.0/ledger"] = TESTS / "chain/archive"

# A correction changes what their next round would compute, so they only have to open.
WITH_RIDERS = ["0.2.0/interrupted-timed", "0.3.0/interrupted-evidence"]
CORRECTED = {
    "0.2.0/interrupted-oort": "Oort's cut-off and pacer",
    **dict.fromkeys(WITH_RIDERS, "time and energy went by training.epochs"),
}


def with_stored(pattern):
    return [name for name, folder in STORED.items() if any(folder.glob(pattern))]


def with_expected(file):
    return [name for name in STORED if (ARCHIVE / name / file).exists()]


@pytest.fixture(autouse=True)
def _own_methods(monkeypatch):
    """Most runs name their model as ``own_methods:linear``."""
    monkeypatch.syspath_prepend(ARCHIVE)


@pytest.fixture
def folder(name, tmp_path):
    return shutil.copytree(STORED[name], tmp_path / "stored")


def contents(folder):
    files = (file for file in folder.rglob("*") if file.is_file())
    return {file.relative_to(folder): file.read_bytes() for file in files}


def run_folders(folder):
    return sorted(file.parent for file in folder.rglob("run.json"))


def contents_of_runs(folder):
    return {run: contents(run) for run in run_folders(folder)}


def assert_has_columns(table, file, tolerance=1e-9, ignore=()):
    """Check each column of a CSV file against a table, which may have gained others."""
    expected = pd.read_csv(file).drop(columns=list(ignore), errors="ignore")
    assert len(table) == len(expected)
    for column, values in expected.items():
        if values.isna().all():
            continue
        where = f"{column} in {file}"
        if pd.api.types.is_numeric_dtype(values):
            found = table[column].to_numpy(float, na_value=np.nan)
            wanted = values.to_numpy(float)
            np.testing.assert_allclose(found, wanted, tolerance, tolerance, err_msg=where)
        else:
            assert table[column].fillna("").tolist() == values.fillna("").tolist(), where


def test_each_release_has_its_folders():
    """An ignore rule or a careless move must not empty the other tests."""
    counts = dict.fromkeys(("0.1.0", "0.2.0", "0.3.0"), 0)
    for name, stored in STORED.items():
        counts[name.partition("/")[0]] += len(run_folders(stored))
    assert counts == {"0.1.0": 6, "0.2.0": 10, "0.3.0": 21}


@pytest.mark.parametrize("name", with_stored("**/config.yaml"))
def test_a_folder_opens_whole_and_unchanged(name, folder):
    for path in run_folders(folder):
        run, written = scopefl.load_run(path), json.loads((path / "run.json").read_text())
        assert run.info["versions"]["scopefl"] == name.partition("/")[0]
        assert run.status == written["status"]
        assert len(run.rounds) == written["rounds_finished"]
        assert len(run.clients) == len(run.rounds) * run.config["clients"]
        assert_has_columns(run.rounds, path / "rounds.csv")
        assert_has_columns(run.clients, path / "clients.csv")
    assert contents(folder) == contents(STORED[name])


def moved_model(name):
    """The plug-in's file is no longer where its run found it, so it is given again."""
    return f"{ARCHIVE / 'own_methods.py'}:linear" if name.endswith("/plugin") else None


@pytest.mark.parametrize("name", with_stored("model.safetensors"))
def test_the_model_has_the_stored_weights(name, folder):
    found = scopefl.load_run(folder).model(moved_model(name)).state_dict()
    torch.testing.assert_close(dict(found), load_file(folder / "model.safetensors"), rtol=0, atol=0)
    assert contents(folder) == contents(STORED[name])


@pytest.mark.parametrize("name", with_expected("predictions.json"))
def test_a_run_predicts_the_same_labels(name, folder):
    if name.endswith("table"):
        inputs = pd.read_csv(PATIENTS).drop(columns="outcome")[:30]
    else:
        inputs = load_digits().images[:30]
    found = scopefl.load_run(folder).predict(inputs, moved_model(name))
    assert found.tolist() == json.loads((ARCHIVE / name / "predictions.json").read_text())


@pytest.mark.parametrize("name", ["0.2.0/table"])
def test_a_run_that_did_not_record_its_encoding_refuses_to_predict(folder):
    with pytest.raises(scopefl.InputError, match="encoded"):
        scopefl.load_run(folder).predict(pd.read_csv(PATIENTS).drop(columns="outcome"))


@pytest.mark.parametrize("name", with_stored("ledger.jsonl"))
def test_a_ledger_verifies(name, folder, capsys):
    assert main(["verify", str(folder)]) == 0
    assert "2 rounds" in capsys.readouterr().out
    assert contents(folder) == contents(STORED[name])


@pytest.mark.parametrize("name", with_expected("report"))
def test_a_report_gives_the_same_numbers(name, folder):
    report = load_report(folder)
    for file in (ARCHIVE / name / "report").iterdir():
        table, expected = getattr(report, file.stem), pd.read_csv(file)
        # By key, since a later report may hold more metrics, or list them in another order.
        keys = [key for key in ("method", "minus", "metric", "seed") if key in expected]
        if keys and len(expected):
            table = expected[keys].merge(table, how="left", on=keys)
        assert_has_columns(table, file)
    assert len(report.runs) == len(pd.read_csv(ARCHIVE / name / "report/runs.csv"))
    assert contents(folder) == contents(STORED[name])


@pytest.mark.parametrize("name", ["0.3.0/study"])
def test_a_study_is_complete_and_trains_nothing(name, folder):
    before = contents_of_runs(folder)
    results = scopefl.run_study(ARCHIVE / name / "study.yaml", out=folder)
    assert sorted(results.runs.values()) == run_folders(folder / "runs")
    assert_has_columns(results.tuning, STORED[name] / "tuning.csv")
    assert contents_of_runs(folder) == before


SWEEP = (
    "clients=6 servers=2 capacity=2 rounds=2 chain=none device=cpu executor.workers=1 "
    "training.optimizer=sgd training.learning_rate=0.1 training.epochs=2 training.batch_size=16 "
    "dataset.train_size=300 dataset.validation_size=100"
)


@pytest.mark.parametrize(
    ("name", "swept"),
    [
        ("0.2.0/sweep", "mechanism=ttc_timed,auction"),
        ("0.3.0/sweep", "model=own_methods:linear mechanism=ttc_timed,random seed=0,1"),
    ],
)
def test_a_sweep_is_complete_and_trains_nothing(folder, swept):
    before = contents_of_runs(folder)
    assert main(["run", "-m", *SWEEP.split(), *swept.split(), f"out={folder}"]) == 0
    assert contents_of_runs(folder) == before


@pytest.mark.parametrize(
    "name", [name for name in with_expected("uninterrupted") if name not in CORRECTED]
)
def test_an_interrupted_run_resumes_to_the_rows_of_its_release(name, folder):
    moved = [f"dataset.path={PATIENTS}"] if name.endswith("table") else []
    run = scopefl.resume(folder, *moved)
    assert run.status == "finished"
    # Another processor rounds differently. Gas moves with the zero bytes in what is rounded.
    expected = ARCHIVE / name / "uninterrupted"
    assert_has_columns(run.rounds, expected / "rounds.csv", tolerance=1e-3, ignore=["seconds"])
    assert_has_columns(run.clients, expected / "clients.csv", tolerance=1e-3)
    if (STORED[name] / "ledger.jsonl").exists():
        # The ledger only grows, so the last round was settled by the contract that it began with.
        begun = (STORED[name] / "ledger.jsonl").read_bytes()
        assert (folder / "ledger.jsonl").read_bytes().startswith(begun)
        assert main(["verify", str(folder)]) == 0


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_run_says_why_it_cannot_go_on(name, folder, capsys):
    assert main(["resume", str(folder)]) == 1
    assert CORRECTED[name] in capsys.readouterr().err
    assert contents(folder) == contents(STORED[name])


@pytest.mark.parametrize("version", ["0.2.0", "0.3.0"])
def test_a_member_opens_a_plan(version, tmp_path, capsys):
    pytest.importorskip("flwr")
    plan = yaml.safe_load((ARCHIVE / version / "plan/plan.yaml").read_text())
    # No private key is archived, so a new member takes the first client's place in the plan.
    digits, count = load_digits(), plan["clients"][0]["examples"]
    np.savez(tmp_path / "train.npz", x=digits.images[:count], y=digits.target[:count])
    assert flower(["card", str(tmp_path)]) == 0
    card = yaml.safe_load((tmp_path / "card.yaml").read_text())
    plan["clients"][0] |= {"account": card["account"], "node": card["node"]}
    (tmp_path / "plan.yaml").write_text(yaml.safe_dump(plan))

    # This command opens the plan and builds its run, and needs no coordinator.
    assert flower(["withdraw", str(tmp_path)]) != 0
    assert "nothing to withdraw" in capsys.readouterr().err


@pytest.mark.parametrize("name", WITH_RIDERS)
def test_but_for_its_clock_a_run_with_riders_would_resume_as_it_was(name, folder, monkeypatch):
    with pytest.raises(scopefl.InputError, match=r"time and energy went by training.epochs"):
        scopefl.resume(folder)
    others = [each for each in migrate._CORRECTIONS if each.name not in ("work", "honest_rejected")]
    monkeypatch.setattr(migrate, "_CORRECTIONS", others)
    run, expected = scopefl.resume(folder), ARCHIVE / name / "uninterrupted"
    timed = ["seconds", "clock_seconds", "needed_seconds", "joules"]
    assert_has_columns(run.rounds, expected / "rounds.csv", tolerance=1e-3, ignore=timed)
    assert_has_columns(run.clients, expected / "clients.csv", tolerance=1e-3, ignore=timed)
