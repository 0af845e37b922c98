import numpy as np
import pytest
import torch

from scopefl.methods.aggregators import interface
from scopefl.methods.aggregators.contribution import contribution
from scopefl.methods.aggregators.interface import FEDAVG, UpdateBuffer
from scopefl.methods.traits import Method
from scopefl.models.weights import Mean, difference, moved, weights_of

SIZES = [10, 30, 5, 55]


def trained(steps):
    torch.manual_seed(steps)
    model = torch.nn.Sequential(torch.nn.Linear(3, 3), torch.nn.BatchNorm1d(3))
    for _ in range(steps):
        model(torch.randn(8, 3))
    return weights_of(model)


START, MODELS = trained(0), [trained(steps) for steps in (1, 2, 3, 9)]
UPDATES = [difference(model, START) for model in MODELS]


def combined(buffer, scores=(1, 1, 1, 1)):
    given = {"round_number": 1, "rng": np.random.default_rng(0), "memory": {}, "scores": scores}
    return moved(START, buffer.combine(**given, parameters=(), reference=None))


def assert_is_flat_average(result, weights):
    assert result["1.num_batches_tracked"].dtype == torch.int64
    for name, tensor in result.items():
        flat = sum(w * m[name].double() for w, m in zip(weights, MODELS, strict=True)) / sum(
            weights
        )
        expected = flat.float() if tensor.is_floating_point() else flat.round().long()
        torch.testing.assert_close(tensor, expected)


@pytest.mark.parametrize("groups", [[(0, 1, 2, 3)], [(0, 3), (1, 2)], [(2,), (), (0, 1, 3)]])
def test_two_tiers_equal_flat_fedavg_with_batch_norm_included(groups):
    buffer = UpdateBuffer(FEDAVG, START, SIZES.__getitem__)
    for group in groups:
        buffer.add(group, Mean((UPDATES[client], SIZES[client]) for client in group).value())
    assert_is_flat_average(combined(buffer), SIZES)


@pytest.mark.parametrize("memory", [1, 2**20])
def test_contribution_weights_are_size_times_squared_score(monkeypatch, memory):
    monkeypatch.setattr(interface, "_MEMORY_BYTES", memory)
    buffer = UpdateBuffer(
        Method("c", contribution, {"power": 2}, {"context"}), START, SIZES.__getitem__
    )
    for client in (3, 0, 2, 1):
        buffer.add((client,), UPDATES[client])
    assert_is_flat_average(combined(buffer, [1, 0.5, 0, 0.2]), [10, 7.5, 0, 2.2])


def test_a_round_without_updates_leaves_the_model():
    torch.testing.assert_close(combined(UpdateBuffer(FEDAVG, START, len)), START, rtol=0, atol=0)


def test_an_infinite_constant_is_no_update():
    mask = {"mask": torch.tensor([0.0, -torch.inf])}
    assert difference(mask, mask)["mask"].tolist() == [0, 0]
