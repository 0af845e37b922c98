"""Sweeps, studies, reports and resume all notice an input that has changed under its name."""

import json
from functools import partial

import numpy as np
import pandas as pd
import pytest
import torch
from torch import nn

import scopefl
from scopefl import InputError, ScopeflError, load_run
from scopefl.cli.main import main
from scopefl.report import load_report
from scopefl.study import run_study
from tests.small import SMALL, arguments, play

BASE = SMALL | {"rounds": 1, "model": "mlp", "mechanism": "random", "clients": 4, "servers": 1}
BASE |= {"dataset.train_size": 60, "dataset.validation_size": 20}
CODE = """
from pathlib import Path
import pandas as pd
import torch

def load():
    table = pd.read_csv("{folder}/data/train.csv")
    return table[["a", "b"]].to_numpy(), table["label"].to_numpy()

def net(shape, classes):
    model = torch.nn.Linear(shape[0], classes)
    model.load_state_dict(torch.load("{folder}/init.pt"))
    return model

def select(market, context, policy):
    return context.seat(market, [int(Path(policy).read_text())])

def logging(market, context, log):
    with open(log, "a") as file:
        file.write("round\\n")
    return context.seat(market, [0])
"""


@pytest.fixture(autouse=True)
def _no_summary(monkeypatch):
    """Drawing summary.png takes longer than a run."""
    monkeypatch.setattr("scopefl.api._paint", None)


def examples(version):
    inputs = np.random.default_rng(version).normal(size=(200, 2))
    return inputs, (inputs[:, 0] > 0).astype(int)


def write_inputs(folder, version):
    inputs, labels = examples(version)
    (folder / "data").mkdir(exist_ok=True)
    table = pd.DataFrame(inputs, columns=["a", "b"]).assign(label=labels)
    table.to_csv(folder / "data/train.csv", index=False)
    torch.save(
        {"weight": torch.full((2, 2), 0.1 * version), "bias": torch.zeros(2)}, folder / "init.pt"
    )
    (folder / "policy.txt").write_text(str(version))
    (folder / "my.py").write_text(CODE.format(folder=folder))


def naming(folder, kind):
    """Return settings that name one of the inputs, and none of the others."""
    return (
        BASE
        | {
            "file": {
                "dataset": "custom",
                "dataset.label": "label",
                "dataset.path": f"{folder}/data/train.csv",
            },
            "folder": {
                "dataset": "custom",
                "dataset.label": "label",
                "dataset.path": f"{folder}/data",
            },
            "loader": {"dataset": f"{folder}/my.py:load"},
            "weights": {"dataset": examples(0), "model": f"{folder}/my.py:net"},
            "policy": {
                "mechanism": f"{folder}/my.py:select",
                "mechanism.policy": f"{folder}/policy.txt",
            },
        }[kind]
    )


def study(out, settings, seeds=(0,), **methods):
    design = {"base": settings, "methods": methods or {"A": {}}, "seeds": [*seeds]}
    return run_study(design, out=out, say=lambda _: None)


def seeds(folder):
    return sorted(load_report(folder).runs.groupby(["setting", "method"]).seed.agg(list))


@pytest.mark.parametrize("kind", ["file", "folder", "loader", "weights", "policy"])
def test_a_study_a_report_and_resume_notice_an_edit(tmp_path, kind):
    out, settings = tmp_path / "out", naming(tmp_path, kind)
    write_inputs(tmp_path, 1)
    first = study(out, settings, [0, 1]).runs
    assert study(out, settings, [0, 1]).runs == first
    assert seeds(out) == [[0, 1]]

    write_inputs(tmp_path, 2)
    second = study(out, settings, [1, 2]).runs
    assert {*first.values()}.isdisjoint(second.values())
    assert seeds(out / "runs") == [[0, 1], [1, 2]]
    objects = {"dataset": settings["dataset"]} if kind == "weights" else {}
    with pytest.raises(InputError, match=r"changed since|differs"):
        scopefl.resume(first["default", "A", 0], rounds=2, **objects)

    write_inputs(tmp_path, 1)
    assert study(out, settings, [0, 1]).runs == first


