from itertools import combinations, pairwise

import pytest
import torch
from benchmarks.baselines.plain import PlainFederation
from safetensors.torch import load_file
from torch import nn
from torch.nn import functional

from scopefl.models.fast.network import prepare
from scopefl.models.fast.perceptron import Coalitions, Perceptron
from scopefl.models.weights import weights_of
from tests.small import play, world

SGD = {
    "model": "scopefl.study.bench.worlds:perceptron",
    "training.optimizer": "sgd",
    "training.learning_rate": 0.1,
}


def stack(*widths):
    torch.manual_seed(0)
    layers = [nn.Flatten()]
    for inputs, outputs in pairwise(widths):
        layers += [nn.Linear(inputs, outputs), nn.ReLU()]
    return nn.Sequential(*layers[:-1])


@pytest.mark.parametrize("widths", [(12, 3), (12, 7, 3), (12, 7, 5, 3)])
@pytest.mark.parametrize("examples", [1, 9])
def test_steps_equal_those_of_autograd(widths, examples):
    model = stack(*widths)
    inputs = torch.randn(examples, 3, 2, 2).to(memory_format=torch.channels_last)
    labels = torch.randint(3, (examples,))
    perceptron, weights = Perceptron.of(model, inputs), weights_of(model)
    optimizer = torch.optim.SGD(model.parameters(), 0.3)
    for _ in range(3):
        optimizer.zero_grad()
        losses = functional.cross_entropy(model(inputs), labels, reduction="none")
        losses.mean().backward()
        optimizer.step()
        torch.testing.assert_close(perceptron.sgd_step(weights, inputs, labels, 0.3), losses)
    torch.testing.assert_close(weights, dict(model.state_dict()))
    torch.testing.assert_close(perceptron.logits(weights, inputs), model(inputs))


def test_each_coalition_has_the_logits_of_its_averaged_model():
    model, inputs, sizes = stack(12, 7, 5, 3), torch.randn(20, 12), {4: 1, 2: 10, 9: 3}
    start = weights_of(model)
    updates = {c: {name: torch.randn_like(each) for name, each in start.items()} for c in sizes}
    perceptron = Perceptron.of(model, inputs)
    coalitions = Coalitions(perceptron, inputs, 8, start=start, updates=updates, sizes=sizes)
    for members in (each for count in (3, 1, 2) for each in combinations(sizes, count)):
        total = sum(sizes[c] for c in members)
        model.load_state_dict(
            {n: start[n] + sum(sizes[c] / total * updates[c][n] for c in members) for n in start}
        )
        torch.testing.assert_close(coalitions.logits(members), model(inputs), rtol=1e-4, atol=1e-4)


def changed(change):
    model = stack(4, 4, 4)
    change(model)
    return model


@pytest.mark.parametrize(
    "model",
    [
        changed(lambda model: model.append(nn.ReLU())),
        changed(lambda model: model.insert(3, nn.Dropout())),
        changed(lambda model: model.__setitem__(2, nn.Tanh())),
        changed(lambda model: model.__setitem__(3, nn.Linear(4, 4, bias=False))),
        changed(lambda model: model.__setitem__(3, model[1])),
        changed(lambda model: model[1].bias.requires_grad_(False)),
        changed(lambda model: model[1].register_buffer("count", torch.zeros(1))),
        changed(lambda model: model[1].register_forward_hook(lambda *given: 2 * given[2])),
        changed(lambda model: model.register_forward_pre_hook(lambda _, given: 2 * given[0])),
        changed(lambda model: nn.utils.parametrizations.weight_norm(model[1])),
    ],
)
def test_other_models_are_not_taken_for_perceptrons(model):
    probe, cpu = torch.randn(5, 4), torch.device("cpu")
    assert prepare(stack(4, 4, 4), cpu, probe, fast=True).perceptron
    assert Perceptron.of(model, probe) is None


@pytest.mark.parametrize("further", [{"training.epochs": 1.5}, {"training.momentum": 0.9}])
def test_a_round_equals_plain_pytorch_within_rounding(tmp_path, further):
    settings = SGD | further
    run = play(tmp_path, rounds=1, **settings)
    plain = PlainFederation(world(**settings).setup)
    accuracy, values = plain.run_round(1, run.clients.groupby("server").client.apply(list), True)
    assert run.rounds.accuracy[0] == pytest.approx(accuracy, abs=0.003)
    assert run.clients.contribution.dropna().to_dict() == pytest.approx(values, abs=0.006)
    torch.testing.assert_close(load_file(run.folder / "model.safetensors"), plain.state)


def test_losses_and_work_are_those_of_the_general_path(tmp_path):
    settings = SGD | {"devices": "lognormal", "training.batch_size": 7, "training.epochs": 1.5}
    fast, general = (play(tmp_path, rounds=1, fast=fast, **settings) for fast in (True, False))
    assert fast.rounds.clock_seconds.tolist() == general.rounds.clock_seconds.tolist()
    losses = [run.clients.training_loss.dropna().tolist() for run in (fast, general)]
    assert losses[0] == pytest.approx(losses[1])
