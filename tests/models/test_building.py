from collections import namedtuple
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
import torch
import torchvision
from torch import nn
from torch.nn import functional

from scopefl import InputError
from scopefl.models.building import construct
from scopefl.models.fast.network import prepare
from scopefl.models.weights import weights_of
from tests.data.samples import load
from tests.small import assert_same_run, play

RNG = np.random.default_rng(0)
IMAGES = RNG.integers(0, 30, (40, 8, 8)), np.arange(40) % 2
Outputs = namedtuple("Outputs", "aux logits")


def returning(wrap, width=None):
    class Net(nn.Module):
        def __init__(self, shape, classes):
            super().__init__()
            self.dense = nn.Linear(64, width or classes)

        def forward(self, x):
            return wrap(self.dense(x.flatten(1)), x.flatten(1), self.training)

    return Net


@pytest.mark.parametrize(
    "wrap",
    [
        lambda logits, x, training: (logits, x),
        lambda logits, x, training: (logits, logits.softmax(1)),
        lambda logits, x, training: [x, None, logits],
        lambda logits, x, training: {"aux": -logits, "logits": logits},
        lambda logits, x, training: {"embedding": x, "head": {"classes": logits}},
        lambda logits, x, training: SimpleNamespace(hidden=x, logits=logits),
        lambda logits, x, training: (logits, -logits) if training else logits,
        lambda logits, x, training: Outputs(-logits, logits) if training else logits,
    ],
)
def test_the_logits_are_found_in_any_output(wrap):
    data, _, _, model = load(IMAGES, model=returning(wrap))[0][:4]
    inputs = data.standardise(data.train)
    network = prepare(model, torch.device("cpu"), inputs, fast=True)
    assert list(model.state_dict()) == ["dense.weight", "dense.bias"]
    for found in (network.trainee(inputs), network.predict(weights_of(model), inputs)):
        torch.testing.assert_close(found, model.dense(inputs.flatten(1)))


def test_a_dict_gives_the_run_that_plain_logits_give(tmp_path):
    plain = play(tmp_path, rounds=1, model=returning(lambda logits, *_: logits))
    assert_same_run(plain, play(tmp_path, rounds=1, model=returning(lambda x, *_: {"out": x})))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda shape: None, "cannot be built.*TypeError"),
        (lambda shape, classes: None, "returns NoneType"),
        (lambda shape, classes: nn.Linear(5, 2), r"cannot take images of shape \(1, 8, 8\)"),
        (returning(lambda x, *_: x, width=7), r"shape \(3, 7\).*2 classes need"),
        (returning(lambda x, *_: x.sigmoid().squeeze(1), width=1), "remove its last sigmoid"),
        (returning(lambda x, *_: x.detach()), "no gradient"),
        (returning(lambda x, *_: x / 0), "infinite logits"),
        (returning(lambda x, *_: x.exp().add_(1)), "backward pass fails.*inplace"),
        (returning(lambda x, *_: (x * 0).sqrt()), "gradient of dense.weight is NaN"),
        (returning(lambda x, _, training: x[9] if training else x), r"training mode.*py, line \d+"),
        (lambda shape, classes: torch.jit.script(nn.Linear(64, 2)), "TorchScript"),
        (returning(lambda x, *_: x.sigmoid()), "remove its last sigmoid"),
        (returning(lambda x, _, train: x if train else x.sigmoid(), 1), "remove its last sigmoid"),
        (returning(lambda x, *_: x.softmax(0)), "remove its last softmax"),
        (returning(lambda x, *_: x.softmax(1), width=1), "remove its last softmax"),
        (returning(lambda x, *_: x.softmax(1)[:, 1]), "remove its last softmax"),
        (returning(lambda x, *_: (-x, x)), r"\[0\] and \[1\] could both be its logits"),
    ],
    ids=range(17),
)
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_the_true_cause_is_blamed(model, message):
    with pytest.raises(InputError, match=message):
        load(IMAGES, model=model)


def test_a_model_may_ask_for_its_channels_and_classes_by_name():
    def build(in_channels=3, side=8, num_classes=10):
        return nn.Sequential(nn.Conv2d(in_channels, num_classes, side), nn.Flatten())

    assert load(IMAGES, model=build)[0].model[0].weight.shape == (2, 1, 8, 8)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda logits, *_: logits.softmax(1),
        lambda logits, *_: {"out": logits.exp() / logits.exp().sum(1, keepdim=True)},
        lambda logits, _, training: logits if training else logits.softmax(1),
    ],
)
def test_a_model_that_ends_in_softmax_trains_as_one_that_does_not(tmp_path, wrap):
    keys = {"rounds": 1, "training.optimizer": "sgd", "training.learning_rate": 0.5}
    plain = play(tmp_path, model=returning(lambda logits, *_: logits), **keys)
    run = play(tmp_path, model=returning(wrap), **keys)
    assert run.rounds.loss[0] == pytest.approx(plain.rounds.loss[0], rel=1e-4)
    torch.testing.assert_close(run.model().state_dict(), plain.model().state_dict())


def test_opacus_wrapper_is_refused():
    from opacus import GradSampleModule

    with pytest.raises(InputError, match="without Opacus's wrapper"):
        construct(lambda: GradSampleModule(nn.Linear(64, 2)), (64,), 2)


