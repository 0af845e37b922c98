"""The global server's own training, and the examples that are held out for tuning."""

import numpy as np
import pytest
import torch
from safetensors.torch import load_file
from torch import nn

import scopefl
from scopefl import InputError
from tests.small import SMALL, assert_same_run, play, world

EPOCH = {"server_training.epochs": 1}


def linear(shape, classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(int(np.prod(shape)), classes))


def nobody(market):
    return {}


def rows(examples):
    return {each.tobytes() for each in examples.inputs}


def test_without_clients_the_server_does_plain_gradient_descent(tmp_path):
    settings = {"server_training.epochs": 2, "model": linear, "mechanism": nobody}
    settings["training"] = {"optimizer": "sgd", "learning_rate": 0.1, "batch_size": 64, "decay": 1}
    setup = world(**settings).setup
    examples, model = setup.server_training.examples, setup.model
    optimizer = torch.optim.SGD(model.parameters(), 0.1)
    for _ in range(2 * 3):
        optimizer.zero_grad()
        logits = model(setup.data.standardise(examples))
        nn.functional.cross_entropy(logits, torch.tensor(examples.labels)).backward()
        optimizer.step()
    stored = load_file(play(tmp_path, **settings).folder / "model.safetensors")
    torch.testing.assert_close(stored["1.weight"], model[1].weight.detach())


def test_the_server_never_trains_on_what_validates():
    whole, setup = world().setup.data, world(**EPOCH, **{"server_training.share": 0.7}).setup
    own, rest = setup.server_training.examples, setup.data.validation
    assert (len(own), len(rest)) == (70, 30)
    assert rows(own) | rows(rest) == rows(whole.validation)
    assert setup.data.fingerprint() == whole.fingerprint()


def test_server_training_resumes_with_a_server_optimiser(tmp_path):
    keys = "model=mlp", "mechanism=random", "server_optimizer=lookahead"
    whole, half = (play(tmp_path, *keys, **EPOCH, rounds=rounds) for rounds in (3, 2))
    assert_same_run(scopefl.resume(half.folder, rounds=3), whole)


def test_a_share_without_epochs_is_refused():
    with pytest.raises(InputError, match=r"needs server_training\.epochs"):
        world(**{"server_training.share": 0.7})


def test_tuning_examples_are_in_no_other_set():
    usual, tuning = world().setup.data, world(**{"dataset.tuning_size": 200}).setup.data
    assert (len(tuning.test), len(tuning.train)) == (200, 400)
    assert not rows(tuning.test) & (rows(usual.test) | rows(tuning.train) | rows(tuning.validation))
    with pytest.raises(InputError, match="tuning_size=5000 leaves none"):
        world(**{"dataset.tuning_size": 5000})


def test_a_study_tunes_on_the_held_out_examples_and_reports_on_the_test_set(tmp_path):
    study = {
        "base": SMALL | {"model": "mlp", "rounds": 1},
        "methods": {"random": {"mechanism": "random"}},
        "tune": {"random": {"training.learning_rate": [1e-9, 0.01]}},
        "tuning_size": 150,
        "tuning_seeds": [100],
        "seeds": [0],
    }
    results = scopefl.run_study(study, out=tmp_path)
    tried = [scopefl.load_run(file.parent) for file in tmp_path.glob("tuning/*/run.json")]
    assert [run.info["data"]["test"] for run in tried] == [150, 150]
    accuracies = sorted(run.rounds.accuracy.iloc[-1] for run in tried)
    assert results.tuning.validation_score.tolist() == pytest.approx(accuracies)
    (reported,) = results.runs.values()
    assert scopefl.load_run(reported).info["data"]["test"] == len(world().setup.data.test)
