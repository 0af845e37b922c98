"""Whole runs on data as people have it. A plain rule separates the classes of each."""

import json

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch import nn
from torch.utils.data import TensorDataset

import scopefl
from scopefl.cli.main import main
from scopefl.config.arguments import new_config
from scopefl.simulation.world.building import build_world
from tests.data.samples import load
from tests.small import assert_same_run, play, slow

RNG = np.random.default_rng(0)
CLASSES = np.arange(100) % 2
# Class 0 is light on the left, and class 1 on the right.
LEVELS = RNG.random((100, 8, 8)) * 0.3 + 0.7 * (CLASSES[:, None, None] == np.arange(8) // 4)
BYTES = (LEVELS * 255).astype("u1")
ROWS = RNG.standard_normal((100, 6)) + 3 * CLASSES[:, None]
NAMES = np.array(["oak", "yew"])[CLASSES]
SETTINGS = {
    "clients": 4,
    "servers": 2,
    "rounds": 2,
    "contribution": "none",
    "training.epochs": 10,
    "dataset.train_size": None,
    "dataset.validation_size": 10,
}


def pictures(root, folders, pixels=BYTES, suffix="png"):
    """Save each image in its folder, in which ``{}`` stands for the class."""
    for number, folder in enumerate(folders):
        (parent := root / folder.format(NAMES[number])).mkdir(parents=True, exist_ok=True)
        Image.fromarray(pixels[number]).save(parent / f"{number}.{suffix}")
    return {"dataset": root}


def arrays(root, **content):
    np.savez(root / "a.npz", **content)
    return {"dataset": root / "a.npz"}


def table(root):
    pd.DataFrame(ROWS, columns=[*"abcdef"]).assign(tree=NAMES).to_csv(root / "a.csv", index=False)
    return {"dataset": root / "a.csv", "dataset.label": "tree"}


def tiny_imagenet(root):
    settings = pictures(root, ["train/{}/images"] * 40 + ["val/images"] * 12)
    lines = [f"{number}.png\t{NAMES[number]}\t0\t0\t8\t8\n" for number in range(40, 52)]
    (root / "val/val_annotations.txt").write_text("".join(lines))
    return settings


def lazy(shape, classes):
    return nn.Sequential(nn.Flatten(), nn.LazyLinear(64), nn.ReLU(), nn.Linear(64, classes))


def tokens(_root):
    """The label is the parity of the last token."""
    ids = torch.tensor(np.random.default_rng(0).integers(0, 4, (100, 3)))
    return {
        "dataset": [{"input_ids": row, "label": row[-1] % 2} for row in ids],
        "training.learning_rate": 0.01,
    }


SPLIT = ["train/{}"] * 50 + ["test/{}"] * 20
FORMS = {
    "class folders": (lambda root: pictures(root, ["{}"] * 60), 38, 12),
    "train and val": (lambda root: pictures(root, ["train/{}"] * 50 + ["val/{}"] * 20), 40, 20),
    "float TIFF": (lambda root: pictures(root, SPLIT, LEVELS.astype("f4"), "tif"), 40, 20),
    "Tiny-ImageNet": (tiny_imagenet, 30, 12),
    "named labels": (lambda root: arrays(root, x=BYTES, y=NAMES), 70, 20),
    "features": (lambda root: arrays(root, x=ROWS, y=CLASSES) | {"model": lazy}, 70, 20),
    "table": (table, 70, 20),
    "tokens": (tokens, 70, 20),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_learnt(tmp_path, form):
    write, train, test = FORMS[form]
    (root := tmp_path / "data").mkdir()
    run = play(tmp_path, **SETTINGS | write(root))
    found = run.info["data"]
    assert (found["train"], found["test"], found["classes"]) == (train, test, 2)
    assert run.rounds.accuracy.iloc[-1] >= 0.9


def test_labels_from_1_flip_into_each_other(tmp_path):
    settings = SETTINGS | arrays(tmp_path, x=BYTES, y=CLASSES + 1) | {"scenario.fraction": 1.0}
    run = play(tmp_path, scenario="label_flip", **settings)
    assert run.info["data"]["classes"] == 2
    assert run.rounds.accuracy.iloc[-1] == 0


def test_sites_keep_their_names_and_sizes_and_a_run_of_them_resumes(tmp_path):
    sites = {"=north": 10, "007": 10, "NA": 10, "Zürich, Süd": 40}
    folders = [f"{site}/train/{{}}" for site, count in sites.items() for _ in range(count)]
    settings = SETTINGS | pictures(tmp_path / "data", folders + ["NA/test/{}"] * 8)
    settings |= {"partition": "natural", "clients": None, "training.epochs": 1}
    whole = play(tmp_path, **settings)
    assert {name.lstrip("'") for name in whole.clients.name} == set(sites)
    world = build_world(new_config([], settings))
    held = {name: len(rows) for name, rows in zip(world.names, world.setup.shares, strict=True)}
    assert sum(held.values()) == 70 - 10
    assert all(sites[name] - 10 <= count <= sites[name] for name, count in held.items())
    begun = play(tmp_path, **settings | {"rounds": 1})
    assert_same_run(whole, scopefl.resume(begun.folder, rounds=2))


def test_leafs_rows_of_any_length_are_read(tmp_path):
    own = {"x": LEVELS[:4].reshape(4, 64).tolist(), "y": CLASSES[:4].tolist()}
    for split in ("train", "test"):
        (tmp_path / split).mkdir()
        (tmp_path / split / "all.json").write_text(json.dumps({"user_data": {"b": own, "a": own}}))
    assert load(tmp_path, "partition=natural")[0].names == ("a", "b")


def test_the_first_line_says_what_was_read():
    owners = [
        TensorDataset(torch.tensor(ROWS[k::5]), torch.tensor(CLASSES[k::5])) for k in range(5)
    ]
    told = load(owners, "partition=natural")[1]
    assert told.splitlines()[0] == "Read 100 examples of 6 features in 2 classes, for 5 clients"


@slow
@pytest.mark.parametrize(("shape", "rate"), [((6,), 0.003), ((4, 4), 0.001)])
def test_the_data_decides_the_rate_and_a_sweep_still_knows_its_runs(tmp_path, shape, rate):
    rng = np.random.default_rng(0)
    owners = np.repeat(["a", "b"], 30)
    np.savez(tmp_path / "d.npz", x=rng.random((60, *shape)), y=np.arange(60) % 2, site=owners)
    settings = ["dataset=custom", f"dataset.path={tmp_path}/d.npz", "dataset.client=site"]
    settings += ["partition=natural", "servers=1", "rounds=1", "chain=none", "executor.workers=1"]
    for swept in ("seed=0", "training.learning_rate=null,0.5"):
        assert main(["run", "-m", *settings, swept, f"out={tmp_path}/sweep"]) == 0
    runs = [scopefl.load_run(info.parent) for info in tmp_path.glob("sweep/*/run.json")]
    assert sorted(run.config["training"]["learning_rate"] for run in runs) == [rate, 0.5]
