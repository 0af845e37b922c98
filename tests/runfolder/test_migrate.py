"""Runs from before a corrected result stay apart. test_archives.py has real earlier folders."""

import json

import numpy as np
import pytest
import torch
from torch import nn

import scopefl
from scopefl.cli.main import main
from scopefl.report import load_report
from scopefl.runfolder.migrate import FORMAT, upgrade_settings
from tests.report.sweeps import write_run
from tests.small import arguments, play

OWN = {"model": "/my.py:Net"}


def give_format(folder, number):
    file = folder / "run.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"format": number}))


@pytest.mark.parametrize(
    ("choices", "settings", "stored_format", "fault"),
    [
        ("mechanism=oort", {}, 2, "oort"),
        ("mechanism=oort", {}, 3, None),
        ("mechanism=greedyfed", {}, 2, "greedyfed"),
        ("mechanism=fedcs", {"reach": 2}, 2, "empty_seats"),
        ("mechanism=fedcs", {}, 2, None),
        ("", {"mechanism.function": "/my.py:select"}, 2, "negative_odds"),
        ("", OWN, 1, "frozen"),
        ("", OWN, 2, "own_model"),
        ("", {"devices.path": "/phones.csv"}, 2, "devices_table"),
        ("", {"latency.path": "/times.csv"}, 1, "latency_matrix"),
        ("contribution=evidence", {}, 2, "evidence"),
        ("contribution=evidence", {}, 3, "honest_rejected"),
        ("mechanism=coverage", {}, 3, "lost_classes"),
        ("aggregation=median", {}, 2, "forwarding"),
        ("aggregation=median aggregation.at=edge", {}, 2, None),
        ("aggregation=equal_steps aggregation.at=edge", {}, 2, "equal_steps"),
        ("deadline=9", {"compression.function": "/my.py:shrink"}, 3, "deadline"),
        ("deadline=9 compression=topk", {}, 3, None),
        ("", {}, 2, None),
    ],
)
def test_a_run_is_kept_apart_if_a_correction_may_concern_it(
    tmp_path, choices, settings, stored_format, fault
):
    for seed, number in enumerate([stored_format, FORMAT]):
        folder = tmp_path / str(seed)
        write_run(folder, *choices.split(), seed=seed, settings=settings, info={"format": number})
    old, new = (scopefl.load_run(tmp_path / name).info["faults"] for name in "01")
    assert not new
    assert fault in old if fault else not old
    runs = load_report(tmp_path, mix_code=True).runs
    assert len(runs.groupby(["setting", "method"])) == (2 if fault else 1)


@pytest.mark.parametrize(("title", "faults"), [("time_s", ["latency_unit"]), ("time_stamp", [])])
def test_the_correction_of_the_latencies_unit(tmp_path, title, faults):
    (file := tmp_path / "pings.csv").write_text(f"{title},source,destination,rtt\n1,a,b,10\n")
    write_run(tmp_path / "run", settings={"latency.path": str(file)}, info={"format": 3})
    assert list(scopefl.load_run(tmp_path / "run").info["faults"]) == faults


@pytest.mark.parametrize(
    ("settings", "data", "faults"),
    [
        ({"model": "timm:levit_128"}, {"kind": "images"}, ["image_processor"]),
        ({"model": "hf:a/b"}, {"origin": {"kind": "images"}}, ["image_processor"]),
        ({"model": "hf:a/b"}, {"form": {"text": "a/b"}}, []),
        ({"model": "hf:a/b", "finetune.name": "lora"}, {"form": {"text": "a/b"}}, ["adapters"]),
        (OWN, {"form": {"text": "gpt2"}}, ["padding"]),
        (OWN, {"form": {"text": "bytes"}}, []),
        (OWN, {"kind": "images"}, []),
    ],
)
def test_the_corrections_of_pretrained_models(tmp_path, settings, data, faults):
    write_run(tmp_path, settings=settings, info={"format": 3, "data": {"kind": "tokens"} | data})
    found = scopefl.load_run(tmp_path).info["faults"]
    assert list(found) == faults


