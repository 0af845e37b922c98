"""The valuation track's trials, scores and command."""

from itertools import product

import pandas as pd
import pytest

from scopefl import InputError
from scopefl.cli.main import main
from scopefl.contribution import or_shapley_values
from scopefl.methods.traits import Method
from scopefl.models.metrics import accuracy
from scopefl.study.bench.valuation import ranking, scores
from scopefl.study.bench.valuation.games import BASE, CLIENTS, SEEDS, SETTINGS, Game
from scopefl.study.bench.valuation.retraining import Truth, read_truth
from scopefl.study.bench.valuation.trials import (
    MEASURES,
    Roles,
    Trial,
    across_rounds,
    read_rows,
    run_game,
    run_trial,
    size,
)
from scopefl.study.bench.valuation.views import own_table
from tests.small import slow, world

GAME = Game("sizes", 0)
DIGITS = {"dataset": "digits", "dataset.train_size": 160, "dataset.test_size": 100}
DIGITS |= {"dataset.validation_size": 50}


def length(group):
    return {c: float(sum(t.abs().sum() for t in group.updates[c].values())) for c in group.clients}


def companions(group):
    return {client: sum(group.clients) - client for client in group.clients}


def label_sum(group):
    return dict.fromkeys(group.clients, float(group.labels.sum()))


def only_even(group):
    return {client: float("nan") if client % 2 else 1.0 for client in group.clients}


def methods(*functions):
    return [Method(function.__name__, function, {}) for function in functions]


@pytest.fixture(scope="module")
def small_setup():
    return world(**GAME.keys() | DIGITS).setup


@pytest.fixture(scope="module")
def rows(small_setup):
    measures = methods(size, length, companions, label_sum, only_even)
    return {row.measure: row for row in run_game(GAME, small_setup, measures)[0]}


def additive_truth(worth):
    correct = [sum(worth[c] for c in CLIENTS if number >> c & 1) for number in range(256)]
    return Truth(*GAME, "", correct, correct)


def test_the_trials_change_what_they_say_and_nothing_else(rows, small_setup):
    found = {name: scores.score_row(row, additive_truth(range(8))) for name, row in rows.items()}
    sizes, subject = small_setup.sizes, Roles.of(GAME).subject
    assert rows["size"].values["plain"] == [10 * each for each in sizes]
    assert found["size"]["copy_gain"] == pytest.approx(100 * sizes[subject] / 20)
    assert found["size"]["split_gain"] == 0
    assert found["size"]["correlation"] == pytest.approx(1)
    assert found["length"]["twin_gap"] == found["length"]["empty_value"] == 0
    changed = {
        name: {
            what for what in ("others", "validation", "seed") if own[f"change_with_{what}"] > 0.01
        }
        for name, own in found.items()
    }
    assert changed == {
        "size": set(),
        "length": {"seed"},
        "companions": {"others"},
        "label_sum": {"validation"},
        "only_even": set(),
    }


def test_a_rejected_client_is_worth_nothing_and_is_not_paid(rows):
    assert rows["only_even"].values["plain"] == [10, 0] * 4
    assert rows["only_even"].pay == [0.25, 0] * 4


def test_the_form_across_rounds_is_the_librarys_on_all_updates(small_setup):
    groups = []

    def keep(group):
        groups.append(group)
        return size(group)

    outcome = run_trial(Trial(small_setup, [[0, 3, 7]]), methods(across_rounds, keep))
    first = groups[0]
    expected = or_shapley_values(
        first._start,
        [group.updates for group in groups],
        first.sizes,
        lambda weights: accuracy(first._predict(weights), first.labels),
    )
    (values,) = outcome.values["across_rounds"]
    assert values[[0, 3, 7]] == pytest.approx(list(expected.values()))
    assert outcome.coalitions["across_rounds"] == 8


def test_scores_in_a_game_that_can_be_worked_by_hand():
    worth = [40 * client for client in CLIENTS]  # 0, 1, ... 7 points of accuracy, 28 in all.
    truth = additive_truth(worth)
    assert truth.values() == pytest.approx([0.01 * client for client in CLIENTS])
    assert scores.accuracy_without_highest(worth, truth) == pytest.approx((21 + 15 + 10 + 6) / 400)
    assert scores.accuracy_without_highest([1] * 8, truth) == pytest.approx(0.28 - 2.5 * 0.035)
    assert scores.misplaced(worth, worth) == 0
    assert scores.misplaced([-1] * 7 + [5], worth) == pytest.approx(1 - 7 / 28)


def test_every_measure_ships_in_every_game():
    shipped = [(row.setting, row.seed, row.measure) for row in read_rows()]
    assert shipped == list(product(SETTINGS, SEEDS, MEASURES))


