"""A finished run that is given more rounds is the run that had them from the start."""

import pytest

import scopefl
from scopefl import InputError
from scopefl.cli.main import main
from scopefl.config.arguments import resumed_config
from scopefl.simulation import runner
from scopefl.simulation.tracking import Observer
from tests.small import assert_same_run, play, slow


@slow
def test_on_chain_it_still_verifies(tmp_path, capsys):
    settings = {"mechanism": "ttc_robust", "chain": "embedded"}
    short, long = (play(tmp_path, rounds=rounds, **settings) for rounds in (1, 3))
    assert main(["resume", str(short.folder), "rounds=3"]) == 0
    extended = scopefl.load_run(short.folder)
    assert_same_run(extended, long)
    assert (extended.status, extended.config["rounds"]) == ("finished", 3)
    assert main(["verify", str(short.folder)]) == 0
    assert "3 rounds of" in capsys.readouterr().out


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "oort", "training.decay": 0.9, "scenario": "dropouts"},
        {"topology": "flat", "availability.offline": 0.2},
        {"stop.accuracy": 0.0},
    ],
    ids=["memory", "servers' models", "stopped early"],
)
def test_off_chain(tmp_path, settings):
    short, long = (play(tmp_path, rounds=rounds, **settings) for rounds in (2, 4))
    extended = scopefl.resume(short.folder, rounds=4)
    assert_same_run(extended, long)
    assert extended.info["stopped_by"] == long.info["stopped_by"]


def test_a_refused_extension_leaves_the_run_finished(tmp_path):
    def refuse(*_):
        raise InputError("the node is down")

    run = play(tmp_path, rounds=2)
    before = {file: file.read_bytes() for file in run.folder.glob("[!.]*")}
    with pytest.raises(InputError, match="rounds is 2, not 1"):
        scopefl.resume(run.folder, rounds=1)
    config = resumed_config(run.config, ["rounds=3"], {})
    with pytest.raises(InputError, match="the node is down"):
        runner.resume(config, run.folder, Observer(), None, runner.Services(contract=refuse))
    assert {file: file.read_bytes() for file in run.folder.glob("[!.]*")} == before
