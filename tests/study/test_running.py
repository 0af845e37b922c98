import json
from functools import partial

import numpy as np
import pandas as pd
import pytest

import scopefl
from scopefl import InputError, ScopeflError, load_run
from scopefl.cli.main import main
from scopefl.report import load_report
from scopefl.study import Entry, Study, run_study
from tests.small import SMALL, assert_same_run, launch, play, slow

BASE = SMALL | {"rounds": 1, "model": "mlp", "mechanism": "random"}
SELECT = "def select(market, context, power=1):\n    return context.seat(market, {})\n"


@pytest.fixture(autouse=True)
def _unpainted(monkeypatch):
    """Drawing summary.png takes longer than a run."""
    monkeypatch.setattr("scopefl.api._paint", None)


def study(out, *overrides, said=None, **fields):
    content = {"base": BASE, "methods": {"A": {}}, "seeds": [0]} | fields
    return run_study(content, *overrides, out=out, say=(said if said is not None else []).append)


def started(results):
    return {entry: (run / "run.json").stat().st_mtime_ns for entry, run in results.runs.items()}


@slow
def test_the_command_tunes_in_each_world_and_reports_by_name(tmp_path, capsys):
    (tmp_path / "my.py").write_text(SELECT.format("context.draw(context.sizes**power)"))
    content = {
        "base": BASE,
        "worlds": {"mild": {"partition.alpha": 1}, "skewed": {"partition.alpha": 0.1}},
        "methods": {"Mine": {"mechanism": "my.py:select"}, "Random": {}},
        "tune": {"Mine": {"mechanism.power": [0.5, 2]}},
        "tuning_seeds": [100],
        "seeds": [0],
    }
    (tmp_path / "study.yaml").write_text(json.dumps(content))
    out = tmp_path / "out"
    assert main(["study", str(tmp_path / "study.yaml"), f"out={out}"]) == 0
    said = capsys.readouterr().out
    assert "Mine tried 2 settings" in said
    assert "Random tried 1 setting" in said
    runs = pd.read_csv(out / "report/runs.csv")
    assert runs[["world", "method", "seed"]].to_numpy().tolist() == [
        [world, method, 0] for world in ("mild", "skewed") for method in ("Mine", "Random")
    ]
    tuning = [load_run(folder) for folder in (out / "tuning").iterdir()]
    for alpha, folder in zip((1, 0.1), runs.folder[runs.method == "Mine"], strict=True):
        scores = {
            run.config["mechanism"]["power"]: run.rounds.validation_accuracy.iloc[-1]
            for run in tuning
            if run.config["partition"]["alpha"] == alpha
        }
        assert scores[load_run(out / folder).config["mechanism"]["power"]] == max(scores.values())


def test_tuning_goes_by_validation_and_never_by_the_test_set(tmp_path):
    grid = {"tune": {"A": {"training.learning_rate": [1e-9, 0.01]}}, "tuning_seeds": [100]}
    assert study(tmp_path, **grid).chosen["default", "A"] == {"training.learning_rate": 0.01}
    for folder in (tmp_path / "tuning").iterdir():
        rounds = pd.read_csv(folder / "rounds.csv")
        rounds.assign(accuracy=1 - rounds.accuracy).to_csv(folder / "rounds.csv", index=False)
    assert study(tmp_path, **grid).tuning.chosen.tolist() == [False, True]


def test_a_study_grows_and_runs_nothing_twice(tmp_path):
    out = tmp_path / "study"
    first = study(out)
    before = started(first)[Entry("default", "A", 0)]
    grown = study(out, methods={"Renamed": {}, "Twin": {}}, seeds=[0, 1])
    assert started(grown)[Entry("default", "Renamed", 0)] == before
    assert len(list((out / "runs").iterdir())) == 2

    (longer,) = study(out, "rounds=2").runs.values()
    assert [longer] == [*first.runs.values()]
    assert_same_run(load_run(longer), play(tmp_path, **BASE | {"rounds": 2}))
    (shorter,) = study(out).runs.values()
    assert (len(load_run(shorter).rounds), len(load_run(longer).rounds)) == (1, 2)


