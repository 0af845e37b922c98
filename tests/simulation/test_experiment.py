"""A run that is stepped from outside gives the rows of scopefl.run."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from gymnasium.utils.env_checker import check_env
from sklearn.datasets import load_digits

import scopefl
from scopefl import InputError
from scopefl.rl import SelectionEnv
from tests.small import SMALL, play, slow

QUICK = SMALL | {"model": "mlp"}


def stepped(experiment, choose=lambda context: None, **seeds):
    context, done = experiment.reset(**seeds), False
    while not done:
        context, _, done = experiment.step(choose(context))
    return experiment.rounds.drop(columns="seconds")


def assert_same_rows(experiment, run):
    for ours, stored in ((experiment.rounds, run.rounds), (experiment.clients, run.clients)):
        assert list(ours) == list(stored)
        numbers = stored.drop(columns="seconds", errors="ignore").select_dtypes(["number", bool])
        pd.testing.assert_frame_equal(ours[list(numbers)].astype(float), numbers.astype(float))
    assert list(experiment.clients.status) == list(run.clients.status)


@pytest.mark.parametrize(
    "features",
    [
        "mechanism=ttc",
        "mechanism=power_of_choice devices=lognormal quorum=2 late=keep",
        "mechanism=auction costs=lasting strategy=learner strategy.practice=5",
        "mechanism=oort algorithm=scaffold test_every=2 stop.accuracy=0.01",
    ],
)
def test_the_configured_mechanism_gives_the_rows_of_a_run(tmp_path, features):
    experiment = scopefl.Experiment(*features.split(), **QUICK)
    stepped(experiment, seed=1)
    stepped(experiment, seed=2, method_seed=7)
    run = play(tmp_path, *features.split(), model="mlp", seed=2, method_seed=7)
    assert_same_rows(experiment, run)


def remembering(context):
    counts = context.memory.setdefault("counts", np.zeros(len(context.sizes)))
    order = context.draw(context.probe(range(len(counts))) / (1 + counts))
    counts[order[:6]] += 1
    context.log("count", counts)
    return order


def test_a_loop_gives_the_rows_of_the_same_code_as_a_selector(tmp_path):
    experiment = scopefl.Experiment(**QUICK)
    stepped(experiment, remembering)
    run = play(
        tmp_path,
        model="mlp",
        mechanism=lambda market, context: context.seat(market, remembering(context)),
    )
    assert_same_rows(experiment, run)


def test_a_choice_is_a_list_or_a_dict_and_a_wrong_one_loses_nothing():
    experiment = scopefl.Experiment(**QUICK)
    with pytest.raises(InputError, match="reset"):
        experiment.step()
    experiment.reset()
    for wrong, message in (([8], "0 to 7"), ({0: 0, 1: 0, 2: 0}, "infeasible"), ("ab", "not one")):
        with pytest.raises(InputError, match=message):
            experiment.step(wrong)
    experiment.step([3, 7])
    experiment.step({5: 2})
    _, row, done = experiment.step([])
    selected = experiment.clients.dropna(subset="server")
    assert selected[["round", "client"]].values.tolist() == [[1, 3], [1, 7], [2, 5]]
    assert (selected.server.iloc[-1], row["matched"], done) == (2, 0, True)
    with pytest.raises(InputError, match="over"):
        experiment.step()


def test_the_method_seed_varies_the_selection_and_not_the_world():
    experiment = scopefl.Experiment("mechanism=random", "devices=lognormal", **QUICK)
    first, second = (experiment.reset(seed=3, method_seed=each) for each in (1, 2))
    for name in ("sizes", "offers", "asks", "seconds", "validation_accuracy"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    once, again, other = (stepped(experiment, seed=3, method_seed=each) for each in (1, 1, 2))
    assert once.equals(again)
    assert not once.mean_latency_ms.equals(other.mean_latency_ms)


def test_the_context_has_the_totals_so_far():
    experiment = scopefl.Experiment("mechanism=random", **QUICK)
    context = experiment.reset()
    assert (context.clock, context.joules, context.spent) == (0, 0, 0)
    assert 0 < context.validation_accuracy < 0.4
    experiment.step()
    context, row, _ = experiment.step()
    assert context.validation_accuracy == row["validation_accuracy"]
    assert context.clock == row["clock_seconds"]
    assert context.joules == pytest.approx(experiment.clients.joules.sum())
    assert context.spent == experiment.clients.reward.sum()


def test_it_reads_once_writes_nothing_and_leaves_torch_alone(tmp_path, monkeypatch, messages):
    monkeypatch.chdir(tmp_path)
    reads = []

    def digits():
        reads.append(1)
        return load_digits(as_frame=True).frame

    torch.manual_seed(0)
    state = torch.get_rng_state()
    experiment = scopefl.Experiment("dataset.label=target", dataset=digits, **QUICK)
    for seed in (0, 1):
        stepped(experiment, seed=seed)
    assert (len(reads), list(tmp_path.iterdir())) == (1, [])
    assert torch.get_rng_state().equal(state)
    assert len(messages) == len(set(messages))


def test_data_that_follows_the_seed_is_read_again(tmp_path):
    def noise():
        return torch.utils.data.TensorDataset(torch.randn(700, 4), torch.randint(2, (700,)))

    experiment = scopefl.Experiment("mechanism=random", dataset=noise, **QUICK)
    stepped(experiment, seed=1)
    assert_same_rows(
        experiment, play(tmp_path, "mechanism=random", dataset=noise, model="mlp", seed=1)
    )


@pytest.mark.parametrize("setting", ["chain=trustchain", "out=here", "tracker=tensorboard"])
def test_what_needs_a_folder_is_refused(setting):
    with pytest.raises(InputError, match=r"use scopefl\.run"):
        scopefl.Experiment(setting)


@pytest.mark.filterwarnings("ignore:.*render modes")
def test_the_environment_passes_gymnasiums_check():
    check_env(SelectionEnv("contribution=none", "availability.offline=0.2", **QUICK))


def test_the_environment_selects_by_priority_and_rewards_the_gain_within_the_time():
    settings = QUICK | {"capacity": 1, "rounds": 50, "stop.seconds": 20}
    environment = SelectionEnv("mechanism=random", **settings)
    observation, _ = environment.reset(seed=4)
    total, done = 0, False
    while not done:
        _, reward, done, _, _ = environment.step(np.linspace(-1, 1, 8))
        total += reward
    rounds, clients = environment.experiment.rounds, environment.experiment.clients
    assert set(clients.dropna(subset="server").client) == {5, 6, 7}
    assert total == pytest.approx(rounds.validation_accuracy.iloc[-2] - observation[0, -1])


@slow
def test_the_example_learns_and_compares():
    example = Path(__file__).parents[2] / "examples/learn_selection.py"
    command = [sys.executable, example, "--steps=2", "--seeds=2"]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert all(f"\n{name} " in output for name in ("learnt", "random", "fedcs"))
