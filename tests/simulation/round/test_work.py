"""The clock charges the examples that were really processed. Each of the six clients has 50."""

import copy
from itertools import islice

import pytest
import torch
from torch.nn.functional import cross_entropy

import scopefl
from tests.small import assert_same_run, play

# A forward pass takes a second and a joule, and nothing else takes any energy.
COUNTED = {
    "clients": 6,
    "rounds": 1,
    "model": "mlp",
    "partition": "iid",
    "contribution": "none",
    "dataset.train_size": 300,
    "training.batch_size": 7,
    "devices.seconds_per_example": 1,
    "devices.compute_watts": 1,
    "devices.radio_watts": 0,
}


def counted(folder, **settings):
    return play(folder, **COUNTED | settings)


def step(local, loss):
    local.optimizer.zero_grad()
    loss.backward()
    local.optimizer.step()


def two_steps(local):
    for number, (inputs, labels) in enumerate(local.batches()):
        if number == 2:
            break
        step(local, local.loss(inputs, labels))


def own_loop(local):
    for _ in range(2):
        step(local, cross_entropy(local.model(local.inputs), local.labels))


def with_a_teacher(local):
    teacher = copy.deepcopy(local.model)
    for inputs, labels in islice(local.batches(), 3):
        with torch.no_grad():
            teacher(inputs)
        step(local, local.loss(inputs, labels))


def round_the_model(local):
    for inputs, labels in islice(local.batches(), 1):
        step(local, local.loss(inputs, labels, local.model.forward(inputs)))


def trains_twice(turn):
    turn.train()
    turn.model(turn.inputs[:4]).sum().backward()
    return turn.train(turn.inputs[:10], turn.labels[:10])


def scenario(name, **options):
    return {"scenario": {"name": name, "fraction": 1, **options}}


@pytest.mark.parametrize(
    ("settings", "passes"),
    [
        ({"training.epochs": 2}, 3 * 100),
        ({"training.epochs": 0.01}, 3 * 7),
        ({"algorithm": "scaffold", "edge_rounds": 2}, 3 * 100),
        ({"algorithm": two_steps, "training.epochs": 5}, 3 * 14),
        ({"algorithm": two_steps, "edge_rounds": 2, "deadline": 100}, 3 * 28),
        ({"algorithm": own_loop}, 3 * 100),
        ({"algorithm": with_a_teacher}, 4 * 21),
        ({"algorithm": round_the_model}, 3 * 7),
        (scenario("free_riders"), 0),
        (scenario("lazy", effort=0.2) | {"quorum": 6}, 3 * 10),
        (scenario("alie"), 3 * 50),
        ({"scenario": trains_twice, "scenario.fraction": 1}, 3 * 64),
    ],
    ids=range(12),
)
def test_time_and_energy_follow_the_examples(tmp_path, settings, passes):
    clients = counted(tmp_path, **settings).clients
    assert (clients.status == "delivered").all()
    assert clients.joules.tolist() == pytest.approx([passes] * 6)
    assert clients.needed_seconds.between(passes, passes + 8).all()


@pytest.mark.parametrize("late", ["drop", "keep"])
def test_less_work_meets_a_deadline_that_honest_work_misses(tmp_path, late):
    settings = {"scenario": "lazy", "scenario.fraction": 0.5, "deadline": 60, "late": late}
    whole = counted(tmp_path, **settings, rounds=3)
    first = whole.clients.query("round == 1")
    assert ((first.status == "delivered") == (first.behaviour == "lazy")).all()
    half = counted(tmp_path, **settings, rounds=2)
    assert_same_run(scopefl.resume(half.folder, rounds=3), whole)


def test_selectors_foresee_the_work_of_an_own_algorithm_and_not_of_a_cheat(tmp_path):
    foreseen = {}

    def in_turn(market, context):
        seats = {client: client % 3 for client in range(6)}
        foreseen.update({client: context.seconds[client, seats[client]] for client in seats})
        return seats

    settings = {"scenario": "free_riders", "scenario.fraction": 0.5}
    clients = counted(tmp_path, mechanism=in_turn, algorithm=two_steps, **settings).clients
    saved = clients.client.map(foreseen) - clients.needed_seconds
    assert saved.tolist() == pytest.approx((3 * 14 * (clients.behaviour != "honest")).tolist())


def test_an_own_algorithm_is_not_tried_unless_a_time_must_be_foreseen(tmp_path):
    trained = []
    counted(tmp_path, algorithm=lambda local: trained.append(local.client), deadline=100)
    assert sorted(trained) == list(range(6))
