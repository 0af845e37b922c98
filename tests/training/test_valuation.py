"""Several measures on the same updates, and what a measure is told and remembers."""

import pandas as pd
import pytest
import torch

import scopefl
from scopefl import InputError
from tests.small import assert_same_run, play

FAST = {"model": "mlp", "clients": 8, "servers": 2, "capacity": 4, "mechanism": "ttc"}


def vandal(group):
    """Spoil all that a measure is given."""
    for update in group.updates.values():
        for tensor in update.values():
            tensor.mul_(torch.randn(()))
    group.sizes.clear()
    return dict.fromkeys(group.clients, float("nan"))


def diary(group):
    group.memory["calls"] = group.memory.get("calls", 0) + 1
    return dict.fromkeys(
        group.clients, 100 * group.server + 10 * group.round + group.memory["calls"]
    )


def second_diary(group):
    return diary(group)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"contribution": "none"},
        {"mechanism": "ttc_evidence"},
        {"edge_rounds": 2, "aggregation": "median", "aggregation.at": "edge"},
        {"quorum": 5, "late": "keep", "devices": "lognormal", "compression": "topk"},
        {"topology": "flat", "topology.neighbours": 1},
    ],
    ids=str,
)
def test_further_measures_steer_nothing(tmp_path, settings):
    further = [vandal, "evidence", "learning_quality", "banzhaf"]
    plain = play(tmp_path, **FAST | settings)
    measured = play(tmp_path, **FAST | settings, also_measure=further)
    pd.testing.assert_frame_equal(
        measured.clients[plain.clients.columns], plain.clients, check_exact=True
    )
    columns = plain.rounds.columns.drop("seconds")
    pd.testing.assert_frame_equal(measured.rounds[columns], plain.rounds[columns], check_exact=True)
    assert measured.clients.contribution_vandal.isna().all()
    delivered = measured.clients.query("status == 'delivered'")
    assert delivered.contribution_banzhaf.notna().all()


@pytest.mark.parametrize("name", ["shapley", "evidence", "leave_one_out", "influence", "cgsv"])
def test_a_further_measure_gives_what_it_gives_as_the_runs_own(tmp_path, name):
    run = play(tmp_path, **FAST, contribution=name, also_measure=[vandal, name])
    assert run.clients.contribution.notna().any()
    assert run.clients[f"contribution_{name}"].equals(run.clients.contribution)
    assert list(run.rounds[f"coalitions_{name}"]) == list(run.rounds.coalitions)


def test_coalitions_are_counted_as_if_no_cache_were_shared(tmp_path):
    run = play(tmp_path, "also_measure=[leave_one_out,banzhaf,cgsv,learning_quality]", **FAST)
    counts = run.rounds.filter(like="coalitions").drop_duplicates()
    assert counts.to_dict("records") == [
        {
            "coalitions": 2 * 2**4,
            "coalitions_leave_one_out": 2 * 5,
            "coalitions_banzhaf": 2 * 2**4,
            "coalitions_cgsv": 0,
            "coalitions_learning_quality": 2,
        }
    ]


def test_further_measures_take_the_options_that_they_name(tmp_path):
    settings = FAST | {"servers": 1, "capacity": 8, "rounds": 1, "contribution": "cgsv"}
    run = play(tmp_path, "contribution.budget=40", "also_measure=[banzhaf,gtg_shapley]", **settings)
    assert 30 < run.rounds.coalitions_banzhaf[0] <= 40
    assert 10 < run.rounds.coalitions_gtg_shapley[0] <= 40


def test_each_measure_has_a_memory_at_each_server_that_survives_a_resume(tmp_path):
    given = {"contribution": diary, "also_measure": [second_diary, "evidence"]}
    whole = play(tmp_path, **FAST | given | {"executor.workers": 2})
    rows = whole.clients
    assert list(rows.contribution) == list(100 * rows.server + 11 * rows["round"])
    assert rows.contribution_second_diary.equals(rows.contribution)
    start = play(tmp_path, **FAST | given | {"rounds": 1})
    assert_same_run(scopefl.resume(start.folder, rounds=3, **given), whole)


def test_a_users_file_gives_its_functions_name_to_the_column(tmp_path):
    file = tmp_path / "my.py"
    file.write_text("def by_size(group):\n    return dict(group.sizes)\n")
    run = play(tmp_path, f"also_measure=[{file}:by_size]", **FAST, rounds=1)
    assert list(run.clients.contribution_by_size) == list(run.clients.samples)
    file.write_text("def by_size(group):\n    return dict.fromkeys(group.clients, 1)\n")
    with pytest.raises(InputError, match="code has changed"):
        scopefl.resume(run.folder, rounds=2)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["also_measure=[shaply]"], "also_measure=shaply is not known; give banzhaf"),
        (["also_measure=[cgsv,cgsv]"], "each measure once"),
        (["also_measure=[my.py:se]"], "cannot name a new column"),
        (["also_measure=[none]"], "measures nothing"),
        (["also_measure=[3]"], "takes names and functions"),
        (["also_measure=[cgsv]", "contribution.budget=9"], "unknown key"),
        (["also_measure=shapley", "contribution=cgsv", "capacity=12", "clients=30"], "2\\^12"),
    ],
)
def test_bad_measures_are_refused_before_any_work(tmp_path, overrides, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, *overrides)
    assert not any(tmp_path.iterdir())
