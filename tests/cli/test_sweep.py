import json

import pytest

import scopefl
from scopefl.cli.main import main
from tests.small import arguments, assert_same_run, launch, play


def sweep(out, *extra, **settings):
    return ["run", "-m", *arguments(out=out, rounds=2, **settings), *extra]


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
