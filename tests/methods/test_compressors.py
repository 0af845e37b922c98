import numpy as np
import pytest
import torch
from safetensors.torch import load_file

from scopefl import CompressionContext, InputError
from scopefl.methods.compressors.quantize import quantize
from scopefl.methods.compressors.topk import topk
from tests.networks import with_batch_norm
from tests.small import play, world

COSTS = ["clock_seconds", "edge_bytes", "top_bytes"]


def context(memory=None, seed=0):
    return CompressionContext(1, np.random.default_rng(seed), {} if memory is None else memory)


def test_topk_sends_the_largest_and_later_what_it_held_back():
    memory, update = {}, {"a": torch.tensor([3.0, -1]), "b": torch.tensor([[-4.0, 2]])}
    first, size = topk(update, context(memory), share=0.5)
    assert (first["a"].tolist(), first["b"].tolist(), size) == ([3, 0], [[-4, 0]], 2 * 4 + 1)
    second, _ = topk({"a": torch.tensor([0.5, -1]), "b": torch.zeros(1, 2)}, context(memory), 0.5)
    assert (second["a"].tolist(), second["b"].tolist()) == ([0, -2], [[0, 2]])


@pytest.mark.parametrize(("share", "size"), [(0.01, 40 + 13), (0.5, 2000 + 125)])
def test_topk_pays_for_ten_bit_indices_or_for_a_bit_for_each_number(share, size):
    assert topk({"w": torch.arange(1000.0)}, context(), share)[1] == size


def test_quantized_numbers_lie_on_the_levels_and_are_right_on_average():
    update = {"w": torch.tensor([-1, 0.25, 1.9, 2] * 5000), "same": torch.ones(3)}
    sent, size = quantize(update, context(), bits=2)
    assert sent["w"].unique().tolist() == [-1, 0, 1, 2]
    assert sent["w"].view(-1, 4).mean(0).tolist() == pytest.approx([-1, 0.25, 1.9, 2], abs=0.02)
    assert sent["same"].equal(update["same"])
    assert size == 5000 + 8 + 1 + 8


def hundred_bytes(update):
    return {name: 0 * tensor for name, tensor in update.items()}, 100


@pytest.mark.parametrize(
    ("settings", "forwarded"), [({}, 0), ({"edge_rounds": 2}, 0), ({"aggregation": "median"}, 6)]
)
def test_the_clock_counts_what_is_sent_and_statistics_go_whole(tmp_path, settings, forwarded):
    settings = settings | {"model": with_batch_norm, "mechanism": "random", "devices.mbps": 0.01}
    plain, ours = (play(tmp_path, **settings, compression=c) for c in ("none", hundred_bytes))
    start = world(**settings).setup.model
    saved = sum(each.nbytes for each in start.parameters()) - 100
    uploads, less = (
        settings.get("edge_rounds", 1),
        plain.rounds[COSTS] - ours.rounds[COSTS],
    )
    assert set(less.edge_bytes) == {6 * uploads * saved}
    assert set(less.top_bytes) == {forwarded * saved}
    sooner = 8 * saved * (uploads / 1e4 + forwarded / 3 / 1e9)
    assert less.clock_seconds.tolist() == pytest.approx(np.arange(1, 4) * sooner)
    expected = world(**settings, compression=hundred_bytes).clock.seconds
    assert world(**settings).clock.seconds - expected == pytest.approx(np.full((8, 3), sooner))
    final, trained = load_file(ours.folder / "model.safetensors"), dict(start.named_parameters())
    for name, tensor in start.state_dict().items():
        assert tensor.equal(final[name]) == (name in trained)


@pytest.mark.parametrize(
    "settings",
    [
        {
            "compression": "quantize",
            "privacy.clip": 1,
            "privacy.noise": 0.1,
            "privacy.seed": 1,
            "contribution": "none",
        },
        {"algorithm": "scaffold", "server_optimizer": "lookahead", "aggregation": "krum"},
        {"scenario": ["min_max", "sign_flip"], "scenario.fraction": 0.5, "contribution": "cgsv"},
        {"contribution": "evidence", "quorum": 3},
    ],
)
def test_a_shared_parameter_stays_one(tmp_path, settings):
    def tied(shape, classes):
        square = torch.nn.Linear(64, 64)
        return torch.nn.Sequential(torch.nn.Flatten(), square, square, torch.nn.Linear(64, classes))

    run = play(tmp_path, model=tied, mechanism="random", rounds=2, **settings)
    final = load_file(run.folder / "model.safetensors")
    assert final["1.weight"].equal(final["2.weight"])


@pytest.mark.parametrize(
    ("compression", "text"),
    [
        (lambda update: update, "but it returned dict"),
        (lambda update: (update, 0.5), "as a whole number"),
        (lambda update: ({}, 1), "but it lacks"),
    ],
)
def test_mistakes_are_named(tmp_path, compression, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, compression=compression)
