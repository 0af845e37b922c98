"""Whoever follows a message to the letter gets the right result."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

from scopefl import InputError
from tests.data.samples import lines, load, write

SETTING = re.compile(r"'dataset\.ignore=.*?\]'|(?:dataset\.\w+|partition)=[a-z]\w*")
RNG = np.random.default_rng(0)
FRAME = pd.DataFrame({"a": RNG.random(60), "y": np.arange(60) % 2})


def told(path, *settings):
    try:
        return load(path, *settings)[1]
    except InputError as error:
        return str(error)


def follow(path, *settings, about=""):
    """Add the one setting that the run names, and return what it then reads and says."""
    named = [each for each in SETTING.findall(told(path, *settings)) if about in each]
    assert len(named) == 1, named
    return load(path, *settings, *shlex.split(named[0]))


def test_all_columns_of_ids_go_at_once_and_those_ignored_before_stay_so(tmp_path):
    ids = {title: [f"{title[0]}{k}x" for k in range(60)] for title in ("Flow ID", "t(s), x", "old")}
    FRAME.assign(**ids).to_csv(tmp_path / "a.csv", index=False)
    task, _ = follow(tmp_path, "dataset.label=y", "dataset.ignore=[old]")
    assert task.data.train.shape == (1,)


def test_a_column_that_only_a_later_file_has_can_be_ignored(tmp_path):
    FRAME[:30].to_csv(tmp_path / "a.csv", index=False)
    FRAME[30:].assign(port=80).to_csv(tmp_path / "b.csv", index=False)
    assert "60 examples of 1 features" in follow(tmp_path, "dataset.label=y")[1]


def test_a_column_that_gives_the_label_away(tmp_path):
    kinds = [f"{'bad' if k % 2 else 'good'}{k % 3}" for k in range(60)]
    FRAME.assign(attack_cat=kinds).to_csv(tmp_path / "a.csv", index=False)
    task, after = follow(tmp_path, "dataset.label=y")
    assert task.data.train.shape == (1,)
    assert "Warning" not in after


@pytest.mark.parametrize("count", [6, 60])
@pytest.mark.parametrize("form", ["im/{}.png", "{:04}.jpg"])
def test_nobody_is_told_to_ignore_the_images(tmp_path, count, form):
    rows = [f"{form.format(k)},{'ab'[k % 2]},{k % 2}" for k in range(count)]
    write(tmp_path, {form.format(k): k for k in range(count)} | {"a.csv": lines("p,name,y", *rows)})
    message = told(tmp_path / "a.csv", "dataset.label=y")
    assert "dataset.ignore" not in message
    assert "the folder that holds both" in message
    assert f"Read {count} images" in told(tmp_path, "dataset.label=y")


def test_nobody_is_told_to_ignore_the_only_column(tmp_path):
    write(tmp_path, {"a.csv": lines("note,y", *(f"word{k} and more,{k % 2}" for k in range(60)))})
    assert "dataset.ignore" not in told(tmp_path, "dataset.label=y")


@pytest.mark.parametrize(
    "names", ["1.oak.csv 2.oak.csv 1.elm.csv", "oak/1.csv oak/2.csv elm/1.csv", "oak.npy elm.npy"]
)
def test_classes_in_the_names_of_tables_and_arrays(tmp_path, names):
    for name in names.split():
        rows = RNG.random((20, 2)) + 5 * ("oak" in name)
        write(tmp_path, {name: pd.DataFrame(rows, columns=["a", "b"]).to_csv(index=False)})
        if name.endswith("npy"):
            np.save(tmp_path / name, rows)
    train = follow(tmp_path, about="label=fo" if "/" in names else "label=f")[0].data.train
    assert (train.labels == (train.inputs[:, 0] > 2)).all()


def test_classes_in_the_names_of_images(tmp_path):
    files = {f"train/{['cat', 'dog'][k % 2]}.{k}.jpg": k % 2 for k in range(20)}
    task, after = follow(write(tmp_path, files | {f"test1/{k}.jpg": 9 for k in range(5)}))
    assert (task.data.train.labels == task.data.train.inputs[:, 0, 0, 0]).all()
    assert "Left out 5 images without a class" in after


def test_the_other_level_of_folders(tmp_path):
    write(tmp_path, {f"{'pq'[k % 2]}/{'abc'[k % 3]}/{k}.png": k % 2 for k in range(18)})
    train = follow(tmp_path, about="outer")[0].data.train
    assert (train.labels == train.inputs[:, 0, 0, 0]).all()
    assert follow(tmp_path, "dataset.label=inner", about="partition")[0].names == ("p", "q")


def test_the_datas_own_validation_set_and_another_encoding(tmp_path):
    for split, rows in {"train": FRAME[:40], "val": FRAME[40:47], "test": FRAME[47:]}.items():
        rows.assign(w="é").to_csv(tmp_path / f"{split}.csv", index=False, encoding="cp1252")
    data = follow(tmp_path, "dataset.label=y")[0].data
    assert (len(data.train), len(data.validation), len(data.test)) == (40, 7, 13)


def test_whole_numbers_as_tokens(tmp_path):
    np.savez(tmp_path / "a.npz", x=np.full((60, 3), 7) + FRAME.y.to_numpy()[:, None], y=FRAME.y)
    data = follow(tmp_path, about="inputs")[0].data
    assert set(data.standardise(data.train).flatten().tolist()) == {7, 8}


def test_a_pickled_dict_is_saved_again_as_the_message_says(tmp_path):
    files = [tmp_path / split / f"{k}.npz" for split in ("train", "test") for k in range(2)]
    for file in files:
        file.parent.mkdir(exist_ok=True)
        np.savez_compressed(file, data={"x": RNG.random((20, 3)), "y": np.arange(20) % 2})
    message = told(tmp_path, "partition=natural")
    assert "pickled dict" in message
    assert "dataset.label" not in message
    for file in files:
        eval(message[message.index("np.savez") :], {"np": np, "FILE": file})
    assert "80 examples of 3 features in 2 classes, for 2" in told(tmp_path, "partition=natural")


def test_folders_give_the_classes_and_a_table_the_splits(tmp_path):
    images = {f"{['oak', 'elm'][k % 2]}/{k}.png": k for k in range(20)}
    rows = [f"{name},{'train' if k < 13 else 'test'}" for name, k in images.items()]
    named = SETTING.findall(told(write(tmp_path, images | {"a.csv": lines("file,use", *rows)})))
    test = follow(tmp_path, *named, about="split")[0].data.test
    assert test.inputs[:, 0, 0, 0].tolist() == [*range(13, 20)]
    assert test.labels.tolist() == [1 - k % 2 for k in range(13, 20)]
