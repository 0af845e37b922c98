"""The market track as a user runs it, in a small world."""

import pandas as pd
import pytest
import yaml

from scopefl import InputError
from scopefl.cli.main import main
from scopefl.study import Study, run_market_bench
from scopefl.study.bench.market import ranking
from tests.small import SMALL


@pytest.fixture
def small_track(tmp_path, monkeypatch):
    base = SMALL | {"model": "mlp", "costs": "lasting", "economy.budget": 120, "stop.spent": 200}
    suite = {
        "base": base | {"mechanism": "random"},
        "worlds": {"truthful": {}, "learning": {"strategy": "learner", "strategy.practice": 5}},
        "methods": {"share": {"mechanism": "proportional_share"}},
        "seeds": [0],
    }
    (tmp_path / "suite.yaml").write_text(yaml.safe_dump(suite))
    (tmp_path / "rows.csv").write_text("method,seed\n")
    monkeypatch.setattr(ranking, "SUITE", tmp_path / "suite.yaml")
    monkeypatch.setattr(ranking, "SHIPPED", tmp_path / "rows.csv")
    monkeypatch.setattr(ranking, "_SEARCHES", [(1, ("ask", "speed", "size", "effort", "ranking"))])


def pay_half(market, context):
    return context.hire(market, {c: context.client_asks[c] // 2 for c in context.draw(1)})


def test_a_newcomer_is_ranked_beside_the_rows_that_were_shipped(small_track, tmp_path, capsys):
    assert main(["bench", "--track", "market", "--update"]) == 0
    words = [f"mechanism={__file__}:pay_half", f"out={tmp_path}"]
    assert main(["bench", "--track", "market", *words]) == 0
    assert "points above pay_half (yours)" in capsys.readouterr().out
    rows = pd.read_csv(tmp_path / "leaderboard/runs.csv").set_index("method")
    assert rows.below_cost.to_dict() == {"share": 0, "pay_half (yours)": 100}
    assert rows.gain_ask["share"] == 0 < rows.gain_ask["pay_half (yours)"]
    assert rows.gain_size["share"] > 0 == rows.gain_size["pay_half (yours)"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("economy.budget=9999", "takes no economy.budget"),
        ("mechanism=ttc strategy=markup", "takes no strategy"),
        ("mechanism=rrafl mechanism.rate=0.1,0.2", "one value"),
        ("mechanism=ttc name=auction", "choose another name"),
        ("name=mine", "names no mechanism"),
    ],
)
def test_what_would_make_rows_unlike_is_refused_before_any_work(tmp_path, words, message):
    with pytest.raises(InputError, match=message):
        run_market_bench(*words.split(), out=tmp_path / "bench")
    assert not list(tmp_path.iterdir())


def test_every_mechanism_of_the_suite_has_a_shipped_row_for_every_seed():
    suite, rows = Study.load(ranking.SUITE), ranking.read_rows()
    seeds = rows.groupby("method", sort=False).seed.apply(list)
    assert seeds.to_dict() == dict.fromkeys(suite.methods, suite.seeds)
    assert (rows.groupby("seed").data.nunique() == 1).all()
