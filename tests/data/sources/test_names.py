"""Splits, owners and classes that names or a column tell."""

import numpy as np
import pytest

from scopefl import InputError
from scopefl.data.options import DataOptions
from scopefl.data.sources.files import Name
from scopefl.data.sources.names import assign_splits, classes_in, owners_of, path_of
from tests.data.samples import examples, lines, read, read_python, sizes, write


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("KDDTrain+.txt KDDTest+.txt", "train: test:"),
        ("TrainData.csv TestData.csv ValData.csv", "train: test: validation:"),
        ("kddtrain.csv kddtest.csv", "train: test:"),
        ("TRAINDATA.CSV TESTDATA.CSV.gz", "train: test:"),
        ("trainingData.csv TestSet.csv", "train:Data test:"),
        ("data.csv testdata.csv", "train: test:"),
        ("UNSW_NB15_training-set.csv UNSW_NB15_testing-set.csv", "train: test:"),
        ("adult.data adult.test", "train: test:"),
        ("optdigits.tra optdigits.tes", "train: test:"),
        ("OsloTrain.csv RomeTrain.csv RomeTest.csv", "train:Oslo train:Rome test:Rome"),
        ("TrainData/a.csv TrainData/b.csv TestData/a.csv", "train:a train:b test:a"),
        ("latest.csv strain.csv Valencia.csv", "train:latest train:strain train:Valencia"),
        ("train.csv holdout.csv", "train: test:"),
        ("train.csv eval.csv test.csv", "train: validation: test:"),
        ("oslo.csv oslo_test.csv rome.csv", "train:oslo test:oslo train:rome"),
        (
            "ValVerde/train.csv LabTest/train.csv LabTest/test.csv",
            "train:ValVerde train:LabTest test:LabTest",
        ),
    ],
)
def test_what_names_tell(names, expected):
    places = assign_splits([path_of(Name(name)) for name in names.split()], DataOptions(), "")
    found = zip(places, owners_of(places), strict=True)
    assert " ".join(f"{place.split}:{owner}" for place, owner in found) == expected


@pytest.mark.parametrize(
    ("stems", "expected"),
    [
        ("cat.0 cat.1 dog.0", "cat cat dog"),
        ("img_great_dane_1 img_pug_2", "great_dane pug"),
        ("cat1 cat2 dog1", "cat cat dog"),
        ("0_17 1_18 0_19", "0 1 0"),
    ],
)
def test_classes_in_names(stems, expected):
    assert [label for label, _ in classes_in(stems.split(), numbered=True)] == expected.split()


def test_folders_of_images_with_joined_names_are_splits(tmp_path):
    write(tmp_path, {"TrainData/a/0.png": 0, "TrainData/b/0.png": 1, "TestData/b/0.png": 2})
    assert examples(read(tmp_path)) == {
        "train": [(0, "a", ""), (1, "b", "")],
        "test": [(2, "b", "")],
    }


@pytest.mark.parametrize(
    "names",
    [
        "blood_test xray ecg",
        "val_d_oise paris lyon",
        "BloodTest DevBoard",
        "stress-test-lab ward",
        "training_hospital clinic",
        "val oslo rome",
    ],
)
def test_a_site_that_sounds_like_a_split_is_a_question(tmp_path, names):
    sites = names.split()
    write(tmp_path, {f"{site}.csv": lines("x,y", f"{k},{k % 2}") for k, site in enumerate(sites)})
    with pytest.raises(InputError, match=r"not clear which split.*'dataset\.train=\[\*\]'"):
        read(tmp_path, label="y")
    expected = sorted((k, k % 2, site) for k, site in enumerate(sites))
    assert {
        s: sorted(own) for s, own in examples(read(tmp_path, label="y", train=("*",))).items()
    } == {"train": expected}
    chosen = read(tmp_path, label="y", train=("*",), test=(f"{sites[0]}.csv",))
    assert [x for x, _, _ in examples(chosen)["test"]] == [0]


