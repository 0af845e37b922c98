import itertools

import numpy as np
import pandas as pd
import pytest
import torch
from PIL import Image
from torch.utils.data import DataLoader, SubsetRandomSampler, TensorDataset, random_split

from scopefl import InputError
from scopefl.data.sources import objects
from tests.data.samples import LABELS, PIXELS, load, sizes
from tests.data.samples import read_python as read

X, Y = torch.tensor(PIXELS), torch.tensor(LABELS)
WHOLE = TensorDataset(X, Y)
A, B, C = random_split(WHOLE, [6, 4, 2], torch.Generator().manual_seed(0))
PICTURES = [Image.fromarray(pixels.transpose(1, 2, 0)) for pixels in PIXELS]


@pytest.mark.parametrize(
    "given",
    [
        WHOLE,
        DataLoader(WHOLE, batch_size=5, shuffle=True, drop_last=True),
        (PIXELS, LABELS),
        {"x": X, "y": Y},
        list(zip(PIXELS, LABELS, strict=True)),
        [[x.tolist(), int(y)] for x, y in WHOLE],
        [(x, torch.eye(3)[y]) for x, y in WHOLE],
        [(x, y[None], "a path") for x, y in WHOLE],
        [{"img": x, "label": int(y)} for x, y in zip(PICTURES, Y, strict=True)],
        [{"labels": y, "scan": x} for x, y in WHOLE],
        lambda: (item for item in WHOLE),
        (PIXELS.tolist(), LABELS.tolist()),
        (X, LABELS.tolist()),
    ],
    ids=range(13),
)
def test_forms_of_one_dataset(given):
    part = read(given).train
    assert (part.inputs == PIXELS).all()
    assert (part.labels == LABELS).all()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((A, B), (6, 4)),
        ([A, B], (6, 4)),
        ([A, B, C], (6, 2, 4)),
        ({"test": A, "train": B}, (4, 6)),
        ({"train": A, "validation": C}, (6, 2)),
        (((X[:9], Y[:9]), (X[9:], Y[9:])), (9, 3)),
        ((list(A), list(C)), (6, 2)),
        (tuple(DataLoader(WHOLE, sampler=SubsetRandomSampler(p.indices)) for p in (A, B)), (6, 4)),
        ({"train": A, "validation": B, "test": [(x, -1) for x, _ in C]}, (6, 4)),
        ((X[:9], Y[:9], X[9:], Y[9:]), (9, 3)),
        ([X[:6], X[6:], Y[:6], Y[6:]], (6, 6)),
        ({"x_train": X[:9], "y_train": Y[:9], "X_test": X[9:], "y_test": Y[9:]}, (9, 3)),
    ],
    ids=range(12),
)
def test_splits(given, expected):
    assert sizes(read(given)) == dict(zip(("train", "test", "validation"), expected, strict=False))


@pytest.mark.parametrize(
    ("given", "owners"),
    [
        ([A, B], "0000001111"),
        (([B, C], A), "000011"),
        ([(B, A), (C, A)], "000011"),
        ([(X[:4], Y[:4]), (X[4:6], Y[4:6])], "000011"),
        ({"p": B, "q": C}, "ppppqq"),
        ([{"image": x, "y": y, "writer_id": "pq"[y % 2]} for x, y in WHOLE][:4], "ppqq"),
    ],
    ids=range(6),
)
def test_owners(given, owners):
    assert "".join(read(given, by_owner=True).train.owners) == owners


def test_a_list_that_may_hold_owners_is_said_to_be_taken_for_splits():
    assert "splits train, test; partition=natural" in read([A, B]).told
    assert not read((A, B)).notes


def test_every_owner_keeps_an_example_and_stays_in_order():
    owners = [
        TensorDataset(torch.full((n, 2), float(n)), torch.arange(n) % 2) for n in range(1, 13)
    ]
    task, _ = load(owners, "partition=natural", "dataset.validation_size=50")
    assert task.names == tuple(map(str, range(12)))
    assert [set(task.data.train.inputs[rows].flat) for rows in task.shares] == [
        {n} for n in range(1, 13)
    ]


def test_fields_are_chosen_by_name_and_the_rest_is_named():
    items = [{"img": x, "fine_label": y, "coarse_label": y % 2} for x, y in WHOLE]
    assert read(items).notes == ("Left out of each example: coarse_label",)
    assert (read(items, label="coarse_label").train.labels == LABELS % 2).all()


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (7, "pairs"),
        ([], "no training examples"),
        ([(X[0], 0.5), (X[1], 0.7)], "example 0 is 0.5"),
        ([(X[0], 0), (X[1, :2], 1)], "differ in shape"),
        ([{"text": "hello", "label": 0}], "inputs as numbers"),
        ([{"a": 1, "b": 2}], "holds a, b; call the labels y"),
        (lambda: 1 / 0, r"ZeroDivisionError: division by zero \(test_objects.py, line"),
    ],
    ids=range(7),
)
def test_faults_are_named(given, message):
    with pytest.raises(InputError, match=message):
        read(given)


def test_an_endless_dataset_is_refused(monkeypatch):
    monkeypatch.setattr(objects, "MAX_EXAMPLES", 100)
    with pytest.raises(InputError, match="over 100 examples"):
        read(itertools.repeat((np.zeros(2), 0)))


@pytest.mark.parametrize("keys", ["train_data test_data", "trainloader testloader"])
def test_splits_whose_keys_say_more(keys):
    assert sizes(read(dict(zip(keys.split(), (A, B), strict=True)))) == {"train": 6, "test": 4}
    corpus = read({"p_train": B, "p_test": A, "q_train": C}, by_owner=True)
    assert ("".join(corpus.train.owners), len(corpus.parts["test"])) == ("ppppqq", 6)


def test_splits_of_tables_and_of_labels_in_columns():
    x, y = pd.DataFrame({"a": range(12), "b": 1}), pd.DataFrame({"y": LABELS})
    whole, hot = x.join(y), np.eye(3)[LABELS]
    for given in (
        {"train": whole[:9], "test": whole[9:]},
        (x[:9], x[9:], y[:9], y[9:]),
        (x[:9].to_numpy(), x[9:].to_numpy(), hot[:9], hot[9:]),
    ):
        test = read(given, label="y").parts["test"]
        assert (test.inputs[:, 0].tolist(), test.labels.tolist()) == ([9, 10, 11], [1, 2, 2])


def test_minus_one_is_unknown_only_where_training_has_no_such_label():
    tested = (X[:2], -torch.ones(2))
    assert sizes(read(((X, Y % 2 * 2 - 1), tested))) == {"train": 12, "test": 2}
    assert sizes(read(((X, Y / 2), tested), regression=True)) == {"train": 12}
