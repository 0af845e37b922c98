"""The experiments: their runner, their results, and that the manual shows their tables."""

import ast
import importlib
from itertools import product
from types import SimpleNamespace

import experiment as runner
import numpy as np
import pandas as pd
import pytest
from experiments.recording import RecordedStudy, record
from experiments.robustness import tables as robustness
from result_tables import ROOT, read_results

from scopefl import InputError
from scopefl.study import Entry, Study
from tests.small import SMALL, slow

PUBLIC = {"scopefl", *(f"scopefl.{n}" for n in ("contribution", "matching", "report", "study"))}
PUBLIC |= {"scopefl.report.drawing"}
RECORDED = {
    f"{name}/results/{title}": source
    for name in runner.NAMES
    for title, source in runner.load_experiment(name).RESULTS.items()
    if isinstance(source, RecordedStudy)
}


@pytest.fixture
def command(tmp_path, monkeypatch):
    """Runs a small experiment, whose committed results have a row for seed 0, and returns those."""
    study = Study.load({"base": SMALL | {"rounds": 1}, "methods": {"A": {}}, "seeds": [0, 1]})
    recorded = RecordedStudy(study, lambda run: run.rounds[["matched"]], lambda e: {"seed": e.seed})
    experiment = SimpleNamespace(
        RESULTS={"t": recorded, "keys": lambda overrides: pd.DataFrame({"key": overrides})},
        TABLES={"keys": lambda folder: f"| {read_results(folder, 'keys').key[0]} |"},
    )
    monkeypatch.setattr(runner, "ROOT", tmp_path)
    monkeypatch.setattr(runner, "EXPERIMENTS", tmp_path)
    monkeypatch.setattr(runner, "NAMES", ["s"])
    monkeypatch.setattr(runner, "load_experiment", lambda name: experiment)
    (tmp_path / "s/results").mkdir(parents=True)
    (tmp_path / "s/results/t.csv").write_text("seed,matched\n0,-1\n")

    def run(*arguments):
        runner.main(["s", *arguments])
        return pd.read_csv(tmp_path / "s/results/t.csv").matched.tolist()

    return run


def test_only_the_runs_that_the_results_lack_are_made(command):
    assert command("--run", "t", "executor.workers=1") == [-1, 6]


def test_other_settings_are_run_whole_and_never_filed_as_the_standard(command, tmp_path):
    assert command("--run", "t", "capacity=1") == [-1]
    assert pd.read_csv(tmp_path / "runs/s/t.csv").matched.tolist() == [3, 3]
    with pytest.raises(SystemExit, match="holds runs with no changes"):
        command("--run", "t", "capacity=1", "--results", str(tmp_path / "s/results"))
    with pytest.raises(SystemExit, match="holds runs with capacity=1"):
        command("--run", "t", "--results", str(tmp_path / "runs/s"))


def test_rows_of_other_data_are_neither_reused_nor_added_to(tmp_path):
    data, file = tmp_path / "data.csv", tmp_path / "rows.csv"
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 2)), columns=["a", "b"])
    table.assign(y=table.a > 0).to_csv(data, index=False)
    base = {"dataset": "custom", "dataset.label": "y", "clients": 2, "servers": 1, "rounds": 1}
    base |= {"mechanism": "random", "executor.workers": 1}

    def add(*seeds):
        study = Study.load({"base": base, "methods": {"A": {}}, "seeds": list(seeds)})
        recorded = RecordedStudy(study, lambda run: run.rounds[["accuracy"]])
        record(recorded, file, tmp_path / "work", f"dataset.path={data}")
        return pd.read_csv(file).seed.tolist()

    assert add(0) == [0]
    assert add(0, 1) == [0, 1]
    table.assign(y=table.b > 0).to_csv(data, index=False)
    for seeds in [0], [2]:
        with pytest.raises(InputError, match="runs on other data"):
            add(*seeds)


def test_a_measured_table_goes_into_the_page_that_names_it(command, tmp_path):
    page = "<!-- table: s/keys -->\n\n{}\n\n<!-- table: other/keys -->\n\n| kept |\n"
    (tmp_path / "README.md").write_text(page.format("| old |\n| rows |"))
    command("--run", "keys", "device=cpu", "--docs")
    assert (tmp_path / "README.md").read_text() == page.format("| device=cpu |")


def test_a_new_table_needs_only_its_comment():
    page = runner.include_tables("<!-- table: a/b -->\n\nText.\n", {"a/b": "| new |"})
    assert page == "<!-- table: a/b -->\n\n| new |\n\nText.\n"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "--run keys makes it"),
        ("--run tt", "there is no result 'tt'"),
        ("--run keys rounds=1 --docs", "--docs takes no others"),
    ],
)
def test_bad_input_is_named(command, capsys, arguments, message):
    with pytest.raises(SystemExit) as stop:
        command(*arguments.split())
    assert stop.value.code
    assert message in f"{capsys.readouterr().err}{stop.value}"


@slow
@pytest.mark.parametrize("name", RECORDED)
def test_the_results_hold_every_planned_run(name):
    study, labels = RECORDED[name].study, RECORDED[name].labels
    planned = [labels(Entry(*e)) for e in product(study.worlds, study.methods, study.seeds)]
    rows = pd.read_csv(runner.EXPERIMENTS / f"{name}.csv")[list(planned[0])]
    assert {*rows.itertuples(index=False, name=None)} == {tuple(p.values()) for p in planned}
    for world, method in product(study.worlds, study.methods):
        tuned = study.candidates(method, world)[0]
        assert study.resolve(world, method, **tuned)["chain"]["name"] == "none"


def test_the_manual_shows_the_committed_results():
    tables = {}
    for name in runner.NAMES:
        tables |= runner.build_tables(name, runner.EXPERIMENTS / name / "results")
    pages = [page.read_text("utf-8") for page in runner.manual_pages()]
    included = {name for page in pages for name in runner.INCLUDED_TABLE.findall(page)}
    assert included
    assert included <= tables.keys()
    for page in pages:
        assert runner.include_tables(page, tables) == page, "run scripts/experiment.py NAME --docs"


def test_pay_is_a_share_of_the_same_runs_honest_pay(tmp_path):
    run = {"world": "mixed", "method": "random", "accuracy": 0.5}
    kinds = {"seed": [0, 0, 1, 1], "behaviour": ["honest", "alie"] * 2, "pay": [10, 5, 40, 80]}
    pd.DataFrame(run | kinds).to_csv(tmp_path / "mixed.csv", index=False)
    assert robustness.read(tmp_path, "mixed").share.tolist() == [1, 0.5, 1, 2]


def test_the_scripts_that_train_import_only_public_names():
    untrained = {"measuring", "incentives", "strategies", "market"}
    for file in [*ROOT.glob("scripts/paper/*.py"), *runner.EXPERIMENTS.rglob("*.py")]:
        if {file.stem, file.parent.name} & untrained:
            continue
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("scopefl"):
                assert node.module in PUBLIC, file
                public = importlib.import_module(node.module).__all__
                assert {name.name for name in node.names} <= set(public), file