def test_a_newcomer_that_ties_shares_the_place():
    runs = pd.DataFrame(
        {"world": "sizes", "method": method, "seed": seed, "correlation": value}
        for method, value in {"cgsv": 0.9, "shapley": 0.5, "mine": 0.5, "size": 0.1}.items()
        for seed in (0, 1)
    )
    assert "mine is number 2 of 4" in own_table(runs, "mine").caption


def test_the_shipped_board_needs_no_data(tmp_path, capsys):
    command = ["bench", "--track", "valuation", f"out={tmp_path}", "--methods", "shapley", "size"]
    assert main([*command, "--worlds", "skewed"]) == 0
    runs = pd.read_csv(tmp_path / "leaderboard/runs.csv")
    assert len(runs) == 4 * len(SEEDS)
    assert set(runs.query("method == 'shapley'").coalitions) == {2560}
    assert set(runs.query("method == '(retraining)'").correlation) == {1}
    assert "shapley" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["rounds=3"], "takes no rounds"),
        (["--mix-code"], "takes no --mix-code"),
        (["mechanism=ttc"], "takes no mechanism"),
        (["name=mine"], "names no measure"),
        (["contribution=cgsv", "name=shapley"], "keeps the name"),
        (["contribution=none"], "values the clients"),
        (["contribution=missing.py:f"], "cannot load"),
        (["contribution=gtg_shapley", "contribution.budget=8"], "too small"),
    ],
)
def test_a_wrong_request_is_refused_before_any_work(tmp_path, arguments, message):
    with pytest.raises(InputError, match=message):
        ranking.run_valuation_bench(*arguments, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.fixture
def one_game_of_digits(monkeypatch):
    monkeypatch.setattr(ranking, "SEEDS", [1])
    monkeypatch.setattr(ranking, "write_leaderboard", lambda *_: "")
    for key, value in DIGITS.items():
        monkeypatch.setitem(BASE, key, value)
    return {"worlds": ["sizes"], "methods": ["size"], "executor.workers": 1}


@slow
def test_other_data_is_refused_unless_it_is_retrained(tmp_path, one_game_of_digits, messages):
    request = one_game_of_digits | {"contribution": length, "out": tmp_path}
    with pytest.raises(InputError, match="--replay"):
        ranking.run_valuation_bench(**request)
    runs = ranking.run_valuation_bench(**request, replay=True).runs.set_index("method")
    assert list(runs.index[:2]) == ["length (yours)", "size"]
    assert 20 < runs.without_lowest["size"] <= 100
    assert runs.seconds["length (yours)"] >= 0
    assert not [message for message in messages if "Warning" in message]


@slow
def test_a_newcomer_that_copies_a_built_in_measure_gets_its_shipped_scores(
    tmp_path, real_fashion_mnist, monkeypatch
):
    monkeypatch.setattr(ranking, "SEEDS", [0, 1])
    file = tmp_path / "my.py"
    file.write_text(
        "def f(group, by='score'):\n"
        "    worth, everyone = getattr(group, by), set(group.clients)\n"
        "    return {c: worth(everyone) - worth(everyone - {c}) for c in everyone}\n"
    )
    keys = [f"contribution={file}:f", "contribution.by=accuracy", "executor.workers=2"]
    keys += [f"dataset.path={real_fashion_mnist}", f"out={tmp_path}"]
    assert main(["bench", "--track", "valuation", *keys, "--worlds", "skewed"]) == 0
    runs = pd.read_csv(tmp_path / "leaderboard/runs.csv").groupby("method").mean(numeric_only=True)
    yours, shipped = runs.loc["f (yours)"], runs.loc["leave_one_out"]
    assert yours.coalitions == shipped.coalitions
    # Another processor's rounding can move a few predictions, and so swap neighbours in rank.
    assert yours.correlation == pytest.approx(shipped.correlation, abs=0.15)
    assert yours.misplaced == pytest.approx(shipped.misplaced, abs=5)


@slow
def test_a_shipped_row_of_exact_shapley_values_is_recomputed(real_fashion_mnist):
    game = Game("label noise", 1)
    trial = Trial(game.setup({"dataset.path": real_fashion_mnist}))
    outcome = run_trial(trial, [ranking._built_in("shapley")])
    (row,) = (row for row in read_rows() if row.game == game and row.measure == "shapley")
    assert outcome.values["shapley"].sum(axis=0) == pytest.approx(row.values["plain"], abs=0.02)
    assert outcome.accuracy == pytest.approx(
        read_truth()[game].accuracy(CLIENTS), abs=ranking.DRIFT
    )