def test_a_model_with_an_output_for_each_number_keeps_the_labels():
    gapped = IMAGES[0], IMAGES[1] * 3
    fixed = load(gapped, model=returning(lambda x, *_: x, width=4))[0].data
    assert (fixed.classes, set(fixed.train.labels)) == (4, {0, 3})
    assert load(gapped, model=returning(lambda x, *_: x))[0].data.classes == 2


class Reader(nn.Module):
    def __init__(self, look_up, rows=30):
        super().__init__()
        self.table, self.look_up = nn.Parameter(torch.randn(rows, 2)), look_up

    def forward(self, x):
        return self.look_up(x.flatten(1), self.table).mean(1)


@pytest.mark.parametrize(
    "look_up",
    [
        lambda x, table: functional.embedding(x.long(), table),
        lambda x, table: functional.one_hot(x.long(), 30).float() @ table,
        lambda x, table: table[x.long()],
    ],
)
@pytest.mark.parametrize("tokens", [IMAGES[0], IMAGES[0][:, 0], IMAGES[0][:, :1].astype("f4")])
def test_tokens_reach_the_model_unchanged(tokens, look_up):
    data = load(((tokens, IMAGES[1]),) * 2, "dataset.repeats=keep", model=Reader(look_up))[0].data
    assert torch.equal(data.standardise(data.test), torch.tensor(tokens).long())
    noisy = data.with_noise(data.test, 1, RNG).inputs
    assert set(noisy.flat) <= set(tokens.flat)
    assert 0.35 < (noisy != tokens).mean() < 0.6


def test_an_embedding_that_is_too_small_is_blamed_on_the_highest_token():
    with pytest.raises(InputError, match=r"tokens of shape \(8, 8\), numbered 0 to 29"):
        load(IMAGES, model=Reader(functional.embedding, rows=29))


def test_an_embedding_of_positions_does_not_make_pixels_tokens():
    def add_positions(x, table):
        return x[..., None] + functional.embedding(torch.arange(64), table)

    assert load(IMAGES, model=Reader(add_positions, rows=64))[0].data.kind == "images"


def test_series_keep_their_shape_for_a_model_that_takes_them_so():
    series = RNG.standard_normal((40, 2, 9)) * [[1], [100]], IMAGES[1]
    data = load(series, model=nn.Sequential(nn.Conv1d(2, 2, 9), nn.Flatten()))[0].data
    assert data.standardise(data.train).std((0, 2)).tolist() == pytest.approx([1, 1], abs=0.01)


@pytest.mark.parametrize(
    "model",
    [
        "torchvision.models.shufflenet_v2_x0_5",
        "torchvision.models:shufflenet_v2_x0_5",
        torchvision.models.shufflenet_v2_x0_5,
    ],
    ids=range(3),
)
def test_torchvisions_models_are_untrained_and_fit_the_data(model, monkeypatch):
    monkeypatch.delattr(torchvision.models.WeightsEnum, "get_state_dict")
    built = load(IMAGES, model=model)[0].model
    assert (built.conv1[0].weight.shape[1], built.fc.out_features) == (1, 2)


def test_a_misspelt_torchvision_model_gets_a_suggestion():
    with pytest.raises(InputError, match="try resnet18"):
        load(IMAGES, model="torchvision.models.resnt18")


def test_a_torchvision_function_in_a_file_or_with_arguments_downloads_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.delattr(torchvision.models.WeightsEnum, "get_state_dict")
    (tmp_path / "m.py").write_text("from torchvision.models import resnet18\n")
    assert load(IMAGES, model=f"{tmp_path}/m.py:resnet18")[0].model.fc.out_features == 2
    bound = partial(torchvision.models.shufflenet_v2_x0_5, num_classes=2)
    assert construct(bound, (3, 8, 8), 2).fc.out_features == 2


@pytest.mark.parametrize(
    ("shape", "model", "message"),
    [
        ((3, 3), "small_cnn", "at least 4 pixels a side.*model=mlp"),
        ((64,), "deep_cnn", r"features of shape \(64,\); use model=mlp"),
        ((1500, 1500), "small_cnn", "1,152,019,202 weights.*dataset.image_size"),
    ],
)
def test_a_built_in_model_that_does_not_fit_the_data_says_what_would(shape, model, message):
    with pytest.raises(InputError, match=message):
        load((RNG.integers(0, 9, (6, *shape), "u1"), np.arange(6) % 2), model=model)


@pytest.mark.parametrize("wrap", [lambda x, *_: x, lambda x, *_: {"logits": x.squeeze()}])
def test_one_output_trains_on_two_classes_by_binary_cross_entropy(wrap):
    task = load(IMAGES, model=returning(wrap, width=1))[0]
    inputs, labels = torch.randn(5, 1, 8, 8), torch.tensor([0, 1, 1, 0, 1])
    logit = task.model.dense(inputs.flatten(1))[:, 0]
    expected = functional.binary_cross_entropy_with_logits(logit, labels.float())
    torch.testing.assert_close(functional.cross_entropy(task.model(inputs), labels), expected)
    assert task.model(inputs[:1]).shape == (1, 2)
