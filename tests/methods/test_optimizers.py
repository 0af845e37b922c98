from importlib import import_module

import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from scopefl import InputError, OptimizerContext
from scopefl.methods.optimizers.adam import adam
from scopefl.methods.optimizers.lookahead import lookahead
from scopefl.methods.optimizers.momentum import momentum
from scopefl.methods.optimizers.yogi import yogi
from tests.networks import with_batch_norm
from tests.small import play

TARGETS = torch.randn(6, 5, generator=torch.Generator().manual_seed(0), dtype=torch.float64)


def starts(optimizer, **options):
    """Yield where the clients start, if each round takes them a third of the way to a target."""
    start, memory = torch.zeros(5, dtype=torch.float64), {}
    for target in TARGETS:
        context = OptimizerContext(1, None, memory, {"w": start})
        model = start + optimizer({"w": (target - start) / 3}, context, **options)["w"]
        yield (start := model + context.ahead.get("w", 0))


@pytest.mark.parametrize(("optimizer", "nesterov"), [(momentum, False), (lookahead, True)])
def test_momentum_and_lookahead_are_pytorchs_two_kinds_of_momentum(optimizer, nesterov):
    weight = torch.zeros(5, dtype=torch.float64)
    theirs = torch.optim.SGD([weight], 0.7, momentum=0.8, nesterov=nesterov)
    for target, ours in zip(TARGETS, starts(optimizer, beta=0.8, learning_rate=0.7), strict=True):
        weight.grad = (weight - target) / 3
        theirs.step()
        torch.testing.assert_close(ours, weight)


def test_adam_is_the_closed_form_of_its_two_sums():
    ours = torch.stack([torch.zeros(5), *starts(adam, learning_rate=0.1, beta2=0.9, tau=0.2)])
    updates = (TARGETS - ours[:-1]) / 3
    for t in range(6):
        fading = 0.9 ** torch.arange(t, -1, -1, dtype=torch.float64)
        first = 0.1 * fading @ updates[: t + 1]
        second = 0.9 ** (t + 1) * 0.2**2 + 0.1 * fading @ updates[: t + 1] ** 2
        torch.testing.assert_close(ours[t + 1] - ours[t], 0.1 * first / (second.sqrt() + 0.2))


def test_yogi_is_flowers():
    import_module("scopefl.flower")  # It switches Flower's telemetry off.
    from flwr.common import Code, FitRes, Status, ndarrays_to_parameters, parameters_to_ndarrays
    from flwr.server.strategy import FedYogi

    weight = np.zeros(5)
    theirs = FedYogi(initial_parameters=ndarrays_to_parameters([weight]), eta=0.1, tau=0.2)
    theirs.v_t = [np.full(5, 0.2**2)]  # As the paper asks. Flower starts at 0.
    for target, ours in zip(TARGETS, starts(yogi, learning_rate=0.1, tau=0.2), strict=True):
        trained = ndarrays_to_parameters([weight + (target.numpy() - weight) / 3])
        result = FitRes(Status(Code.OK, ""), trained, 1, {})
        (weight,) = parameters_to_ndarrays(theirs.aggregate_fit(1, [(None, result)], [])[0])
        np.testing.assert_allclose(ours, weight)


def model_of(run):
    return load_file(run.folder / "model.safetensors")


@pytest.mark.parametrize("aggregation", ["fedavg", "median"])
def test_it_moves_only_the_parameters_and_costs_nothing(tmp_path, aggregation):
    settings = {"model": with_batch_norm, "rounds": 1, "mechanism": "random"}
    plain, ours = (
        play(tmp_path, **settings, aggregation=aggregation, server_optimizer=name)
        for name in ("none", "adam")
    )
    for name, tensor in model_of(plain).items():
        assert tensor.equal(model_of(ours)[name]) == ("running" in name or "batches" in name)
    costs = ["edge_bytes", "top_bytes", "clock_seconds"]
    assert ours.rounds[costs].equals(plain.rounds[costs])


def test_clients_start_ahead_of_the_kept_model(tmp_path):
    sent = {}

    def step(turn):
        sent[turn.round] = turn.weights["0.bias"]
        return {name: torch.full_like(tensor, 0.01) for name, tensor in turn.weights.items()}

    everyone = {"scenario": step, "scenario.fraction": 1, "server_optimizer.beta": 0.5}
    run = play(tmp_path, **everyone, server_optimizer="lookahead", mechanism="random")
    # The model moves by 1, 1.5 and 1.75 hundredths, and the clients start half a move beyond it.
    torch.testing.assert_close(sent[2], sent[1] + 0.015)
    torch.testing.assert_close(sent[3], sent[1] + 0.0325)
    torch.testing.assert_close(model_of(run)["0.bias"], sent[1] + 0.0425)


def test_a_round_without_updates_moves_nothing(tmp_path):
    def once(turn):
        return turn.train() if turn.round == 1 else None

    everyone = {"scenario": once, "scenario.fraction": 1, "mechanism": "random", "rounds": 2}
    run = play(tmp_path, **everyone, server_optimizer="momentum")
    assert run.rounds.loss[0] == run.rounds.loss[1]


def test_every_round_with_a_loss_of_nan_is_flagged(tmp_path, caplog):
    def spoil(updates, weights, context):
        """Round 1 makes the variances negative, and round 2 mends them."""
        shift = {1: -50, 2: 100}.get(context.round, 0)
        return weights @ updates + shift * ~context.is_parameter

    run = play(tmp_path, model=with_batch_norm, aggregation=spoil, mechanism="random")
    assert "loss is NaN or infinite in round 1;" in caplog.text
    assert run.rounds.loss.isna().tolist() == [True, False, False]
    assert caplog.text.count("the loss is NaN or infinite in round") == 1


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"server_optimizer": lambda update: None}, "must return a dict like its update"),
        ({"server_optimizer": lambda update: {n: t / 0 for n, t in update.items()}}, "NaN"),
        ({"server_optimizer": "momentum", "server_optimizer.beta": 1}, "beta=1: it should be less"),
        ({"server_optimizer": "adam", "topology": "flat"}, "topology=flat has none"),
    ],
)
def test_mistakes_are_named(tmp_path, settings, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, mechanism="random", **settings)