@pytest.mark.parametrize("kind", ["folder", "policy", "earlier release"])
def test_a_sweep_takes_no_more_seeds_after_an_edit(tmp_path, capsys, kind):
    out, settings = tmp_path / "out", naming(tmp_path, kind.replace("earlier release", "file"))
    command = ["run", "-m", *arguments(**settings, out=out)]
    write_inputs(tmp_path, 1)
    assert main([*command, "seed=0,1"]) == 0
    for file in out.glob("*/run.json") if kind == "earlier release" else ():
        info = json.loads(file.read_text())
        del info["data"]["digest"]
        file.write_text(json.dumps(info))
    write_inputs(tmp_path, 2)
    assert main([*command, "seed=2,3"]) == 1
    assert "has changed since" in capsys.readouterr().err
    assert main([*command, "seed=2", "--mix-code"]) == (0 if kind == "policy" else 1)
    write_inputs(tmp_path, 1)
    assert main([*command, "seed=3", "--mix-code"]) == 0
    assert seeds(out)[0] == [0, 1, 3]


def test_a_sweep_runs_a_damaged_run_again(tmp_path, capsys):
    command = ["run", "-m", *arguments(**BASE, out=tmp_path)]
    assert main(command) == 0
    (tmp_path / "mechanism=random,seed=0/rounds.csv").write_text("")
    assert main(command) == main(command) == 0
    assert load_report(tmp_path).runs.folder.tolist() == ["mechanism=random,seed=0,again"]


def test_a_vast_sweep_is_refused(tmp_path, capsys):
    grid = ["seed=range(1000)", "rounds=range(1,1001)"]
    assert main(["run", "-m", *grid, f"out={tmp_path}"]) == 1
    assert "1,000,000 runs" in capsys.readouterr().err
    assert main(["run", "-m", "seed=range(1000000000000)", f"out={tmp_path}"]) == 1
    assert "values" in capsys.readouterr().err


def test_a_log_that_an_option_names_is_no_input(tmp_path):
    write_inputs(tmp_path, 1)
    settings = BASE | {"mechanism": f"{tmp_path}/my.py:logging", "mechanism.log": f"{tmp_path}/log"}
    first = study(tmp_path / "out", settings, [0, 1, 2])
    assert study(tmp_path / "out", settings, [0, 1, 2]).runs == first.runs
    assert seeds(tmp_path / "out") == [[0, 1, 2]]
    assert len(scopefl.resume(first.runs["default", "A", 1], rounds=2).rounds) == 2


def test_data_that_is_edited_under_way_stops_the_study(tmp_path):
    write_inputs(tmp_path, 1)
    settings = naming(tmp_path, "file") | {"on_round": lambda _: write_inputs(tmp_path, 2)}
    with pytest.raises(ScopeflError, match="the data has changed since the study began"):
        study(tmp_path / "out", settings, [0, 1])
    study(tmp_path / "out", settings, [0, 1])
    assert seeds(tmp_path / "out") == [[0, 1]]


def by_policy(market, context, policy, seed=0):
    return context.seat(market, [int(policy.bias) + seed])


def policy_of(client):
    policy = nn.Linear(1, 1)
    nn.init.zeros_(policy.weight)
    nn.init.constant_(policy.bias.requires_grad_(False), client)
    return policy


def closure_of(client):
    policy = policy_of(client)
    return lambda market, context: by_policy(market, context, policy)


@pytest.mark.parametrize(
    "selector",
    [
        closure_of,
        lambda client: partial(by_policy, policy=policy_of(client)),
        lambda client: partial(by_policy, policy=policy_of(0), seed=client),
    ],
)
def test_objects_of_one_name_are_known_by_their_values(tmp_path, selector):
    def selected(**clients):
        methods = {name: {"mechanism": selector(client)} for name, client in clients.items()}
        results = study(tmp_path, BASE, **methods)
        assert not results.report().warnings
        runs = map(load_run, results.runs.values())
        return [int(np.flatnonzero(run.clients.server.notna())[0]) for run in runs]

    assert selected(A=1, B=2) == [1, 2]
    assert selected(A=2, B=3) == [2, 3]
    assert len([*(tmp_path / "runs").iterdir()]) == 3


def test_data_objects_are_known_by_their_values(tmp_path):
    def runs(*versions):
        worlds = {
            name: {"dataset": examples(each)} for name, each in zip("ab", versions, strict=True)
        }
        design = {"base": BASE, "worlds": worlds, "methods": {"A": {}}, "seeds": [0]}
        return [*run_study(design, out=tmp_path).runs.values()]

    first, second = runs(1, 2)
    again, new = runs(2, 3)
    assert again == second != first
    assert new not in (first, second)


def test_a_loader_that_draws_from_the_runs_seed_gives_one_dataset(tmp_path):
    def noisy():
        inputs, labels = examples(0)
        return torch.tensor(inputs) + torch.randn(200, 2), labels

    first, second = (play(tmp_path, **BASE, dataset=noisy, seed=seed) for seed in (0, 1))
    assert first.info["data"]["mean"] != second.info["data"]["mean"]
    assert seeds(tmp_path) == [[0, 1]]
