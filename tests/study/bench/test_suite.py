"""The shipped rows are today's, and a newcomer is ranked against them."""

import os
from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from scopefl.cli.main import main
from scopefl.config.choices import choices
from scopefl.study import SUITE, Study, run_bench
from scopefl.study.bench import ranking, suite
from scopefl.study.bench.rows import read_rows
from scopefl.study.launching import Launcher
from tests.small import SMALL, slow

FASHION = os.environ.get("SCOPEFL_TEST_FASHION_MNIST")
needs_data = pytest.mark.skipif(not FASHION, reason="SCOPEFL_TEST_FASHION_MNIST is not set")
STUDY, ROWS = Study.load(SUITE), read_rows()
HINT = "run `scopefl bench --update`, with --methods for those whose code has changed"


def test_every_method_has_its_rows_and_the_tuned_ones_tried_as_many():
    assert [row.entry for row in ROWS] == [*product(STUDY.worlds, STUDY.methods, STUDY.seeds)], HINT
    assert {len(STUDY.candidates(method)) for method in STUDY.tune} == {3}
    assert {*choices("mechanism")} - {"custom"} <= STUDY.methods.keys()


def test_the_slow_holders_devices_are_three_times_slower():
    logs = np.log(pd.read_csv(SUITE.with_name("slow_devices.csv"), comment="#", index_col=0))
    ratios = np.exp(logs[:30].mean() - logs[30:].mean())
    assert ratios.tolist() == pytest.approx([3, 1 / 3], rel=0.01)


@slow
def test_no_row_is_of_other_settings_than_todays():
    assert not suite.stale_cells(STUDY, ROWS), HINT


def agrees(again, shipped):
    """Another processor rounds differently. That moves accuracy a little, and in single rounds
    more. It moves the clock only if it turns a close choice of seats."""

    def gaps(key):
        return np.abs([a - b for a, b in zip(again.curves[key], shipped.curves[key], strict=False)])

    is_close = gaps("clock_seconds").max() < 0.02 and gaps("accuracy").mean() < 0.01
    return again.data == shipped.data and is_close


def replays(tmp_path, world, method, **changes):
    """Of three seeds one must agree, as a change to the code shows in all and rounding in few."""
    launcher, given = Launcher(tmp_path, [], False, print), {"dataset.path": FASHION} | changes
    shipped = [row for row in ROWS if row.entry[:2] == (world, method)]
    for row in shipped[:3]:
        part = STUDY.only([world], [method]).changed(seeds=[row.seed])
        (again,) = suite.replay(part, [row], given, launcher)
        if again.curves["accuracy"] and agrees(again, row):
            return True
    return False


@needs_data
@pytest.mark.parametrize("method", sorted(STUDY.methods.keys() - {"coverage", "ttc_evidence"}))
def test_the_first_rounds_of_each_method_replay(tmp_path, method):
    assert replays(tmp_path, "attacked", method, rounds=3), HINT


@needs_data
@pytest.mark.parametrize("world", STUDY.worlds)
def test_a_whole_run_in_each_world_replays(tmp_path, world):
    assert replays(tmp_path, world, "random"), HINT


@needs_data
def test_the_replay_notices_a_change(tmp_path):
    assert not replays(tmp_path, "attacked", "random", rounds=3, **{"training.learning_rate": 0.07})


def test_the_shipped_leaderboard_needs_no_data(tmp_path, capsys):
    assert main(["bench", f"out={tmp_path}", "--worlds", "skewed"]) == 0
    assert "ttc_timed" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "leaderboard/leaderboard.csv")
    assert {*table.method} == {*STUDY.methods}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["mechanism=oort", "clients=10"], "clients is fixed in the suite"),
        (["dataset.train_size=10"], "dataset.train_size is fixed"),
        (["stop.seconds=5,9"], "stop.seconds is fixed"),
        (["mechanism=oort,fedcs"], "bench ranks one method"),
        (["mechanism=oort", "name=oort"], "choose another name="),
        (["name=Mine"], "names no method"),
        (["mechanism=ort"], "unknown mechanism 'ort'"),
    ],
)
def test_what_would_not_be_comparable_is_refused(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        run_bench(*overrides, out=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.fixture
def small(tmp_path, monkeypatch):
    """A suite on the digits, and the file that its rows are shipped in."""
    base = SMALL | {"model": "mlp", "mechanism": "random", "stop.seconds": 1000, "rounds": 2}
    study = Study.load(
        {"base": base, "worlds": {"mild": {}}, "methods": {"random": {}}, "seeds": [0]}
        | {"tuning_seeds": [100]}
    )
    file, launcher = tmp_path / "rows.jsonl", Launcher(tmp_path / "update", [], False, print)
    file.touch()
    suite.update(study, study, False, {}, launcher, file)
    monkeypatch.setattr(suite, "SUITE", study)
    monkeypatch.setattr(ranking, "read_rows", lambda: read_rows(file))
    return study, file, launcher


def test_an_update_runs_only_what_is_new_or_outdated(small):
    study, file, launcher = small
    grown = study.changed(methods={"random": {}, "fedcs": {"mechanism": "fedcs"}})
    assert [*suite.stale_cells(grown, read_rows(file))] == [("mild", "fedcs")]
    suite.update(grown, grown, False, {}, launcher, file)
    assert not suite.stale_cells(grown, read_rows(file))
    assert (
        len(suite.stale_cells(grown.changed(worlds={"mild": {"clients": 7}}), read_rows(file))) == 2
    )


def test_a_built_in_method_ties_with_its_own_rows(small, tmp_path):
    board = run_bench("mechanism=random", out=tmp_path)
    assert board.newcomer == "random (yours)"
    assert board.table.query("measure == 'accuracy'").versus.tolist() == [0, 0]
    assert "differs" not in " ".join(board.notes)


def test_a_researchers_own_table_stays_beside_the_leaderboard(small, tmp_path):
    folder = tmp_path / "leaderboard"
    folder.mkdir()
    for name in ("mine.tex", "yours_city.tex", "leaderboard.md"):
        (folder / name).write_text("earlier")
    run_bench("mechanism=random", out=tmp_path)
    assert (folder / "mine.tex").read_text() == "earlier"
    assert not (folder / "yours_city.tex").exists()


def test_other_data_is_refused_and_a_replay_makes_it_fair(small, tmp_path, monkeypatch):
    (row,) = read_rows(small[1])
    other = replace(row, data="other", curves=row.curves | {"accuracy": [1, 1]})
    monkeypatch.setattr(ranking, "read_rows", lambda: [other])
    with pytest.raises(InputError, match="--replay"):
        run_bench("mechanism=random", out=tmp_path)
    assert not (tmp_path / "runs").exists()
    board = run_bench("mechanism=random", replay=True, out=tmp_path)
    assert board.runs.accuracy.nunique() == 1
    assert "0 of 1 run gave the shipped accuracy" in board.notes[-1]


def test_a_name_stays_text_on_the_page(small, tmp_path):
    run_bench(mechanism="random", name="<script>alert(1)</script>", out=tmp_path)
    page = (tmp_path / "leaderboard/leaderboard.md").read_text()
    assert "<" not in page
    assert "&lt;script&gt;" in page


def test_listed_values_are_tuned(small, tmp_path):
    board = run_bench("training.learning_rate=1e-9,0.01", "name=Mine", out=tmp_path)
    mine = board.runs.set_index("method").loc["Mine"]
    assert (mine.settings_tried, mine.setting) == (2, "training.learning_rate=0.01")
