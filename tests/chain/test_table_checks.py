"""Every cell that follows from the ledger is checked, in the tables of real runs."""

import shutil

import pandas as pd
import pytest

from scopefl.chain.errors import MismatchError
from scopefl.chain.verify import verify_run
from scopefl.cli.verify import main
from tests.small import play

QUICK = {"contribution": "influence", "model": "mlp", "rounds": 2}
RUNS = {
    "contract": "chain=embedded chain.sealed=true scenario=dropouts",
    "trustchain": "chain=trustchain devices=lognormal quorum=2 late=keep",
}


@pytest.fixture(scope="module", params=RUNS)
def original(request, tmp_path_factory):
    return play(tmp_path_factory.mktemp("run"), *RUNS[request.param].split(), **QUICK).folder


@pytest.fixture
def run(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def read(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


def failure(run):
    with pytest.raises(MismatchError) as caught:
        verify_run(run)
    return str(caught.value)


def test_each_edited_cell_of_a_round_is_named(run):
    table = read(run / "rounds.csv")
    last = table.iloc[1]
    counts = ("matched", "dropped", "blocking_pairs", "gas")
    edits = {name: str(int(last[name] or 0) + 1) for name in counts}
    for name in ("mean_reward", "seat_gini", "reward_gini"):
        edits[name] = str(float(last[name]) + 1e-6)
    edits["pareto_efficient"] = str(last["pareto_efficient"] == "False")
    for name, cell in edits.items():
        table.loc[1, name] = cell
    table.to_csv(run / "rounds.csv", index=False)
    _, *problems = failure(run).splitlines()
    assert {problem.split(" in rounds.csv")[0].strip() for problem in problems} == {
        f"round 2: {name} is {cell!r}" for name, cell in edits.items()
    }


def test_an_edited_staleness_is_named(run):
    table = read(run / "clients.csv")
    table.loc[table.staleness != "", "staleness"] = "7"
    table.to_csv(run / "clients.csv", index=False)
    assert "staleness is '7' in clients.csv" in failure(run)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda table: table[:1], "round 2: the row is missing from rounds.csv"),
        (lambda table: table.iloc[[0, 1, 1]], "is a second row"),
        (lambda table: table.assign(round=[1, 3]), "round 3: rounds.csv has a row"),
        (lambda table: table.drop(columns="mean_reward"), "0 columns named mean_reward"),
    ],
)
def test_missing_and_extra_rounds_are_named(run, edit, message):
    edit(read(run / "rounds.csv")).to_csv(run / "rounds.csv", index=False)
    assert message in failure(run)


def test_rounds_that_a_spreadsheet_rounded_and_sorted_still_verify(run, capsys):
    table = pd.read_csv(run / "rounds.csv")[::-1]
    table["pareto_efficient"] = table["pareto_efficient"].astype(str).str.upper()
    table.to_csv(run / "rounds.csv", index=False, sep=";", decimal=",", float_format="%.10g")
    assert main([str(run)]) == 0
    assert "Not checked" not in capsys.readouterr().out


def test_rounds_with_false_rankings_say_what_was_not_checked(tmp_path, capsys):
    run = play(
        tmp_path,
        "mechanism=ias",
        "scenario=strategic",
        chain="trustchain",
        **QUICK | {"clients": 24, "servers": 6},
    )
    lied = (run.rounds.misreports > 0).sum()
    assert lied
    assert main([str(run.folder)]) == 0
    assert f"pareto_efficient in {lied} rounds with misreports" in capsys.readouterr().out
