import re

import numpy as np
import pytest

from scopefl import InputError
from scopefl.data.examples import arranged
from tests.data.samples import load

NUMBERED = np.arange(100.0).reshape(100, 1), np.arange(100) % 4
OTHERS = -np.arange(1.0, 41).reshape(40, 1), np.arange(40) % 4


def split(*overrides, **settings):
    return load((NUMBERED, OTHERS), "dataset.validation_size=20", *overrides, **settings)[0].data


def test_validation_is_held_out_and_subsets_follow_the_seed():
    small, large, other = (
        split(f"dataset.train_size={size}", seed=seed)
        for size, seed in ((30, 0), ("null", 0), (30, 1))
    )
    assert sorted([*large.train.inputs.flat, *large.validation.inputs.flat]) == list(range(100))
    assert (small.train.inputs == large.train.inputs[:30]).all()
    assert small.fingerprint() != other.fingerprint()
    assert small.mean + small.std == pytest.approx(
        (small.train.inputs.mean(), small.train.inputs.std())
    )


def test_a_subset_of_the_test_set_is_the_same_under_every_seed():
    first, second = (split("dataset.test_size=9", seed=seed).test for seed in (0, 1))
    assert len(set(first.inputs.flat) & set(OTHERS[0].flat)) == len(first) == 9
    assert (first.inputs == second.inputs).all()
    with pytest.raises(InputError, match="more than the 40 test examples"):
        split("dataset.test_size=41")


def test_the_datas_own_validation_set_is_used_unless_a_size_is_given():
    three = NUMBERED, OTHERS, (NUMBERED[0] + 0.5, NUMBERED[1])
    for size in ("auto", "null"):
        task, told = load(three, f"dataset.validation_size={size}")
        assert len(task.data.train) == 100
        assert (task.data.validation.inputs == OTHERS[0]).all()
        assert "own 40 validation examples" in told
    task, told = load(three, "dataset.validation_size=7")
    assert (len(task.data.train), len(task.data.validation)) == (93, 7)
    assert "Left out the data's own validation set of 40" in told
    with pytest.raises(InputError, match="has none"):
        split("dataset.validation_size=null")


@pytest.mark.parametrize("shape", [(3,), (4, 4)])
@pytest.mark.parametrize(("count", "held"), [(30, 4), (300, 48), (700, 112), (1500, 200)])
def test_at_most_a_fifth_goes_to_validation_and_the_run_says_how_many(shape, count, held):
    task, told = load((np.random.default_rng(0).random((count, *shape)), np.arange(count) % 2))
    assert (len(task.data.validation), len(task.data.train)) == (held, count - count // 5 - held)
    assert f"Held out {held} of the" in told


def test_a_validation_set_must_leave_some_examples():
    with pytest.raises(InputError, match="leaves none"):
        split("dataset.validation_size=1000")


@pytest.mark.parametrize(
    ("given", "shape"), [((9, 8), (1, 9, 8)), ((9, 8, 3), (3, 9, 8)), ((3, 9, 8), (3, 9, 8))]
)
def test_layouts(given, shape):
    assert arranged(np.zeros((2, *given)), "images", "x").shape[1:] == shape


@pytest.mark.parametrize(
    ("inputs", "kind", "text"),
    [
        (np.zeros((2, 64)), "images", "height x width"),
        (np.full((2, 8, 8), np.nan), "images", "NaN"),
        (np.full((2, 8), 1e60), "features", "too large"),
        (np.full((2, 8), 0.5), "tokens", "whole numbers"),
    ],
)
def test_bad_arrays(inputs, kind, text):
    with pytest.raises(InputError, match=text):
        arranged(inputs, kind, "x")


def test_each_feature_is_scaled_by_itself_however_far_from_zero():
    rng = np.random.default_rng(0)
    inputs = rng.standard_normal((300, 3)) * [1e-4, 64, 0] + [0, 2**27, 0.1]
    data = load((inputs, rng.integers(1, 3, 300)))[0].data
    scaled = data.standardise(data.train)
    assert data.classes == 2
    assert scaled.std(0, correction=0).tolist() == pytest.approx([1, 1, 0], abs=1e-4)
    noisy = data.with_noise(data.train, 2, rng).inputs - data.train.inputs
    assert noisy[:, 0].std() == pytest.approx(2 * data.std[0], rel=0.3)


IMAGES = np.random.default_rng(0).random((40, 4, 4))


@pytest.mark.parametrize(
    ("data", "warning"),
    [
        ((IMAGES * 0, OTHERS[1]), "all training inputs are the same"),
        (((IMAGES, OTHERS[1]), (1 - IMAGES, OTHERS[1] + 1)), "no client holds these classes.*: 4"),
        ((IMAGES, np.arange(40)), "most labels occur only once"),
    ],
    ids=range(3),
)
def test_implausible_data_is_named(data, warning):
    assert re.search(f"Warning: .*{warning}", load(data)[1])


def test_a_test_set_on_another_scale_is_refused():
    with pytest.raises(InputError, match="give both sets the same scale"):
        load(((IMAGES, OTHERS[1]), (IMAGES * 255, OTHERS[1])))


def test_plausible_data_gets_one_line():
    _, told = load(((IMAGES, OTHERS[1]), (1 - IMAGES, OTHERS[1])), "dataset.validation_size=4")
    assert told == "Read 80 images of 1x4x4 in 4 classes, for 2 clients"