def test_a_sweep_keeps_a_corrected_run_and_runs_it_again(tmp_path, capsys):
    command = ["run", "-m", *arguments(out=tmp_path, mechanism="oort", rounds=1, model="mlp")]
    assert main(command) == 0
    (old,) = (file.parent for file in tmp_path.glob("*/run.json"))
    give_format(old, 2)
    before = (old / "run.json").read_bytes()
    for _ in range(2):
        assert main(command) == 0
        assert len(list(tmp_path.glob("*/run.json"))) == 2
    assert (old / "run.json").read_bytes() == before
    assert "before a correction" in "".join(capsys.readouterr())


def test_a_finished_run_is_not_extended_across_a_correction(tmp_path):
    folder = play(tmp_path, mechanism="oort", rounds=1, model="mlp").folder
    give_format(folder, 2)
    with pytest.raises(scopefl.InputError, match="Oort's cut-off"):
        scopefl.resume(folder, rounds=2)
    assert scopefl.load_run(folder).status == "finished"


def test_earlier_keys_get_todays_names():
    stored = {
        "mechanism": {"name": "ttc_timed", "function": "ttc_timed", "rest": 2.0, "patience": 0.25},
        "aggregation": {"name": "size"},
    }
    settings = upgrade_settings(stored, 2)
    assert (settings["mechanism"]["function"], settings["aggregation"]["name"]) == ("ttc", "fedavg")
    assert (settings["bidding"]["rest"], settings["bidding"]["patience"]) == (2.0, 0.25)
    assert "rest" not in settings["mechanism"]
    # A resumed run may be killed after it has saved its settings, and before its new format.
    assert upgrade_settings(settings, 2) == settings


def test_a_later_format_is_refused(tmp_path):
    with pytest.raises(scopefl.InputError, match="upgrade scopefl"):
        scopefl.load_run(write_run(tmp_path, info={"format": FORMAT + 1}))


class Counting(nn.Linear):
    def __init__(self, inputs, outputs):
        super().__init__(inputs, outputs)
        self.register_buffer("steps", torch.zeros(1), persistent=False)

    def forward(self, inputs):
        self.steps += self.training
        return super().forward(inputs)


def plain():
    return nn.Sequential(nn.Flatten(), nn.Linear(64, 10))


def with_softmax():
    return plain().append(nn.Softmax(1))


def with_tied_weights():
    layer = nn.Linear(10, 10)
    return plain().extend([layer, layer])


def with_unsaved_buffers():
    return nn.Sequential(nn.Flatten(), Counting(64, 10))


def as_of_format_3(folder):
    info = json.loads((folder / "run.json").read_text())
    del info["model"]
    (folder / "run.json").write_text(json.dumps(info | {"format": 3}))


@pytest.mark.parametrize(
    ("model", "missed"),
    [
        (plain, None),
        (with_softmax, "last softmax"),
        (with_tied_weights, "tied weights"),
        (with_unsaved_buffers, "unsaved buffers"),
    ],
)
def test_an_earlier_run_of_a_users_model_is_kept_apart_only_if_the_model_has_the_fault(
    tmp_path, model, missed
):
    folder = play(tmp_path, model=model, mechanism="random", rounds=1).folder
    assert len(scopefl.resume(folder, model=model, rounds=2).rounds) == 2
    assert len(scopefl.load_run(folder).predict(np.zeros((3, 8, 8)), model)) == 3
    as_of_format_3(folder)
    play(tmp_path, model=model, mechanism="random", rounds=2, seed=1)
    runs = load_report(tmp_path, mix_code=True).runs
    assert len(runs.groupby(["setting", "method"])) == (2 if missed else 1)
    if missed:
        with pytest.raises(scopefl.InputError, match=f"its model's {missed}"):
            scopefl.resume(folder, model=model, rounds=3)
    else:
        assert len(scopefl.resume(folder, model=model, rounds=3).rounds) == 3
