"""Splits, owners and classes that names or a column tell."""

import numpy as np
import pytest

from scopefl import InputError
from scopefl.data.options import ReadOptions
from scopefl.data.sources.files import Name
from scopefl.data.sources.names import assign_splits, classes_in, owners_of, path_of
from tests.data.samples import examples, lines, load, read, read_python, sizes, write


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
        ("BloodTest.csv DevBoard.csv", "train:BloodTest train:DevBoard"),
        (
            "ValVerde/train.csv LabTest/train.csv LabTest/test.csv",
            "train:ValVerde train:LabTest test:LabTest",
        ),
    ],
)
def test_what_names_tell(names, expected):
    places = assign_splits([path_of(Name(name)) for name in names.split()], ReadOptions(), "")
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
    ("title", "marks", "named"),
    [
        ("fold", "train train test val", True),
        ("fold", "train train test val", False),
        ("Usage", "Training Training PublicTest ?", False),
        ("part", "TRAIN train Test extra", False),
        ("split", "learn learn test val", False),
        ("is_test", "0 0 1 ?", False),
        ("train", "True True False ?", True),
    ],
)
def test_a_column_marks_the_splits(tmp_path, title, marks, named):
    rows = [f"{k},{mark},{k % 2}" for k, mark in enumerate(marks.split())]
    write(tmp_path, {"a.csv": lines(f"x,{title},y", *rows)})
    corpus = read(tmp_path, label="y", split=title if named else None)
    assert examples(corpus) == {"train": [(0, 0, ""), (1, 1, "")], "test": [(2, 0, "")]}
    assert corpus.train.inputs.shape == (2, 1)
    assert "Left out" in corpus.told


def test_columns_that_only_sound_like_splits_are_features(tmp_path):
    write(tmp_path, {"a.csv": lines("by,test,fold,y", "train,0,1,a", "bus,1,2,b")})
    assert read(tmp_path, label="y").train.inputs.shape == (2, 4)
    with pytest.raises(InputError, match="holds 1, 2, and marks no row for training"):
        read(tmp_path, label="y", split="fold")


def test_an_array_or_a_field_marks_the_splits(tmp_path):
    fields = {"x": np.eye(3), "y": np.arange(3), "split": np.array(["train", "test", "train"])}
    np.savez(tmp_path / "a.npz", **fields)
    items = [{key: each[k] for key, each in fields.items()} for k in range(3)]
    for corpus in (read(tmp_path), read_python(fields), read_python(items)):
        assert (corpus.train.labels.tolist(), corpus.parts["test"].labels.tolist()) == ([0, 2], [1])
    np.savez(tmp_path / "a.npz", **fields | {"split": 0.8})
    assert sizes(read(tmp_path)) == {"train": 3}


def test_what_may_be_a_test_set_is_not_trained_on_in_silence(tmp_path):
    rows = [f"{k},{k % 2}" for k in range(60)]
    write(tmp_path, {"a/all.csv": lines("x,y", *rows), "a/test.csv": lines("x,y", *rows[:20])})
    write(
        tmp_path, {"b/all.csv": lines("x,y", *rows[20:]), "b/holdout.csv": lines("x,y", *rows[:20])}
    )
    assert (
        "of the test examples are training examples too"
        in load(tmp_path / "a", "dataset.label=y")[1]
    )
    assert "Warning: holdout is trained on" in load(tmp_path / "b", "dataset.label=y")[1]


def test_sites_are_kept_and_the_file_that_pools_them_is_not(tmp_path):
    rows = [f"{k},{k % 2}" for k in range(30)]
    parts = {"all": rows, "oslo": rows[:12], "rome": rows[12:]}
    write(tmp_path, {f"{name}.csv": lines("x,y", *own) for name, own in parts.items()})
    assert read(tmp_path, label="y").train.owners.tolist() == ["oslo"] * 12 + ["rome"] * 18


def test_tables_with_any_ending_are_found_among_prose_and_code(tmp_path):
    files = {
        f"{name}.binetflow": lines("x,y", f"{k},{k}") for k, name in enumerate(("test", "train"))
    }
    write(tmp_path, files | {"run.py": "import os\n\nprint(1, 2)\nx = [1, 2, 3, 4]\n"})
    assert examples(read(tmp_path, label="y")) == {"train": [(1, 1, "")], "test": [(0, 0, "")]}
