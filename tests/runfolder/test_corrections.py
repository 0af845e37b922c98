import json

import pytest
import yaml

import scopefl
from scopefl.cli.main import main
from scopefl.report import load_report
from tests.small import arguments, play, slow


def as_of_the_second_release(folder):
    info = json.loads((folder / "run.json").read_text())
    del info["corrections"]
    (folder / "run.json").write_text(json.dumps(info))
    config = yaml.safe_load((folder / "config.yaml").read_text())
    config["contribution"].pop("utility", None)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))


def test_resuming_across_a_correction_is_said_once_and_recorded(tmp_path, caplog):
    run = play(tmp_path, mechanism="oort", rounds=1)
    assert run.info["corrections"] == {"oort": 1}
    as_of_the_second_release(run.folder)
    for rounds in (2, 3):
        assert scopefl.resume(run.folder, rounds=rounds).info["corrections"] == {"oort": 2}
        assert caplog.text.count("began before a correction") == 1


@slow
@pytest.mark.filterwarnings("default:.*before a correction")
def test_an_older_sweep_grows_across_a_correction(tmp_path, capsys):
    def sweep(seeds, rounds):
        keys = arguments(out=tmp_path, mechanism="greedyfed", seed=seeds, rounds=rounds)
        return main(["run", "-m", *keys])

    assert sweep("0", 1) == 0
    as_of_the_second_release(tmp_path / "mechanism=greedyfed,seed=0")
    assert sweep("0,1", 2) == 0
    assert "has runs from before a correction" in capsys.readouterr().err
    methods = load_report(tmp_path).runs.set_index("seed").method.to_dict()
    assert methods == {0: "greedyfed, partly corrected", 1: "greedyfed"}


@pytest.mark.parametrize("measure", ["shapley", "gtg_shapley"])
def test_greedyfeds_values_add_up_to_the_fall_in_validation_loss(tmp_path, measure):
    def fall(group):
        return dict.fromkeys(group.clients, group.loss([]) - group.loss(group.clients))

    def by_server(contribution):
        run = play(tmp_path, mechanism="greedyfed", contribution=contribution, rounds=1)
        return run.clients.groupby("server").contribution

    assert list(by_server(measure).sum()) == pytest.approx(list(by_server(fall).first()))
