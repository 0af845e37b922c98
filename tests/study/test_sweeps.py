import json
import shutil
from pathlib import Path

import pytest

from scopefl.config.arguments import new_config
from scopefl.config.compose import Loader
from scopefl.study.sweeps import plan_sweep

ARCHIVE = Path(__file__).parents[1] / "cli/archive"
FIRST = {"optimizer": "sgd", "learning_rate": 0.01, "decay": 0.98, "momentum": 0.9}
FIRST |= {"epochs": 1, "batch_size": 32, "proximal": 0, "augment": False}
FIRST |= {"schedule": "constant", "weight_decay": 0, "clip": None, "loss": None}


def recipes(out, *overrides):
    planned = plan_sweep([*overrides, "seed=0,1", f"out={out}"], mix_code=False).overrides
    (datasets,) = (text for text in planned if text.startswith("dataset="))
    others = [text for text in planned if text.startswith(("training.", "experiment="))]
    configs = (new_config([each, *others], {}) for each in Loader().values(datasets))
    return {config.dataset.name: config.training.model_dump() for config in configs}


@pytest.fixture
def old_sweep(tmp_path):
    """It has not come to CIFAR-10 yet."""
    return shutil.copytree(ARCHIVE, tmp_path / "sweep")


@pytest.mark.parametrize("dataset", [[], ["dataset=cifar10"]])
def test_the_first_recipe_is_an_experiment(dataset):
    config = new_config([*dataset, "experiment=cifar10_first_recipe"], {})
    assert config.training.model_dump() == FIRST
    usual = new_config(["dataset=cifar10"], {})
    assert config.model_copy(update={"training": usual.training}) == usual


def test_a_first_release_sweep_keeps_its_cifar10_recipe(old_sweep):
    with pytest.warns(UserWarning, match="CIFAR-10 keeps that recipe"):
        found = recipes(old_sweep, "dataset=mnist,cifar10", "training.epochs=2")
    assert found["cifar10"] == FIRST | {"epochs": 2}
    assert found["mnist"]["optimizer"] == "adam"


def test_a_later_sweep_has_todays_recipe(old_sweep):
    for file in old_sweep.glob("*/run.json"):
        file.write_text(json.dumps(json.loads(file.read_text()) | {"format": 2}))
    today = new_config(["dataset=cifar10"], {}).training.model_dump()
    assert recipes(old_sweep, "dataset=cifar10")["cifar10"] == today != FIRST
