"""Regression, texts, and models with frozen or pretrained parts, against the simulation."""

import numpy as np
import pytest

from scopefl.errors import InputError
from scopefl.flower.setup.party import open_party
from tests.flower.network import Network, deal, simulate, slow
from tests.models.test_pretrained import save_bert
from tests.simulation.test_trained import sentences
from tests.small import assert_same_run

pytestmark = slow

OWN = ["dataset=custom", "dataset.train_size=null", "dataset.validation_size=40", "rounds=1"]
FROZEN = """
from torch import nn

def net(shape, classes):
    return nn.Sequential(nn.Flatten(), nn.Linear(64, 999).requires_grad_(False), nn.Linear(999, 10))
"""


def deployed(folder, *words):
    network = Network(deal(folder, *words))
    run, simulated = network.play(), simulate(folder, *words)
    assert_same_run(run, simulated, ("seconds", "gas"))
    return network, simulated


def test_regression(tmp_path):
    x = np.random.default_rng(0).normal(size=(300, 3))
    np.savez(file := tmp_path / "data.npz", x=x, y=100 + 7.5 * x[:, 0])
    words = f"dataset.path={file}", "task=regression", "partition=iid"
    network, simulated = deployed(tmp_path, *OWN, *words)
    assert network.run.predict(x[:5]).tolist() == simulated.predict(x[:5]).tolist()


def test_frozen_weights_never_travel(tmp_path):
    (file := tmp_path / "net.py").write_text(FROZEN)
    network, _ = deployed(tmp_path, f"model={file}:net", "rounds=1")
    trained, frozen = 4 * 999 * 10, 4 * 64 * 999
    assert trained < max(map(len, network.signed_messages)) < frozen


@pytest.mark.parametrize("finetune", ["head", "lora"])
def test_a_pretrained_model_on_texts(tmp_path, finetune):
    sentences().to_csv(file := tmp_path / "texts.csv", index=False)
    words = f"dataset.path={file}", "dataset.text=text", "dataset.label=topic"
    model = f"model=hf:{save_bert(tmp_path / 'bert')}", f"finetune={finetune}"
    network, simulated = deployed(tmp_path, *OWN, *words, *model)
    texts = ["snow ice", "sun beach"]
    assert network.run.predict(texts).tolist() == simulated.predict(texts).tolist()
    if finetune == "lora":
        save_bert(tmp_path / "bert", seed=1)
        with pytest.raises(InputError, match="differ from the coordinator's"):
            open_party(network.home(0), [])