def marked(root, title, marks):
    rows = [f"{k},{mark},{k % 2}" for k, mark in enumerate(marks.split())]
    return write(root, {"a.csv": lines(f"x,{title},y", *rows)})


@pytest.mark.parametrize(
    ("title", "marks", "keys"),
    [
        ("split", "train train test", {}),
        ("Split", "TRAIN train Test", {}),
        ("is_test", "0 0 1", {}),
        ("test_mask", "False False True", {}),
        ("TrainMask", "1 1 0", {}),
        ("fold", "train train test", {"split": "fold"}),
        ("Usage", "Training Training PublicTest", {"split": "usage"}),
        ("train", "True True False", {"split": "train"}),
        ("holdout", "no no yes", {"split": "holdout"}),
        ("fold", "1 2 3", {"split": "fold", "test": ("3",)}),
        ("split", "learn learn test", {"split": "split", "train": ("learn",)}),
    ],
)
def test_a_column_marks_the_splits(tmp_path, title, marks, keys):
    marked(tmp_path, title, marks)
    if keys:
        with pytest.raises(InputError, match=rf"dataset\.split={title}"):
            read(tmp_path, label="y")
    corpus = read(tmp_path, label="y", **keys)
    assert examples(corpus) == {"train": [(0, 0, ""), (1, 1, "")], "test": [(2, 0, "")]}
    assert corpus.train.inputs.shape == (2, 1)


@pytest.mark.parametrize(
    ("title", "marks", "width"),
    [("department", "training development testing", 4), ("test", "0 1 1", 2), ("fold", "1 2 3", 2)],
)
def test_a_column_that_only_sounds_like_splits_can_be_kept(tmp_path, title, marks, width):
    with pytest.raises(InputError, match=rf"dataset\.keep=\[{title}\]"):
        read(marked(tmp_path, title, marks), label="y")
    assert read(tmp_path, label="y", keep=(title,)).train.inputs.shape == (3, width)


def test_a_train_may_be_a_vehicle(tmp_path):
    assert read(marked(tmp_path, "by", "train bus"), label="y").train.inputs.shape == (2, 3)


def test_an_array_or_a_field_marks_the_splits(tmp_path):
    fields = {"x": np.eye(3), "y": np.arange(3), "split": np.array(["train", "test", "train"])}
    np.savez(tmp_path / "a.npz", **fields)
    items = [{key: each[k] for key, each in fields.items()} for k in range(3)]
    for corpus in (read(tmp_path), read_python(fields), read_python(items)):
        assert (corpus.train.labels.tolist(), corpus.parts["test"].labels.tolist()) == ([0, 2], [1])
    np.savez(tmp_path / "a.npz", **fields | {"split": 0.8})
    assert sizes(read(tmp_path)) == {"train": 3}


def test_of_sites_and_the_file_that_pools_them_the_user_chooses(tmp_path):
    rows = [f"{k**0.5},{k % 2}" for k in range(30)]
    parts = {"all": rows, "oslo": rows[:12], "rome": rows[12:]}
    write(tmp_path, {f"{name}.csv": lines("x,y", *own) for name, own in parts.items()})
    with pytest.raises(InputError, match=r"'dataset\.train=\[oslo\.csv,rome\.csv\]'"):
        read(tmp_path, label="y")
    corpus = read(tmp_path, label="y", train=("oslo.csv", "rome.csv"))
    assert corpus.train.owners.tolist() == ["oslo"] * 12 + ["rome"] * 18


def test_tables_with_any_ending_are_found_among_prose_and_code(tmp_path):
    files = {
        f"{name}.binetflow": lines("x,y", f"{k},{k}") for k, name in enumerate(("test", "train"))
    }
    write(tmp_path, files | {"run.py": "import os\n\nprint(1, 2)\nx = [1, 2, 3, 4]\n"})
    assert examples(read(tmp_path, label="y")) == {"train": [(1, 1, "")], "test": [(0, 0, "")]}
