from types import SimpleNamespace

import numpy as np
import pytest
import torch

import scopefl
from scopefl import InputError
from scopefl.chain.verify import verify_run
from scopefl.methods.behaviours.free_riders import free_riders
from scopefl.methods.behaviours.label_flip import label_flip
from scopefl.methods.behaviours.lazy import lazy
from scopefl.methods.behaviours.noise_riders import noise_riders
from scopefl.methods.behaviours.replay_riders import replay_riders
from scopefl.methods.behaviours.sign_flip import sign_flip
from scopefl.methods.measures import _signals, evidence
from scopefl.methods.measures.cgsv import cgsv
from scopefl.methods.measures.evidence import Deviations, honest_range
from scopefl.methods.measures.interface import Group, Review
from tests.networks import with_batch_norm
from tests.small import assert_same_run, play, slow

SETTINGS = {"mechanism": "ttc_evidence", "training.epochs": 2, "dataset.validation_size": 200}


def boosts(turn):
    return {name: 1e4 * tensor for name, tensor in turn.train().items()}


def copies(turn):
    return next(iter(turn.accomplices().values()))


def fails_once(turn):
    return free_riders(turn) if turn.round == 1 else turn.train()


def mixed(*behaviours, fraction):
    return {"name": "mixed", "function": list(behaviours), "fraction": fraction}


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    bad = free_riders, noise_riders, replay_riders, sign_flip, boosts
    crowd = {"clients": 20, "servers": 4, "capacity": 5, "dataset.train_size": 1000}
    scenario = mixed(*bad, fraction=0.25)
    return play(tmp_path_factory.mktemp("run"), **SETTINGS, **crowd, scenario=scenario).clients


def test_honest_clients_are_paid_in_every_round(rows):
    honest = rows[rows.behaviour == "honest"]
    assert (honest.status == "delivered").all()
    assert (honest.reward > 0).all()


@pytest.mark.parametrize(
    ("behaviour", "first", "reason"),
    [
        ("free_riders", 1, "no training"),
        ("noise_riders", 1, "no training"),
        ("replay_riders", 1, "no training"),
        ("sign_flip", 1, "against training"),
        ("boosts", 1, "too long"),
    ],
)
def test_cheats_are_unpaid_at_once_and_told_why(rows, behaviour, first, reason):
    theirs = rows[(rows.behaviour == behaviour) & (rows["round"] >= first)]
    assert len(theirs) == 4 - first
    assert (theirs.status == "rejected").all()
    assert not theirs.reward.any()
    assert theirs.reason.str.contains(reason).all()


def test_a_rejected_update_leaves_the_model_as_if_it_had_not_come(tmp_path):
    settings = {"mechanism": "random", "rounds": 1, "capacity": 3, "model": with_batch_norm}
    judged = play(tmp_path, **settings, scenario="noise_riders", contribution="evidence")
    absent = play(tmp_path, **settings, scenario="dropouts")
    assert ((judged.clients.status == "rejected") == (absent.clients.status == "absent")).all()
    assert judged.rounds.loss[0] == pytest.approx(absent.rounds.loss[0], rel=1e-5)


@slow
def test_copies_at_other_servers_are_unpaid_on_chain_and_a_resume_changes_nothing(tmp_path):
    settings = SETTINGS | {"scenario": mixed(copies, fraction=0.25), "servers": 8, "capacity": 1}
    whole = play(tmp_path, **settings, rounds=2)
    copiers = whole.clients[whole.clients.behaviour == "copies"]
    assert copiers.reason.str.contains("adds nothing").all()
    first = play(tmp_path, **settings, rounds=1, chain="embedded")
    resumed = scopefl.resume(first.folder, rounds=2, scenario=settings["scenario"])
    verify_run(resumed.folder)
    assert_same_run(whole, resumed, ignore=("seconds", "gas"))


def test_a_rejected_client_that_works_again_is_seated_and_accepted(tmp_path):
    scenario = mixed(fails_once, fraction=0.125)
    settings = SETTINGS | {"servers": 1, "capacity": 7, "rounds": 8, "model": with_batch_norm}
    rows = play(tmp_path, **settings, scenario=scenario).clients.query("behaviour != 'honest'")
    assert rows.status.tolist()[:2] == ["rejected", "unmatched"]
    assert "delivered" in rows.status.tolist()


def test_a_round_of_nothing_but_empty_updates_pays_nobody(tmp_path, messages):
    run = play(tmp_path, **SETTINGS, rounds=2, scenario=mixed(free_riders, fraction=1))
    assert "no update reached the model" in messages[-1]
    assert not run.clients.reward.any()
    assert run.rounds.loss.nunique() == 1


def test_a_lazy_client_is_caught_by_the_rank_of_its_update(tmp_path):
    settings = {"model": "mlp", "training.optimizer": "sgd", "capacity": 3, "rounds": 1}
    run = play(tmp_path, **SETTINGS | settings, scenario=mixed(lazy, fraction=0.125))
    rejected = run.clients.query("status == 'rejected'")
    assert rejected.behaviour.tolist() == ["lazy"]
    assert "fewer examples" in rejected.reason.item()


