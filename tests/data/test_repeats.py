"""No test example is trained on, and nothing that is learnt depends on the test rows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

from scopefl import InputError
from scopefl.data.sources.features import counts_rows
from scopefl.data.sources.predict_inputs import encode_inputs
from tests.data.samples import load

RNG = np.random.default_rng(0)


def distinct(examples):
    return {row.tobytes() for row in examples.inputs}


def assert_apart(data):
    sets = [distinct(each) for each in (data.train, data.validation, data.test)]
    assert all(sets)
    assert sum(map(len, sets)) == len(set.union(*sets))


@settings(derandomize=True, max_examples=12, deadline=None)
@given(
    copies=st.lists(st.integers(1, 6), min_size=25, max_size=60),
    form=st.sampled_from(["rows", "whole numbers", "images", "table", "sites"]),
    seed=st.integers(0, 9),
)
def test_equal_examples_stay_on_one_side(copies, form, seed):
    rng = np.random.default_rng(seed)
    rows = rng.permutation(np.repeat(np.arange(len(copies)), copies))
    x, y = rng.random((len(copies), 16))[rows], rows % 2
    data, keys = {
        "rows": ((x, y), []),
        "whole numbers": (((x * 9).astype(int), y), []),
        "images": ((x.reshape(-1, 4, 4), y), []),
        "table": (
            pd.DataFrame(x).assign(w=np.take(["a", "b"], rows % 2), y=y),
            ["dataset.label=y"],
        ),
        "sites": (lambda: {"x": x, "y": y, "site": np.arange(len(y)) % 2}, ["partition=natural"]),
    }[form]
    data = load(data, *keys, seed=seed)[0].data
    assert_apart(data)
    assert len(data.train) + len(data.validation) + len(data.test) == len(rows)


def test_a_given_test_sets_examples_are_left_out_of_training():
    x, y = RNG.random((60, 3)), np.arange(60) % 2
    task, told = load(((x, y), (x[45:].astype("f4"), y[45:])))
    assert_apart(task.data)
    assert (len(task.data.train), len(task.data.test)) == (36, 15)
    assert "Left out 15 training examples that the test set has too" in told
    with pytest.raises(InputError, match=r"dataset\.repeats=keep"):
        load(((x, y), (x, y)))
    assert len(load(((x, y), (x, y)), "dataset.repeats=keep")[0].data.train) == 48


def test_repeated_texts_stay_on_one_side():
    texts = [f"sentence number {k % 30}" for k in range(120)]
    frame = pd.DataFrame({"t": texts, "y": np.arange(120) % 2})
    assert_apart(load(frame, "dataset.label=y", "dataset.text=t")[0].data)


def test_an_image_that_was_saved_twice_is_not_on_both_sides(tmp_path):
    for number, pixels in enumerate(RNG.integers(0, 256, (40, 4, 4), dtype=np.uint8)):
        (folder := tmp_path / "ab"[number % 2]).mkdir(exist_ok=True)
        for name in ("a.png", "copy.png", "again.bmp"):
            Image.fromarray(pixels).save(folder / f"{number}{name}")
    data = load(tmp_path)[0].data
    assert not distinct(data.train) & (distinct(data.test) | distinct(data.validation))


@pytest.mark.parametrize(("columns", "values"), [(2, 2), (3, 3), (4, 4), (2, 30)])
def test_a_few_discrete_columns_repeat_by_chance(columns, values):
    x = np.random.default_rng(0).integers(values, size=(500, columns))
    train, test = (x[:400], x[:400, 0] % 2), (x[400:], x[400:, 0] % 2)
    task, told = load((train, test))
    assert len(task.data.train) + len(task.data.validation) == 400
    assert "dataset.repeats=apart" in told
    assert_apart(load((x, x[:, 0] % 2), "dataset.repeats=apart")[0].data)


def test_nothing_in_the_test_rows_changes_the_training(tmp_path):
    frame = pd.DataFrame(
        {"x": RNG.random(80), "n": RNG.integers(3, size=80), "w": RNG.choice(["b", "c"], 80)}
    ).assign(late=np.nan, y=np.arange(80) % 2)
    frame[:60].to_csv(tmp_path / "train.csv", index=False)
    tasks = []
    for changes in ({}, {"w": "a"}, {"x": np.nan}, {"n": "many"}, {"late": 1}, {"x": 1e6}):
        first = frame[60:61].assign(**changes)
        text = first.to_csv(index=False) + frame[61:].to_csv(index=False, header=False)
        (tmp_path / "test.csv").write_text(text)
        tasks.append(load(tmp_path, "dataset.label=y")[0])
    for task in tasks:
        data = task.data
        assert (data.form, data.mean) == (tasks[0].data.form, tasks[0].data.mean)
        np.testing.assert_array_equal(data.train.inputs, tasks[0].data.train.inputs)
        assert all(
            map(
                np.array_equal,
                task.model.state_dict().values(),
                tasks[0].model.state_dict().values(),
            )
        )
    assert tasks[1].data.test.inputs[0, 2:].tolist() == [0, 0]
    assert len({task.data.digest for task in tasks}) == len(tasks)


def test_a_long_test_text_does_not_pad_the_training_texts():
    train = pd.DataFrame({"t": [f"text {k}" for k in range(30)], "y": np.arange(30) % 2})
    test = pd.DataFrame({"t": ["short", "long " * 20], "y": [0, 1]})
    assert load((train, test), "dataset.label=y", "dataset.text=t")[0].data.train.shape == (7,)


COUNTERS = {
    "from 1": np.arange(1, 201),
    "down": np.arange(200)[::-1],
    "in tens": 1000 + 10 * np.arange(200),
    "with gaps": np.cumsum(RNG.integers(1, 50, 200)),
    "for each site": np.tile(np.arange(50), 4),
    "shuffled": RNG.permutation(200) + 5000,
    "seconds": np.arange(200) * 0.02,
    "timestamps": 1_700_000_000 + np.cumsum(RNG.integers(1, 9, 200)),
}


@pytest.mark.parametrize("name", COUNTERS)
def test_a_row_counter_is_a_question(name):
    frame = pd.DataFrame({"n": COUNTERS[name], "x": RNG.random(200), "y": np.arange(200) // 100})
    with pytest.raises(InputError, match=r"'dataset\.ignore=\[n\]'.*'dataset\.keep=\[n\]'"):
        load(frame, "dataset.label=y")
    assert load(frame, "dataset.label=y", "dataset.ignore=[n]")[0].data.train.shape == (1,)
    assert load(frame, "dataset.label=y", "dataset.keep=[n]")[0].data.train.shape == (2,)


@pytest.mark.parametrize("place", [0, 2])
def test_a_row_counter_in_an_array_is_a_question_too(tmp_path, place):
    x, y = RNG.random((100, 2)), np.arange(100) // 50
    counted = np.insert(x, place, np.arange(100), axis=1)
    np.savez(tmp_path / "a.npz", x=counted, y=y)
    for source in (tmp_path, (counted, y)):
        with pytest.raises(InputError, match=rf"'dataset\.ignore=\[{place + 1}\]'"):
            load(source)
        assert load(source, f"dataset.keep=[{place + 1}]")[0].data.train.shape == (3,)
        data = load(source, f"dataset.ignore=[{place + 1}]")[0].data
        assert data.fingerprint() == load((x, y))[0].data.fingerprint()
    for new in (counted, x):
        np.testing.assert_array_equal(encode_inputs(new, data, {}, None), x.astype("f4"))


@settings(derandomize=True, max_examples=50, deadline=None)
@given(st.integers(0, 999), st.integers(20, 2000), st.sampled_from([2, 10, 90, 1000, 10**6]))
def test_measurements_are_no_counters(seed, count, values):
    rng = np.random.default_rng(seed)
    assert not counts_rows(rng.integers(values, size=count).astype(float))
    assert not counts_rows(np.sort(rng.normal(size=count)))


def test_the_digest_is_of_the_whole_data_whatever_the_seed_and_the_subsets():
    x, y = RNG.random((60, 3)), np.arange(60) % 2
    first = load((x, y))[0].data
    other = load((x, y), "dataset.train_size=9", seed=1)[0].data
    assert first.describe()["digest"] == other.describe()["digest"]
    assert first.fingerprint() != other.fingerprint()
    x[59, 2] += 1
    assert load((x, y))[0].data.digest != first.digest


def test_the_test_examples_keep_their_owners():
    sites = np.arange(90) % 3
    data = {"x": (sites + RNG.random(90))[:, None], "y": np.arange(90) % 2, "site": sites}
    task = load(lambda: data, "partition=natural", "dataset.client_test=0.2")[0]
    for site in range(3):
        assert {*task.client_tests.examples(task.data, [site]).inputs[:, 0].astype(int)} == {site}
