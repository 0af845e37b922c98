"""Whole runs of a linear model in full batches, beside the papers' formulas."""

import re
from functools import partial

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch.nn import functional

import scopefl
from scopefl import InputError, Traits
from tests.small import assert_same_run, play, world

RATE = 0.05


def linear(shape, classes):
    return torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(64, classes, bias=False))


SGD = {"model": linear, "mechanism": "random", "training.optimizer": "sgd"}
SGD |= {"training.learning_rate": RATE, "training.epochs": 3, "training.batch_size": 1000}
BYTES = 64 * 10 * 4


def weight_of(run):
    return load_file(run.folder / "model.safetensors")["1.weight"].double()


class Paper:
    def __init__(self, run, **settings):
        setup = world(**SGD | settings).setup
        self.data = [setup.data.train[share] for share in setup.shares]
        self.inputs = [setup.data.standardise(each).flatten(1).double() for each in self.data]
        self.sizes = np.array(setup.sizes)
        self.start = setup.model[1].weight.detach().double()
        delivered = run.clients[run.clients.status == "delivered"]
        self.rounds = delivered.groupby("round").client.apply(list).tolist()

    def gradient(self, client, weight):
        inputs, labels = self.inputs[client], torch.tensor(self.data[client].labels)
        errors = (inputs @ weight.T).softmax(1) - functional.one_hot(labels, 10)
        return errors.T @ inputs / len(labels)


def half_silent(turn):
    update = turn.train()
    return update if turn.round % 2 else None


@pytest.mark.parametrize("settings", [{}, {"scenario": half_silent, "contribution": "shapley"}])
def test_scaffold_is_the_papers_second_option(tmp_path, settings):
    run = play(tmp_path, **SGD, **settings, algorithm="scaffold", rounds=4)
    paper = Paper(run)
    x, sizes = paper.start, paper.sizes
    own = [torch.zeros_like(x)] * 8
    for clients in paper.rounds:
        shared = sum(size * each for size, each in zip(sizes, own, strict=True)) / sizes.sum()
        moved = 0
        for i in clients:
            y = x
            for _ in range(3):
                y = y - RATE * (paper.gradient(i, y) - own[i] + shared)
            own[i] = own[i] - shared + (x - y) / (3 * RATE)
            moved = moved + sizes[i] * (y - x)
        x = x + moved / sizes[clients].sum()
    torch.testing.assert_close(weight_of(run), x, atol=1e-6, rtol=1e-4)
    assert not torch.allclose(weight_of(play(tmp_path, **SGD, **settings, rounds=4)), x, atol=1e-3)


@pytest.mark.parametrize(("rho", "mu"), [(0, 0), (0.9, 0), (0, 2)])
def test_fednova_weighs_plain_updates_by_the_papers_closed_forms(tmp_path, rho, mu):
    settings = SGD | {"training.batch_size": 16, "training.momentum": rho, "training.proximal": mu}
    rows = {}

    def keep(updates, weights, context):
        rows.update(updates=updates.double(), shares=weights.double(), sizes=context.sizes)
        return weights @ updates

    play(tmp_path, **settings, aggregation=keep, rounds=1)
    run = play(tmp_path, **settings, algorithm="fednova", rounds=1)
    steps = torch.tensor(3 * np.ceil(rows["sizes"] / 16))
    assert len(steps.unique()) > 1
    effort = (steps - rho * (1 - rho**steps) / (1 - rho)) / (1 - rho)
    effort = (1 - (1 - RATE * mu) ** steps) / (RATE * mu) if mu else effort
    effective = steps if mu else effort  # As in the code of the paper's authors.
    step = (rows["shares"] @ effective) * ((rows["shares"] / effort) @ rows["updates"])
    expected = Paper(run).start + step.view(10, 64)
    torch.testing.assert_close(weight_of(run), expected, atol=1e-6, rtol=1e-4)