def test_other_settings_or_other_code_make_another_run(tmp_path):
    file, said = tmp_path / "my.py", []
    methods = {"A": {"mechanism": f"{file}:select"}}

    def seated(order, *overrides):
        file.write_text(SELECT.format(order))
        results = study(tmp_path / "out", *overrides, methods=methods, said=said)
        clients = load_run(*results.runs.values()).clients
        assert len(results.report().runs) == 1
        return clients.client[clients.server.notna()].tolist(), len(clients)

    assert seated([1]) == ([1], 8)
    assert seated([1], "clients=5") == ([1], 5)
    assert seated([2]) == ([2], 8)
    assert "runs: 1 of 1 run to do, 1 of them again, as their code or data has changed" in said
    assert seated([1]) == ([1], 8)
    assert said[-1] == "runs: 0 of 1 run to do"


def test_python_objects_that_look_alike_are_told_apart(tmp_path):
    def select(market, context, client):
        return context.seat(market, [client])

    def seated(**clients):
        methods = {name: {"mechanism": partial(select, client=c)} for name, c in clients.items()}
        runs = map(load_run, study(tmp_path, methods=methods).runs.values())
        return [int(np.flatnonzero(run.clients.server.notna())[0]) for run in runs]

    assert seated(A=1, B=2) == [1, 2]
    assert seated(A=3) == [3]


def test_a_run_from_before_a_correction_is_run_again(tmp_path):
    (old,) = study(tmp_path, methods={"A": {"mechanism": "oort"}}).runs.values()
    info = json.loads((old / "run.json").read_text())
    (old / "run.json").write_text(json.dumps(info | {"format": 2}))
    assert [*study(tmp_path, methods={"A": {"mechanism": "oort"}}).runs.values()] != [old]


def test_an_interrupted_study_goes_on(tmp_path):
    def interrupt(_):
        raise KeyboardInterrupt

    base = BASE | {"rounds": 2}
    with pytest.raises(KeyboardInterrupt):
        study(tmp_path / "out", base=base | {"on_round": interrupt})
    (folder,) = study(tmp_path / "out", base=base).runs.values()
    assert [*(tmp_path / "out/runs").iterdir()] == [folder]
    assert_same_run(load_run(folder), play(tmp_path, **base))


@pytest.mark.parametrize(
    ("last", "overrides", "message"),
    [
        ({"mechanism": "isa"}, [], "Z in the world default: unknown mechanism 'isa'"),
        ({"mechanism": "nowhere.py:f"}, [], "Z in the world default: .*cannot load"),
        ({"round": 2}, [], "unknown key 'round'"),
        ({}, ["rounds=1,2"], "lists several values"),
        ({}, ["seed=3"], "list them, as in seeds="),
        ({}, ["tuning_seeds=[0]"], "share 0"),
    ],
)
def test_a_fault_in_the_last_run_stops_the_first(tmp_path, last, overrides, message):
    with pytest.raises(InputError, match=message):
        study(tmp_path, *overrides, methods={"A": {}, "Z": last})
    assert not list(tmp_path.iterdir())


def test_a_failed_run_does_not_stop_the_others(tmp_path):
    with pytest.raises(ScopeflError, match=r"1 run failed.*default, Crowd, seed 0"):
        study(tmp_path, methods={"Crowd": {"clients": 500}, "A": {}})
    assert scopefl.load_run(*tmp_path.glob("runs/*,A,*")).status == "finished"


def test_an_override_of_what_the_study_varies_is_pointed_out(tmp_path):
    study(tmp_path, "clients=6", methods={"A": {"clients": 5}}, said=(said := []))
    assert said[0].startswith("Warning: clients is now the same in every run")


@slow
@pytest.mark.parametrize(
    "launcher",
    [["hydra/launcher=joblib", "hydra.launcher.n_jobs=2"], ["hydra/launcher=submitit_local"]],
    ids=["joblib", "submitit"],
)
def test_launchers(tmp_path, launcher):
    content = {"base": BASE, "methods": {"A": {}}, "seeds": [0, 1]}
    (tmp_path / "small.yaml").write_text(json.dumps(content))
    with launch("study", "small.yaml", *launcher, cwd=tmp_path) as process:
        _, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    for seed in (0, 1):
        run = load_run(*tmp_path.glob(f"runs/small/runs/*seed={seed}-*"))
        assert_same_run(run, play(tmp_path, **BASE, seed=seed))


def seats(results):
    runs = map(load_run, results.runs.values())
    return [int(np.flatnonzero(run.clients.server.notna())[0]) for run in runs]


