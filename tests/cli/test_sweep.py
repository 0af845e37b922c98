import json
import shutil
from pathlib import Path

import pandas as pd
import psutil
import pytest

import scopefl
from scopefl.cli.main import main
from scopefl.report import load_report
from tests.small import arguments, assert_same_run, launch, play, slow, survivors, wait_for_line

ARCHIVE = Path(__file__).parent / "archive"
"""A sweep of the first release, interrupted in its second run. Never write it anew."""


def sweep(out, *extra, **settings):
    return ["run", "-m", *arguments(out=out, rounds=2, **settings), *extra]


@slow
def test_a_second_sweep_skips_resumes_and_adds(tmp_path, capsys):
    assert main(sweep(tmp_path, mechanism="ttc,random")) == 0
    done, broken = (tmp_path / f"mechanism={name},seed=0" for name in ("ttc", "random"))
    before = (done / "rounds.csv").read_text()
    info = json.loads((broken / "run.json").read_text())
    (broken / "run.json").write_text(json.dumps(info | {"status": "running", "rounds_finished": 0}))
    (broken / "model.safetensors").unlink()

    assert main(sweep(tmp_path, mechanism="ttc,random", seed="range(2)")) == 0
    assert (done / "rounds.csv").read_text() == before
    assert len(list(tmp_path.glob("*/summary.png"))) == 4
    assert_same_run(scopefl.load_run(broken), play(tmp_path, mechanism="random", rounds=2))

    assert main(sweep(tmp_path, mechanism="ttc,random", clients=9)) == 1
    assert "clients is 8, not 9" in capsys.readouterr().err


def test_a_typo_in_the_last_run_stops_the_first(tmp_path, capsys):
    assert main(sweep(tmp_path, mechanism="ttc,da,isa")) == 1
    assert "unknown mechanism 'isa'" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == []


def test_a_failed_run_does_not_stop_the_others(tmp_path, capsys):
    assert main(sweep(tmp_path, clients="500,5")) == 1
    assert "error in mechanism=ttc,clients=500,seed=0" in capsys.readouterr().err
    assert scopefl.load_run(tmp_path / "mechanism=ttc,clients=5,seed=0").status == "finished"


@slow
@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
    ids=["joblib", "submitit"],
)
def test_launchers(tmp_path, launcher):
    with launch(*sweep("sweep", *launcher, seed="0,1"), cwd=tmp_path) as process:
        _, errors = process.communicate(timeout=240)
    assert process.returncode == 0, errors
    for seed in (0, 1):
        run = scopefl.load_run(tmp_path / f"sweep/mechanism=ttc,seed={seed}")
        assert_same_run(run, play(tmp_path, rounds=2, seed=seed))


@slow
def test_a_first_release_sweep_resumes_takes_more_seeds_and_reports_as_one(tmp_path):
    out = shutil.copytree(ARCHIVE, tmp_path / "sweep")
    before = {folder: scopefl.load_run(folder) for folder in sorted(out.iterdir())}
    assert sorted(run.status for run in before.values()) == ["finished", "interrupted"]
    settings = {"mechanism": "ttc,random", "scenario": "noisy_data", "partition": "iid"}
    assert main(sweep(out, **settings, seed="0,1")) == 0
    for folder, run in before.items():
        kept = scopefl.load_run(folder).clients[: len(run.clients)]
        pd.testing.assert_frame_equal(kept, run.clients)
    report = load_report(out)
    assert (report.left_out, report.warnings, report.runs.setting.nunique()) == ({}, {}, 1)
    assert report.runs.groupby("method").seed.agg(list).to_dict() == {
        "ttc": [0, 1],
        "random": [0, 1],
    }


@slow
def test_no_worker_outlives_a_killed_sweep(tmp_path):
    launcher = ["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"]
    with launch(*sweep(tmp_path, *launcher, "rounds=9999", seed="range(4)")) as process:
        try:
            wait_for_line(process, "round    1/9999")
            workers = psutil.Process(process.pid).children(recursive=True)
        finally:
            process.kill()
        left = survivors(workers)
        for worker in left:
            worker.kill()
    assert len(workers) >= 2
    assert left == []
    assert len(list(tmp_path.glob("*/run.json"))) <= 2


@slow
def test_two_sweeps_share_a_folder(tmp_path):
    command = sweep(tmp_path, seed="range(3)")
    with launch(*command) as first, launch(*command) as second:
        results = [process.communicate(timeout=600) for process in (first, second)]
    assert (first.returncode, second.returncode) == (0, 0), results
    assert sum(output.count("round 1/2") for output, _ in results) == 3
    assert list(load_report(tmp_path).runs.seed) == [0, 1, 2]
