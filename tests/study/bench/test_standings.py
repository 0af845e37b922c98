import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scopefl.study import Leaderboard, leaderboard_tables
from scopefl.study.bench.rows import Row, cheat_measures
from scopefl.study.bench.worlds import held_classes, slow_holders


def row(method, seed, clock, accuracy):
    curves = {"clock_seconds": clock, "accuracy": accuracy, "joules": [3] * len(clock)}
    return Row("mild", method, seed, {}, 1, "", "", {"seat_gini": 0.5}, curves)


@pytest.fixture
def board():
    """The targets of the mild world are 70% and 80%, and the closing rounds end after 80 s."""
    rows = []
    for seed, (first, last) in enumerate([(10, 0.80), (20, 0.82), (40, 0.87)]):
        rows.append(row("random", seed, [80, 90], [0.6, 0.8]))
        rows.append(row("mine", seed, [first, 85, 95], [0.7, last - 0.01, last + 0.01]))
        rows.append(row("patchy", seed, [5], [0.9 if seed else 0.1]))
    return Leaderboard([*rows, *(row("late", seed, [], []) for seed in range(3))], 100, "mine")


def test_accuracy_is_paired_by_seed(board):
    found = board.table.set_index(["measure", "method"]).loc["accuracy"]
    assert found.place.to_dict() == {"mine": 1, "random": 2, "patchy": 3, "late": 4}
    test = stats.ttest_rel([80] * 3, [80, 82, 87])
    versus = found.loc["random", ["versus", "versus_low", "versus_high"]].tolist()
    assert versus == pytest.approx([-3, *test.confidence_interval()])


def test_a_time_is_a_geometric_mean_and_needs_every_seed(board):
    found = board.table.set_index(["measure", "method"]).loc["seconds_to_low"]
    assert list(found.index) == ["mine", "random", "patchy", "late"]
    assert found["mean"].tolist() == pytest.approx([20, 90, math.nan, math.nan], nan_ok=True)
    assert found.versus["random"] == pytest.approx(4.5)


def test_energy_is_summed_up_to_the_high_target(board):
    found = board.table.set_index(["measure", "method"]).loc["joules_to_high"]
    assert found["mean"][["mine", "random"]].tolist() == pytest.approx([(9 * 6 * 6) ** (1 / 3), 6])


def test_cheats_are_counted_in_all_seats_and_in_those_after_a_first():
    """A cheat sits in rounds 1 and 2, and an honest client in all four."""
    clients = pd.DataFrame(
        {
            "client": [0, 1] * 4,
            "behaviour": ["alie", "honest"] * 4,
            "server": [0, 0, 0, 0, None, 0, None, 0],
            "reward": [10, 10, 0, 10, 0, 10, 0, 10],
        }
    )
    expected = {"cheat_seats": 100 * 2 / 6, "cheat_returns": 25, "cheat_pay": 0.25}
    assert dict(cheat_measures(clients)) == pytest.approx(expected)


def test_the_tables_name_the_best_rival_and_the_misses(board):
    _, own, world = leaderboard_tables(board)
    assert own.rows[0][:4] == ["seconds to 70%", "20", "1 of 4", "random"]
    assert own.rows[0][4].startswith("x0.22 [")
    assert [cells[1] for cells in world.rows] == ["20", "90", "2 of 3 seeds", "never"]


def test_the_overview_ranks_by_the_share_of_the_gap_and_the_bounds_have_no_place():
    def bound(method, accuracy):
        return replace(row(method, 0, [], []), measures={"accuracy": accuracy})

    def world(name, floor, first, second):
        rows = [bound("server only", floor), bound("pooled", 90)]
        rows += [row("first", 0, [90], [first]), row("second", 0, [90], [second])]
        return [replace(each, world=name) for each in rows]

    # The second has the higher mean accuracy, but the first leads where the gap is narrow.
    board = Leaderboard([*world("mild", 80, 0.88, 0.82), *world("city", 40, 0.6, 0.7)], 100)
    assert leaderboard_tables(board)[0].rows == [
        ["pooled", "100", "90.0", "90.0"],
        ["first", "60", "88.0 (1)", "60.0 (2)"],
        ["second", "40", "82.0 (2)", "70.0 (1)"],
        ["server only", "0", "80.0", "40.0"],
    ]


def test_the_slow_alone_hold_three_classes_and_nothing_else():
    labels = np.arange(12_000) % 10
    shares = slow_holders(labels, 100, np.random.default_rng(0))
    assert sorted(np.concatenate(shares)) == list(range(len(labels)))
    assert all((labels[share] >= 7).all() for share in shares[:30])
    assert all((labels[share] < 7).all() for share in shares[30:])
    assert sum(map(len, shares[:30])) / len(labels) == pytest.approx(0.3, abs=0.03)
    assert held_classes(np.eye(10)[[7, 8, 9, 0, 0]], [7, 8, 9, 9, 1]) == 0.5


def test_a_newcomer_has_no_table_of_a_world_with_only_the_floor_beside_it():
    floor = Row(
        "mild", "server only", 0, {}, 1, "", "", {"accuracy": 60}, row("", 0, [], []).curves
    )
    board = Leaderboard([floor, row("mine", 0, [90], [0.8])], 100, "mine")
    assert [table.name for table in leaderboard_tables(board)] == ["overview", "mild"]


def test_a_world_that_lacks_the_reference_has_no_leads():
    rows = [row("da", 0, [90], [0.8]), replace(row("median", 0, [90], [0.7]), world="attacked")]
    *_, attacked = leaderboard_tables(Leaderboard(rows, 100))
    ((method, *cells, lead),) = attacked.rows
    assert (method, lead) == ("median", "-")
    assert "70.0" in cells