@pytest.mark.parametrize(
    ("settings", "forwarded"), [({}, 3), ({"edge_rounds": 2}, 3), ({"aggregation": "median"}, 6)]
)
def test_extra_tensors_are_charged_in_bytes_and_seconds(tmp_path, settings, forwarded):
    slow = {"devices.mbps": 0.01, "devices.server_mbps": 0.1, **settings}
    plain, ours = (play(tmp_path, **SGD, **slow, algorithm=name) for name in ("plain", "scaffold"))
    up, down = settings.get("edge_rounds", 1), np.array([0, 1, 1])  # Round 1 has no variate yet.
    more = ours.rounds[["edge_bytes", "top_bytes"]] - plain.rounds[["edge_bytes", "top_bytes"]]
    assert more.edge_bytes.tolist() == (6 * (up + down) * BYTES).tolist()
    assert more.top_bytes.tolist() == ((forwarded + 3 * down) * BYTES).tolist()
    seconds = 8 * BYTES * ((up + down) / 1e4 + (forwarded / 3 + down) / 1e5)
    later = ours.rounds.clock_seconds - plain.rounds.clock_seconds
    assert later.tolist() == pytest.approx(seconds.cumsum())


def test_selectors_and_the_deadline_expect_the_extra_tensors():
    plain, ours = (world(**SGD, algorithm=name).clock.seconds for name in ("plain", "scaffold"))
    assert ours - plain == pytest.approx(np.full((8, 3), 16 * BYTES * (1 / 20e6 + 1 / 1e9)))


def own_loop(local):
    optimizer = torch.optim.SGD(local.model.parameters(), lr=RATE)
    for inputs, labels in local.batches():
        optimizer.zero_grad()
        local.loss(inputs, labels).backward()
        optimizer.step()
    # None of this may reach the next client.
    local.model.eval().requires_grad_(False)
    local.inputs.zero_()


def test_a_loop_of_ones_own_is_wrapped_by_behaviours_and_feeds_oort(tmp_path, caplog):
    settings = SGD | {"mechanism": "oort", "scenario": "label_flip", "model": "small_cnn"}
    built_in = play(tmp_path, **settings, fast=False)
    assert "local.optimizer" not in caplog.text
    assert_same_run(play(tmp_path, **settings, fast=False, algorithm=own_loop), built_in)
    assert caplog.text.count("own_loop never steps local.optimizer") == 1
    assert "losses" not in caplog.text


def test_an_algorithm_gets_the_layers_as_written(tmp_path):
    seen = []

    def look(local):
        seen.append([type(layer).__name__ for layer in local.model[:3]])
        torch.nn.utils.parameters_to_vector(local.model.parameters())

    play(tmp_path, algorithm=look, mechanism="random", rounds=1)
    assert seen == [["Conv2d", "ReLU", "MaxPool2d"]] * 6


def unrecorded(local):
    functional.cross_entropy(local.model(local.inputs), local.labels).backward()
    local.optimizer.step()


@pytest.mark.parametrize(
    ("settings", "reader"),
    [
        ({"mechanism": "oort", "algorithm": unrecorded}, "oort"),
        ({"mechanism": "oort", "scenario": "free_riders", "scenario.fraction": 1}, "oort"),
        ({"mechanism": "ttc", "bidding": "timed", "algorithm": unrecorded}, "timed"),
        ({"mechanism": "power_of_choice", "algorithm": unrecorded}, None),
    ],
)
def test_a_run_says_once_that_a_selector_lacks_losses(tmp_path, caplog, settings, reader):
    play(tmp_path, **SGD | settings)
    assert re.findall(r"(\w+) reads training losses", caplog.text) == [reader] * bool(reader)


def test_an_algorithm_that_trains_a_copy_is_told_so(tmp_path, caplog):
    play(tmp_path, **SGD, algorithm=lambda local: None, rounds=1)
    assert "left local.model as it was" in caplog.text


