import runpy
import shlex
from pathlib import Path

import pytest

import scopefl
from scopefl.cli.main import main
from tests.small import arguments, assert_same_run, play, slow

ROOT = Path(__file__).parents[2]
EXAMPLES = {
    "mechanism": "my_mechanism.py:servers_propose",
    "contribution": "my_measure.py:leave_one_out",
    "model": "my_model.py:Perceptron",
    "dataset": "my_dataset.py:bars",
}


@slow
@pytest.mark.parametrize(
    "file",
    [*sorted(ROOT.glob("examples/extend/*.py")), *ROOT.glob("examples/extend/conf/*/*.yaml")],
    ids=lambda f: f.name,
)
def test_the_command_in_each_example_runs(tmp_path, monkeypatch, file):
    monkeypatch.chdir(ROOT)
    (command,) = (line for line in file.read_text().splitlines() if "scopefl run" in line)
    assert main([*shlex.split(command.partition("scopefl")[2]), *arguments(out=tmp_path)]) == 0
    runs = [scopefl.load_run(info.parent) for info in tmp_path.rglob("run.json")]
    assert any("examples/extend/my_" in str(run.config) for run in runs)
    assert all(run.status == "finished" for run in runs)


@slow
def test_objects_equal_references_and_both_reach_worker_processes(tmp_path):
    references = {key: f"{ROOT}/examples/extend/{name}" for key, name in EXAMPLES.items()}
    objects = {
        key: runpy.run_path(reference.rpartition(":")[0])[reference.rpartition(":")[2]]
        for key, reference in references.items()
    }
    named, passed = (play(tmp_path, "executor.workers=2", **own) for own in (references, objects))
    assert_same_run(named, passed)
    assert (
        named.config["mechanism"]["name"] == passed.config["mechanism"]["name"] == "servers_propose"
    )
    assert named.info["data"]["classes"] == 8
    assert not named.rounds.blocking_pairs.any()
    assert named.rounds.loss.is_monotonic_decreasing
