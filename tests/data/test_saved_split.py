import json
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scopefl import InputError
from tests.data.samples import load

# Each input is its own row number.
DATA = {"x": np.arange(80.0).reshape(80, 1), "y": np.arange(80) % 3, "site": np.arange(80) % 7}
OTHERS = {"x": -np.ones((9, 1)), "y": np.arange(9) % 3}


def with_file(folder, content, *overrides, data=lambda: DATA):
    file = folder / "split.json"
    file.write_bytes(content if isinstance(content, bytes) else json.dumps(content).encode())
    return load(data, f"partition.path={file}", "dataset.validation_size=8", *overrides)


def rows_of(task):
    return [sorted(task.data.train.inputs[share, 0].astype(int).tolist()) for share in task.shares]


@settings(derandomize=True, max_examples=10, deadline=None)
@given(st.lists(st.sampled_from(["b", "a", "10", "9", None]), min_size=60, max_size=80))
def test_clients_hold_their_rows_less_those_held_out(tmp_path_factory, owners):
    owners = ["a"] * 30 + owners[30:]
    listed = {n: [k for k, owner in enumerate(owners) if owner == n] for n in owners if n}
    task, told = with_file(tmp_path_factory.mktemp("s"), listed)
    held = {int(x) for each in (task.data.test, task.data.validation) for x in each.inputs.flat}
    assert task.names == tuple(name for name in ("9", "10", "a", "b") if name in listed)
    assert rows_of(task) == [sorted(set(listed[name]) - held) for name in task.names]
    count = sum(map(len, listed.values()))
    assert (len(task.data.test), len(task.data.train)) == (count // 5, count - count // 5 - 8)
    assert all(owners[row] for row in held)
    assert (f"Left out {80 - count} example" in told) == (count < 80)


@pytest.mark.parametrize("data", [lambda: DATA, lambda: {"train": DATA, "test": OTHERS}])
@pytest.mark.parametrize(
    "overrides",
    [["partition=dirichlet"], ["partition=natural"], ["partition=shards", "dataset.train_size=30"]],
    ids=" ".join,
)
def test_a_runs_own_split_is_read_back_whole(tmp_path, data, overrides):
    first = load(data, "dataset.validation_size=8", *overrides)[0]
    saved = json.loads(first.split.as_json())
    listed = saved["clients"]
    assert rows_of(first) == (list(listed.values()) if first.names else listed)
    assert sorted(first.data.validation.inputs.flat) == saved["validation"]
    again = with_file(tmp_path, saved, data=data)[0]
    assert (again.data.fingerprint(), again.names) == (first.data.fingerprint(), first.names)
    assert all(map(np.array_equal, again.shares, first.shares))
    other_seed = with_file(tmp_path, saved, "seed=1", data=data)[0]
    assert json.loads(other_seed.split.as_json()) == saved


def test_the_numbers_count_a_tables_rows_whether_they_are_used_or_not(tmp_path):
    rows = [
        f"{k},{'' if k == 1 else k % 2},{'test' if k in (2, 3) else 'train'}" for k in range(30)
    ]
    (table := tmp_path / "a.csv").write_text("\n".join(["x,y,split", *rows]))
    keys = "dataset.label=y", "dataset.keep=x", "dataset.validation_size=1"
    task, told = with_file(tmp_path, [[0, 1], [*range(10, 30)]], *keys, data=table)
    assert rows_of(task)[0] == [0]
    assert {*rows_of(task)[1], *task.data.validation.inputs.flat} == {*range(10, 30)}
    assert "1 row of split.json that the training set lacks" in told
    with pytest.raises(InputError, match="row 2, which is marked for testing"):
        with_file(tmp_path, [[0], [2, 5]], *keys, data=table)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"a": [0], "b": [80]}, "client b the row 80.*from 0 to 79"),
        ({"a": [0, 1], "b": [1]}, "row 1 to both client a and client b"),
        ({"clients": [[0], [1]], "test": [1]}, "row 1 to both client 1 and the test set"),
        ({"a": [0], "b": []}, "client b no example"),
        ({"a": [0], "b": {"train": [1]}}, "no list of row numbers"),
        ({"train": [0], "test": [1]}, "test, train among its clients"),
        ({"examples": 99, "clients": [[0]]}, "for 99 training examples, but the dataset has 80"),
        ([0, 1, 1, 0], "does not list the rows"),
        (b'{"a": [0], "a": [1]}', "names 'a' twice"),
        (b'{"a": [0', "not whole JSON"),
        (b"row,client\n0,a\n", "not JSON"),
        (pickle.dumps({"a": [0]}), "a Python pickle.*save it as JSON"),
    ],
    ids=range(12),
)
def test_faults_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        with_file(tmp_path, content)


def test_a_file_and_another_partition_do_not_go_together(tmp_path):
    with pytest.raises(InputError, match="both say who holds what"):
        with_file(tmp_path, [[0], [1]], "partition=iid")


def test_a_row_without_a_label_is_not_taken_for_one_of_a_test_file(tmp_path):
    rows = [f"{k},{'' if k == 3 else k % 2}\n" for k in range(30)]
    (folder := tmp_path / "data").mkdir()
    (folder / "train.csv").write_text("".join(["a,y\n", *rows[:20]]))
    (folder / "test.csv").write_text("".join(["a,y\n", *rows[20:]]))
    content = {"clients": [[0, 1, 2, 3], [4, 5]], "validation": [6, 7]}
    task, _ = with_file(tmp_path, content, "dataset.label=y", "dataset.keep=a", data=folder)
    assert rows_of(task) == [[0, 1, 2], [4, 5]]