def test_the_server_gets_the_mean_by_size_of_those_who_count(tmp_path):
    seen = []

    def reject_odd(review):
        return {client: "odd" if client % 2 else 1 for client in review.notes}

    def server(extras, factor=1):
        seen.append((float(extras.received["size"]) * factor, extras.share))

    @Traits(server=server)
    def count(local):
        unrecorded(local)
        local.send["size"] = len(local.labels)

    measure = Traits(review=reject_odd)(lambda group: {client: {} for client in group.clients})
    run = play(tmp_path, **SGD, algorithm=count, contribution=measure, **{"algorithm.factor": 2})
    assert (run.clients.status == "rejected").any()
    rounds = run.clients[run.clients.status == "delivered"].groupby("round").samples
    expected = [(2 * (sizes**2).sum() / sizes.sum(), sizes.sum() / 400) for _, sizes in rounds]
    np.testing.assert_allclose(seen[-3:], expected)


def test_scaffold_of_one_client_is_plain_training_through_edge_rounds(tmp_path):
    alone = SGD | {"clients": 1, "servers": 1, "edge_rounds": 3}
    plain, ours = (play(tmp_path, **alone, algorithm=name) for name in ("plain", "scaffold"))
    torch.testing.assert_close(weight_of(ours), weight_of(plain), atol=1e-5, rtol=1e-4)


def test_the_server_gets_a_partials_options_and_moves_a_shared_parameter(tmp_path):
    def tied(shape, classes):
        square = torch.nn.Linear(64, 64)
        return torch.nn.Sequential(torch.nn.Flatten(), square, square, torch.nn.Linear(64, classes))

    def scale(extras, factor=1):
        for name in extras.received:
            extras.update[name] *= factor

    @Traits(fast=True)
    @Traits(server=scale)
    def train(local, factor=1):
        assert local.model.training
        unrecorded(local)
        local.send.update(dict.fromkeys(local.parameters, 0))
        local.model.eval()

    run = play(tmp_path, **SGD | {"model": tied}, algorithm=partial(train, factor=0))
    assert run.rounds.loss.nunique() == 1


def test_a_client_whose_bytes_break_the_deadline_is_late(tmp_path):
    def swelling(update, context):
        return update, 10**8 if context.round == 2 else 100

    growing = sending(lambda local: torch.zeros(10**7 if local.round == 2 else 1))
    for method in {"algorithm": growing}, {"compression": swelling}:
        run = play(tmp_path, **SGD | method, deadline=9)
        assert run.rounds.dropped.tolist() == [0, run.rounds.matched[1], 0]
        assert run.rounds.clock_seconds.diff()[1] == pytest.approx(9)


def sending(value, server=lambda extras: None):
    return Traits(server=server)(lambda local: local.send.update(x=value(local)))


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"algorithm": lambda local: local.model.state_dict()}, "train local.model in place"),
        ({"algorithm": sending(lambda local: 1, None)}, "has no part at the server"),
        ({"algorithm": sending(lambda local: [1])}, "not the list under 'x'"),
        ({"algorithm": sending(lambda local: local.labels)}, "'x' is sent in the shapes"),
        ({"algorithm": sending(lambda local: 1, lambda extras: {})}, "returns would be lost"),
        ({"algorithm": lambda local: local.model.register_buffer("b", local.labels)}, "added"),
        ({"algorithm": Traits(history=1)(lambda local: None)}, "has the trait history"),
        ({"algorithm": lambda local, context: None}, "missing a required argument: 'context'"),
        ({"algorithm": lambda local: setattr(local, "memory", {})}, "change that in place"),
        ({"algorithm": "scaffold", "topology": "flat"}, "topology=flat has none"),
        ({"training.loss": lambda outputs, labels: outputs}, r"it returned shape \(\d+, 10\)"),
        ({"training.loss": "hinge"}, "training.loss=hinge is not known"),
    ],
)
def test_mistakes_are_named_and_leave_no_run(tmp_path, settings, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, **SGD | settings)
    assert not list(tmp_path.rglob("run.json"))


def test_a_cosine_run_is_not_extended(tmp_path):
    run = play(tmp_path, **SGD, rounds=1, **{"training.schedule": "cosine"})
    with pytest.raises(InputError, match="cannot be given more"):
        scopefl.resume(run.folder, rounds=2, model=linear)


def test_a_decay_that_looks_like_weight_decay_is_questioned(tmp_path, caplog):
    play(tmp_path, **SGD, **{"training.decay": 5e-4})
    assert "Did you mean training.weight_decay?" in caplog.text
