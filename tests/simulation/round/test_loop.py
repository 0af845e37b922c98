import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from benchmarks.baselines.plain import PlainFederation
from safetensors.torch import load_file

import scopefl
from scopefl.cli.main import main
from tests.small import assert_same_run, play, slow, world

METHODS = ["ttc", "da", "ias", "maaim", "random", "ttc_robust"]


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    return {name: play(tmp_path_factory.mktemp(name), mechanism=name) for name in METHODS}


@slow
def test_the_default_run_learns_digits(tmp_path):
    run = scopefl.run("executor.workers=1", chain="none", out=tmp_path)
    assert run.rounds.accuracy.iloc[-1] >= 0.9
    assert (run.rounds.matched == 40).all()
    assert (tmp_path / "summary.png").read_bytes().startswith(b"\x89PNG")


@slow
@pytest.mark.parametrize("fast", [True, False])
@pytest.mark.parametrize("model", ["small_cnn", "deep_cnn"])
def test_a_round_equals_plain_pytorch_within_rounding(tmp_path, model, fast):
    settings = {
        "model": model,
        "training": {"optimizer": "sgd", "learning_rate": 0.02, "momentum": 0.9},
    }
    run = play(tmp_path, rounds=1, fast=fast, **settings)
    plain = PlainFederation(world(**settings).setup)
    accuracy, values = plain.run_round(1, run.clients.groupby("server").client.apply(list), True)

    assert run.rounds.accuracy[0] == pytest.approx(accuracy, abs=0.003)
    assert run.clients.contribution.dropna().to_dict() == pytest.approx(values, abs=0.006)
    for name, tensor in load_file(run.folder / "model.safetensors").items():
        expected = (
            plain.state[name] if tensor.is_floating_point() else plain.state[name].round().long()
        )
        torch.testing.assert_close(tensor, expected, rtol=1e-3, atol=2e-4)


@slow
def test_the_seed_fixes_the_run_and_the_callers_state_is_untouched(tmp_path, runs):
    state, threads = torch.manual_seed(5).get_state(), torch.get_num_threads()
    assert_same_run(play(tmp_path), runs["ttc"])
    assert torch.equal(torch.get_rng_state(), state)
    assert torch.get_num_threads() == threads
    assert not play(tmp_path, seed=1).clients.equals(runs["ttc"].clients)


def test_one_seed_gives_every_method_the_same_world(runs):
    rows = pd.concat(run.clients for run in runs.values())
    assert (rows.groupby("client").samples.nunique() == 1).all()
    assert (rows.groupby(["client", "server"]).latency_ms.nunique() == 1).all()
    assert (
        (rows.groupby(["round", "client", "server"])[["offer", "ask"]].nunique() == 1).all().all()
    )
    first, second = (world(mechanism=name).setup.model for name in ("ias", "random"))
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


def test_methods_have_their_measures_and_properties(runs):
    assert [run.config["contribution"]["name"] for run in runs.values()] == [
        *("shapley", "shapley", "influence", "learning_quality", "none", "shapley")
    ]
    assert all(runs[name].rounds.pareto_efficient.all() for name in ("ttc", "ias", "ttc_robust"))
    assert not any(runs[name].rounds.blocking_pairs.any() for name in ("da", "maaim"))
    assert all(
        (run.rounds.welfare <= run.rounds.optimal_welfare + 1e-9).all() for run in runs.values()
    )
    assert runs["random"].clients.contribution.isna().all()


def test_maaim_seats_the_best_scores(runs):
    rounds = [rows.set_index("client") for _, rows in runs["maaim"].clients.groupby("round")]
    for before, now in itertools.pairwise(rounds):
        assert before.score[now.server.notna()].min() >= before.score[now.server.isna()].max()


def test_rewards_follow_the_scores_of_the_round_before(runs):
    scores = np.ones(8)
    for _, rows in runs["ttc"].clients.groupby("round"):
        seated = rows.dropna(subset="server")
        known = scores[seated.client]
        price = (known / known.mean() * (seated.offer + seated.ask) / 2).to_numpy(float)
        assert seated.reward.tolist() == np.floor(price + 1e-9).tolist()
        assert rows.reward.sum() == seated.reward.sum()
        raw = seated.contribution
        scores[seated.client] = np.round((raw - raw.min()) / (raw.max() - raw.min()), 6)
        assert rows.score.to_numpy() == pytest.approx(scores, abs=2e-6)
        scores = rows.score.to_numpy().copy()


def test_one_groups_values_sum_to_the_gain_in_validation_accuracy(tmp_path):
    run = play(tmp_path, servers=1, capacity=3)
    gains = run.clients.groupby("round").contribution.sum().to_numpy()[1:]
    assert gains == pytest.approx(np.diff(run.rounds.validation_accuracy))


@slow
@pytest.mark.parametrize(
    ("mechanism", "scenario"),
    [("ttc", "honest"), ("da", "dropouts"), ("ias", "strategic"), ("ttc_robust", "label_flip")],
)
def test_the_chain_gives_the_same_run_and_verifies(tmp_path, mechanism, scenario):
    on, off = (
        play(tmp_path, mechanism=mechanism, scenario=scenario, chain=c)
        for c in ("embedded", "none")
    )
    assert_same_run(on, off, ignore=("seconds", "gas"))
    assert (on.rounds.gas > 0).all()
    assert main(["verify", str(on.folder)]) == 0
    off.clients.assign(reward=off.clients.reward + 1).to_csv(on.folder / "clients.csv", index=False)
    assert main(["verify", str(on.folder)]) != 0


@pytest.mark.parametrize("chain", ["none", "embedded"])
def test_spare_seats_and_empty_servers(tmp_path, chain):
    run = play(tmp_path, clients=2, servers=4, capacity=[0, 3, 1, 2], chain=chain, rounds=2)
    assert run.clients.server.isin([1, 2, 3]).all()


def test_a_thousand_clients(tmp_path):
    run = play(tmp_path, "dataset.train_size=1100", clients=1000, servers=20, rounds=1)
    assert (len(run.clients), run.rounds.matched[0], run.clients.samples.min()) == (1000, 40, 1)


def test_large_groups_are_sampled_with_standard_errors(tmp_path):
    run = play(tmp_path, contribution="gtg_shapley", clients=12, servers=1, capacity=12, rounds=1)
    assert (run.clients.contribution_se > 0).all()


def test_stopping_goes_by_validation_accuracy(tmp_path, runs):
    target = runs["ttc"].rounds.validation_accuracy[:2].max()
    early = play(tmp_path, stop={"accuracy": target})
    assert (early.info["stopped_by"], early.rounds.validation_accuracy.iloc[-1]) == (
        "accuracy",
        target,
    )
    idle = play(
        tmp_path, "scenario.fraction=1", "stop.patience=2", scenario="free_riders", rounds=9
    )
    assert (idle.info["stopped_by"], len(idle.rounds)) == ("patience", 3)


@pytest.mark.parametrize("scenario", ["honest", "dropouts"])
def test_a_server_that_keeps_no_update_sends_the_same_mean(tmp_path, scenario):
    def unmeasured(group):
        return dict.fromkeys(group.clients)

    runs = (play(tmp_path, scenario=scenario, contribution=c) for c in ("none", unmeasured))
    assert_same_run(*runs)
