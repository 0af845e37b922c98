"""Edge rounds, the flat topology, deadlines and absences, in whole runs."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from scopefl.cli.main import main
from tests.small import assert_same_run, play, slow, world

RATE = 0.5
GROUPS = [[0, 1], [2, 3], [4, 5]]
# One step on all of a client's data, so that plain PyTorch can follow without sharing any seed.
PLAIN = {
    "model": lambda shape, classes: torch.nn.Sequential(
        torch.nn.Flatten(), torch.nn.Linear(64, 10)
    ),
    "mechanism": lambda market: {c: s for s, group in enumerate(GROUPS) for c in group},
    "training": {"optimizer": "sgd", "learning_rate": RATE, "batch_size": 999},
}


def flat(weights):
    return torch.cat([weights["1.weight"].flatten(), weights["1.bias"]])


def mean(models, sizes):
    return sum(size * model for model, size in zip(models, sizes, strict=True)) / sum(sizes)


def edge_round(setup, group, model, anchor=0, pull=0):
    trained = []
    for client in group:
        examples, w = setup.data.train[setup.shares[client]], model.clone().requires_grad_()
        logits = setup.data.standardise(examples).flatten(1) @ w[:640].view(10, 64).T + w[640:]
        loss = torch.nn.functional.cross_entropy(logits, torch.tensor(examples.labels))
        (loss + pull / 2 * (w - anchor).square().sum()).backward()
        trained.append(model - RATE * w.grad)
    return mean(trained, [setup.size(client) for client in group])


@pytest.mark.parametrize("pull", [0, 0.7])
def test_edge_rounds_are_hierfavg_with_any_pull_towards_the_global_model(tmp_path, pull):
    settings = PLAIN | {"training.proximal": pull}
    setup, run = world(**settings).setup, play(tmp_path, **settings, edge_rounds=3, rounds=2)
    model = flat(setup.model.state_dict())
    for _ in range(2):
        servers = [model] * 3
        for _ in range(3):
            servers = [
                edge_round(setup, *pair, model, pull) for pair in zip(GROUPS, servers, strict=True)
            ]
        model = mean(servers, [sum(map(setup.size, group)) for group in GROUPS])
    torch.testing.assert_close(flat(load_file(run.folder / "model.safetensors")), model)


def test_values_over_edge_rounds_sum_to_the_servers_gain(tmp_path):
    run = play(tmp_path, servers=1, capacity=3, edge_rounds=3)
    gains = run.clients.groupby("round").contribution.sum().to_numpy()[1:]
    assert gains == pytest.approx(np.diff(run.rounds.validation_accuracy))


def test_a_flat_run_averages_with_and_pulls_towards_its_neighbours(tmp_path):
    settings = PLAIN | {"topology": "flat", "topology.neighbours": 1, "training.proximal": 0.7}
    built, run = world(**settings), play(tmp_path, **settings)
    setup, neighbours = built.setup, built.clock.route.neighbours
    assert sorted(map(len, neighbours)) == [1, 1, 2]
    models, sizes = [flat(setup.model.state_dict())] * 3, [sum(map(setup.size, g)) for g in GROUPS]
    for _ in range(3):
        anchors = [sum(models[o] for o in others) / len(others) for others in neighbours]
        trained = [edge_round(setup, GROUPS[s], models[s], anchors[s], 0.7) for s in range(3)]
        circles = [[s, *others] for s, others in enumerate(neighbours)]
        models = [mean([trained[s] for s in c], [sizes[s] for s in c]) for c in circles]
    torch.testing.assert_close(flat(load_file(run.folder / "model.safetensors")), sum(models) / 3)
    assert run.rounds.spread.max() > 0


@slow
@pytest.mark.parametrize("mechanism", ["ttc", "ttc_robust"])
def test_a_complete_graph_equals_two_tiers(tmp_path, mechanism):
    settings = {"mechanism": mechanism, "edge_rounds": 2, "training.proximal": 0.1}
    complete, tiers = (play(tmp_path, topology=t, **settings) for t in ("flat", "two_tier"))
    models = [load_file(run.folder / "model.safetensors") for run in (complete, tiers)]
    torch.testing.assert_close(*models, rtol=0, atol=0)
    assert complete.clients.reward.equals(tiers.clients.reward)
    assert (complete.rounds.spread == 0).all()


def test_late_and_offline_clients_are_marked_and_unpaid_on_chain(tmp_path):
    there = {"offline": 0.2, "join": {"fraction": 0.25, "round": 3}}
    run = play(tmp_path, devices="lognormal", deadline=3.5, availability=there, chain="embedded")
    rows = run.clients
    assert {"late", "offline", "delivered"} <= set(rows.status)
    assert (rows.status == "late").equals(rows.needed_seconds > 3.5)
    assert rows.reward[rows.status != "delivered"].sum() == 0
    assert rows.server[rows.status == "offline"].isna().all()
    absent = rows.query("round < 3").groupby("client").status.agg(lambda s: (s == "offline").all())
    assert absent.sum() >= 2
    waits = rows.groupby("round").needed_seconds.max().clip(upper=3.5)
    assert run.rounds.clock_seconds.to_numpy() == pytest.approx(waits.cumsum())
    assert main(["verify", str(run.folder)]) == 0


@pytest.mark.parametrize("name", ["oort", "power_of_choice", "fedcs", "greedyfed", "balanced"])
def test_baselines_fill_the_seats_with_those_who_are_there(tmp_path, name):
    run = play(tmp_path, "availability.offline=0.4", mechanism=name, devices="lognormal")
    online = (run.clients.status != "offline").groupby(run.clients["round"]).sum()
    assert run.rounds.matched.tolist() == online.clip(upper=6).tolist()


@slow
def test_ttc_timed_seats_alike_on_chain_and_under_any_measure(tmp_path):
    settings = {"mechanism": "ttc_timed", "devices": "lognormal", "availability.offline": 0.2}
    on, off = (play(tmp_path, chain=chain, **settings) for chain in ("embedded", "none"))
    assert_same_run(on, off, ignore=("seconds", "gas"))
    assert main(["verify", str(on.folder)]) == 0
    unmeasured = play(tmp_path, contribution="none", **settings)
    columns = ["accuracy", "clock_seconds"]
    assert unmeasured.rounds[columns].equals(on.rounds[columns])
