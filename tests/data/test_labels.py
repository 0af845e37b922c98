import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scopefl import InputError
from scopefl.data.labels import checked_labels, classes_of, numbered


def numbers(labels):
    checked = checked_labels(labels, len(labels), "x")
    return numbered(checked, classes_of([checked], "x")).tolist()


@pytest.mark.parametrize(
    "labels",
    [
        [1, 0, 1],
        [2, 1, 2],
        [255, 0, 255],
        [1, -1, 1],
        [1.0, 0.0, 1.0],
        [True, False, True],
        [[1], [0], [1]],
        [[0, 1], [1, 0], [0, 1]],
        ["oak", "elm", " oak"],
        [b"oak", b"elm", b"oak"],
        ["10", "9", "10"],
        ["1.0", "0", "1"],
    ],
)
def test_forms_of_two_classes(labels):
    assert numbers(labels) == [1, 0, 1]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        ([0.2, 0.9], "example 0 is 0.2"),
        (["0.2", "0.9"], "example 0 is 0.2"),
        ([0, np.nan], "example 1 is nan"),
        ([0, np.inf], "example 1 is inf"),
        ([0, None], "a label is None"),
        (["oak", ""], "example 1 has no label"),
        ([[1, 1], [0, 1]], "not one-hot"),
        ([[0.3, 0.7], [0, 1]], "not one-hot"),
        ([[0], [0, 1]], "differ in length"),
        ([3, 3], "one class 3"),
        ([0, 1, 2, -1], "-1 looks like a mark"),
    ],
)
def test_labels_that_a_cast_would_damage(labels, message):
    with pytest.raises(InputError, match=message):
        numbers(labels)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.integers(0, 10**12), min_size=2).filter(lambda labels: len(set(labels)) > 1))
def test_a_class_number_is_the_count_of_smaller_labels(labels):
    expected = [len({other for other in labels if other < label}) for label in labels]
    assert numbers(labels) == numbers(list(map(str, labels))) == expected
