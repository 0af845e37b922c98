"""The shipped rows are today's, and a newcomer is ranked against them."""

import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from experiments.leaderboard import phones

from scopefl import InputError, load_run
from scopefl.cli.main import main
from scopefl.study import SUITE, Study, load_leaderboard, run_bench
from scopefl.study.bench import ranking, suite
from scopefl.study.bench.bounds import BOUNDS
from scopefl.study.bench.rows import read_rows
from scopefl.study.launching import Launcher
from tests.small import SMALL, slow

FASHION = os.environ.get("SCOPEFL_TEST_FASHION_MNIST")
OTHER_DATA = os.environ.get("SCOPEFL_TEST_DATA")
needs_data = pytest.mark.skipif(not (FASHION and OTHER_DATA), reason="the datasets are not set")
STUDY, ROWS = Study.load(SUITE), read_rows()
HINT = "run `scopefl bench --update`, with --methods for those whose code has changed"


def test_every_method_has_its_rows_and_the_tuned_ones_tried_as_many():
    planned = {
        (world, method, seed)
        for method in (*STUDY.methods, *BOUNDS)
        for world in suite.study_of(STUDY, method, ROWS).worlds
        for seed in STUDY.seeds
    }
    assert {row.entry for row in ROWS} == planned, HINT
    assert {row.tried for row in ROWS if row.method != "random"} == {3}


def test_in_every_world_the_floor_is_ten_points_below_the_best_and_the_ceiling_above_it():
    means = load_leaderboard().runs.groupby(["method", "world"]).accuracy.mean().unstack()
    best = means.drop(index=list(BOUNDS)).max()
    assert (best - means.loc["server only"] >= 10).all()
    assert (means.loc["pooled"] > best).all()


def test_the_phones_are_those_of_their_seed_and_like_the_published_ones():
    for name, text in phones.files().items():
        assert SUITE.with_name(name).read_text("utf-8") == text
    spells = phones.spells(np.random.default_rng(1), seconds=100_000)
    lengths = spells.end - spells.start
    assert lengths.median() == pytest.approx(180, rel=0.1)
    assert lengths.groupby(spells.device).sum().median() / 100_000 == pytest.approx(0.055, rel=0.2)


def test_the_slow_holders_devices_are_three_times_slower():
    logs = np.log(pd.read_csv(SUITE.with_name("slow_devices.csv"), comment="#", index_col=0))
    ratios = np.exp(logs[:30].mean() - logs[30:].mean())
    assert ratios.tolist() == pytest.approx([3, 1 / 3], rel=0.01)


def stale_cells(whole, rows):
    parts = (suite.study_of(whole, method, rows) for method in (*whole.methods, *BOUNDS))
    return [cell for part in parts for cell in suite.stale_cells(part, rows)]


@slow
def test_no_row_is_of_other_settings_than_todays():
    assert not stale_cells(STUDY, ROWS), HINT


def agrees(again, shipped):
    """Another processor rounds differently. That moves accuracy a little, and in single rounds
    more. It moves the clock only if it turns a close choice of seats."""

    def gaps(key):
        return np.abs([a - b for a, b in zip(again.curves[key], shipped.curves[key], strict=False)])

    is_close = gaps("clock_seconds").max() < 0.02 and gaps("accuracy").mean() < 0.01
    return again.data == shipped.data and is_close


def replays(tmp_path, world, method, **changes):
    """Of three seeds one must agree, as a change to the code shows in all and rounding in few."""
    launcher = Launcher(tmp_path, [], False, print)
    given = {"dataset.path": Path(OTHER_DATA if world == "writers" else FASHION)} | changes
    shipped = [row for row in ROWS if row.entry[:2] == (world, method)]
    for row in shipped[:3]:
        part = suite.with_recipes(STUDY, ROWS).changed(seeds=[row.seed])
        (again,) = suite.replay(part, [row], given, launcher)
        if again.curves["accuracy"] and agrees(again, row):
            return True
    return False


@needs_data
@pytest.mark.parametrize("method", STUDY.methods)
def test_the_first_rounds_of_each_method_replay(tmp_path, method):
    worlds = suite.study_of(STUDY, method, ROWS).worlds
    assert replays(tmp_path, "attacked" if "attacked" in worlds else "mild", method, rounds=3), HINT


@needs_data
@pytest.mark.parametrize("world", STUDY.worlds)
def test_a_whole_run_in_each_world_replays(tmp_path, world):
    assert replays(tmp_path, world, "random"), HINT


@needs_data
def test_the_replay_notices_a_change(tmp_path):
    assert not replays(tmp_path, "attacked", "random", rounds=3, **{"training.learning_rate": 0.07})


def test_the_shipped_leaderboard_needs_no_data(tmp_path, capsys):
    assert main(["bench", f"out={tmp_path}", "--worlds", "skewed"]) == 0
    assert "server only" in capsys.readouterr().out
    table = pd.read_csv(tmp_path / "leaderboard/leaderboard.csv")
    assert {*table.method} == {row.method for row in ROWS if row.world == "skewed"}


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
    suite.update(study, {}, launcher, file, methods=["random"])
    monkeypatch.setattr(suite, "SUITE", study)
    monkeypatch.setattr(ranking, "read_rows", lambda: read_rows(file))
    return study, file, launcher


def test_an_update_runs_only_what_is_new_or_outdated(small):
    study, file, launcher = small
    grown = study.changed(methods={"random": {}, "fedcs": {"mechanism": "fedcs"}})
    assert [method for _, method in stale_cells(grown, read_rows(file))] == ["fedcs", *BOUNDS]
    suite.update(grown, {}, launcher, file)
    assert not stale_cells(grown, read_rows(file))
    changed = grown.changed(worlds={"mild": {"clients": 7}})
    assert [method for _, method in stale_cells(changed, read_rows(file))] == [*grown.methods]


def test_a_newcomer_gets_the_recipe_that_was_tuned_for_random(small, tmp_path, monkeypatch):
    study, file, launcher = small
    tuned = study.changed(tune={"random": {"training.learning_rate": [1e-9, 0.02]}})
    suite.update(tuned, {}, launcher, file, methods=["random"])
    monkeypatch.setattr(suite, "SUITE", tuned)
    run_bench("mechanism=fedcs", out=tmp_path)
    (run,) = (load_run(each.parent) for each in tmp_path.glob("runs/*/run.json"))
    assert run.config["training"]["learning_rate"] == 0.02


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