def test_flipped_labels_are_caught(tmp_path):
    crowd = {"clients": 16, "servers": 4, "capacity": 4, "dataset.train_size": 1000, "model": "mlp"}
    rows = play(tmp_path, **SETTINGS, **crowd, scenario=mixed(label_flip, fraction=0.125)).clients
    last = rows.query("round == 3")
    assert ((last.status == "rejected") == (last.behaviour == "label_flip")).all()


def test_two_clients_are_too_few_to_judge_and_the_run_says_so(tmp_path, caplog):
    run = play(tmp_path, **SETTINGS, clients=2, rounds=1, scenario=mixed(sign_flip, fraction=0.5))
    assert (run.clients.status == "delivered").all()
    assert "evidence abstains" in caplog.text


@pytest.mark.parametrize("clients", [4, 12, 100])
def test_honest_signals_fall_outside_the_range_about_as_rarely_as_asked(clients):
    rng, names = np.random.default_rng(0), np.arange(clients)
    draws = rng.normal(size=(3000 // clients, clients))
    draws -= np.median(draws, axis=1, keepdims=True)
    below = [each < -honest_range(Deviations(each, names, clients), 1, 0.005) for each in draws]
    assert np.mean(below) < 0.015


def test_cheats_beyond_a_gap_do_not_widen_the_range():
    honest = np.random.default_rng(0).normal(size=70)
    alone = honest_range(Deviations(honest, np.arange(70), 70), 1, 0.001)
    assert alone == pytest.approx(3.2, abs=0.7)
    assert (
        honest_range(Deviations(np.r_[honest, [-6] * 30], np.arange(100), 100), 1, 0.001)
        < 1.3 * alone
    )


def test_what_is_left_outside_a_span_equals_least_squares():
    rows = np.random.default_rng(0).normal(size=(7, 20))
    found = _signals._residuals(rows @ rows.T, np.array([[2, 3], [4, 6]]), np.array([[5], [2]]))
    for row, spans in enumerate([([2, 3], [2, 3, 5]), ([4, 6], [4, 6, 2])]):
        expected = [np.linalg.lstsq(rows[span].T, rows[row])[1][0] for span in spans]
        assert [each[row] for each in found] == pytest.approx(expected, rel=1e-4)


def test_the_archive_gives_up_a_clients_last_update_last(monkeypatch):
    monkeypatch.setattr(_signals, "_KEPT_UPDATES", 3)
    row, memory = torch.ones(100), {}
    review = Review({}, {0: row, 1: row}, {}, row, None, None, None, None, memory)
    for accepted in ([0, 1], [1], [1], [1]):
        _signals.archive(review, accepted)
    assert memory["archive"][1] == [0, 1, 1]


def test_an_aggregator_at_the_edge_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"use aggregation\.at=top"):
        play(tmp_path, "contribution=evidence", "aggregation=median", "aggregation.at=edge")


def test_cgsv_on_an_example_worked_by_hand():
    # The directions (1, 0) and (0, 1) at sizes 3 and 4 average to the direction (0.6, 0.8).
    steps = {0: [9.0, 0.0], 1: [0.0, 0.1], 2: [0.0, 0.0]}
    updates = {c: {"w": torch.tensor(step), "mean": torch.ones(1)} for c, step in steps.items()}
    group = Group(updates, {0: 3, 1: 4, 2: 5}, 0, {}, None, None, None, {}, parameters=("w",))
    np.testing.assert_allclose(list(cgsv(group).values()), [0.6, 0.8, 0])


def test_a_client_with_a_clean_record_may_stray_once_but_not_twice_or_far(monkeypatch):
    rng, memory = np.random.default_rng(0), {}
    monkeypatch.setattr(evidence, "archive", lambda *_: None)

    def rejected(**shortfalls):
        found = {name: rng.normal(0.5, 0.01, 20) for name in evidence._TESTS}
        for client, shortfall in enumerate(shortfalls.values()):
            found["focus"][client] -= shortfall
        monkeypatch.setattr(evidence, "signals", lambda *_: found)
        notes = {client: {"length": 1} for client in range(20)}
        review = SimpleNamespace(notes=notes, updates=notes, memory=memory, round=1)
        return sorted(evidence._rejections(review, 0.0005))

    # The bound is log(1.6) = 0.47, and the lenient one 0.75.
    assert rejected(new=0.6) == [0]
    assert rejected() == []
    assert rejected(near=0.6, far=0.9) == [1]
    assert rejected(again=0.6) == [0]


def test_a_trigger_that_is_faint_in_each_channel_stands_out_at_its_position():
    filters, dense = torch.ones(8, 1, 3, 3), torch.ones(4, 8, 49)
    dense[:, :, 48] = 1.2
    change, labels = torch.eye(2), torch.arange(2)
    notes = _signals.describe([filters, torch.ones(8), dense.flatten(1)], change, labels)
    expected = torch.tensor([1.0] * 48 + [1.2]).double() * 32**0.5
    torch.testing.assert_close(notes["positions"], expected)
    assert len(_signals.describe([dense.flatten(1)], change, labels)["positions"]) == 1