def test_mixing_code_takes_the_right_version_and_never_another_method(tmp_path):
    def closure(client):
        return lambda market, context: context.seat(market, [client])

    def methods(client):
        (tmp_path / "my.py").write_text(SELECT.format([client]))
        chosen = {"A": closure(1), "B": closure(2), "C": f"{tmp_path}/my.py:select"}
        return {name: {"mechanism": each} for name, each in chosen.items()}

    for client in (3, 4):
        study(tmp_path / "out", methods=methods(client))
    for client in (3, 4):
        content = {"base": BASE, "methods": methods(client), "seeds": [0]}
        assert seats(run_study(content, out=tmp_path / "out", mix_code=True)) == [1, 2, client]


def test_a_plug_in_that_is_edited_under_way_makes_no_run_of_its_old_version(tmp_path):
    (file := tmp_path / "my.py").write_text(SELECT.format([1]))
    design = {"methods": {"A": {"mechanism": f"{file}:select"}}, "seeds": [0, 1]}
    editing = BASE | {"on_round": lambda _: file.write_text(SELECT.format([2]))}
    with pytest.raises(ScopeflError, match="seed 1: code has changed since the study began"):
        study(tmp_path / "out", base=editing, **design)
    file.write_text(SELECT.format([1]))
    assert seats(study(tmp_path / "out", **design)) == [1, 1]


def test_null_is_a_value_of_an_option(tmp_path):
    (tmp_path / "my.py").write_text(SELECT.format("[power or 5]"))
    own = {"mechanism": f"{tmp_path}/my.py:select"}
    methods = {"A": own, "B": own | {"mechanism.power": None}}
    results = study(tmp_path / "out", methods=methods)
    assert seats(results) == [1, 5]
    with pytest.raises(InputError, match=r"mechanism\.power is unset, not None"):
        scopefl.resume(results.runs["default", "A", 0], "mechanism.power=null", rounds=2)


def test_a_study_that_has_not_ended_keeps_its_tuning_out_of_a_report(tmp_path):
    grid = {"tune": {"A": {"training.learning_rate": [1e-9, 0.01]}}, "tuning_seeds": [100]}
    with pytest.raises(ScopeflError, match="1 run failed"):
        study(tmp_path, methods={"A": {}, "Crowd": {"clients": 500}}, **grid)
    assert load_report(tmp_path).runs.seed.tolist() == [0]


GRID = {"training.learning_rate": [1e-9, 0.01]}
TWO_TUNED = {
    "methods": {"=A": {}, "B": {"training.batch_size": 64}},
    "tune": {"=A": GRID, "B": GRID},
    "tuning_seeds": [100],
}


def test_running_some_methods_keeps_the_others_tuning_rows(tmp_path):
    study(tmp_path, **TWO_TUNED)
    file = tmp_path / "tuning.csv"
    whole, design = file.read_text(), Study.load({"base": BASE, "seeds": [0]} | TWO_TUNED)
    for method in design.methods:
        assert len(run_study(design.only(methods=[method]), out=tmp_path).tuning) == 2
        assert file.read_text() == whole
    table = pd.read_csv(file)
    table.to_csv(file, sep=";", decimal=",", index=False, encoding="utf-8-sig")
    run_study(design.only(methods=["B"]), out=tmp_path)
    pd.testing.assert_frame_equal(pd.read_csv(file), table)


def test_a_key_that_is_given_for_all_runs_is_not_tuned(tmp_path):
    results = study(tmp_path, "training.learning_rate=0.02", **TWO_TUNED)
    assert results.tuning.empty
    assert results.chosen["default", "B"] == {}


def test_an_override_that_makes_two_methods_one_is_refused(tmp_path):
    with pytest.raises(InputError, match="the methods A and B would be the same"):
        study(tmp_path, "mechanism=da", methods={"A": {}, "B": {"mechanism": "ttc"}})


@pytest.mark.parametrize(
    ("file", "content"),
    [("rounds.csv", "round\n"), ("clients.csv", None), ("run.json", "{"), ("run.json", None)],
)
def test_a_damaged_run_is_named_and_run_again(tmp_path, file, content):
    (damaged,) = study(tmp_path).runs.values()
    (damaged / file).unlink()
    if content:
        (damaged / file).write_text(content)
    results = study(tmp_path, said=(said := []))
    assert said[0].startswith(f"Warning: {damaged} is damaged")
    assert results.report().runs.seed.tolist() == [0]
    assert study(tmp_path).runs == results.runs
