import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from scopefl import InputError
from scopefl.report.statistics import mean_interval, paired_difference

# Student's sleep data (1908), for which R's t.test gives 1.58 [0.7001142, 2.4598858].
FIRST = [0.7, -1.6, -0.2, -1.2, -0.1, 3.4, 3.7, 0.8, 0.0, 2.0]
SECOND = [1.9, 0.8, 1.1, 0.1, -0.1, 4.4, 5.5, 1.6, 4.6, 3.4]


def test_paired_difference_matches_the_published_example():
    assert paired_difference(SECOND, FIRST) == pytest.approx((1.58, 0.7001142, 2.4598858, 10))


@pytest.mark.parametrize("n", [2, 3, 30])
def test_interval_matches_scipy(n):
    values = np.random.default_rng(n).normal(size=n)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert mean_interval(values)[1:3] == pytest.approx(tuple(expected))


def test_one_value_has_no_interval_and_none_has_no_mean():
    one, none = mean_interval([3, math.nan]), mean_interval([])
    assert (one.mean, one.n, one.text()) == (3, 1, "3.0")
    assert math.isnan(one.low)
    assert (none.n, none.text()) == (0, "-")


def test_keys_pair_by_seed_and_not_by_position():
    a, b = {0: 5.0, 1: 7.0, 2: 100.0}, pd.Series({1: 6.0, 0: 4.0, 3: 0.0})
    assert paired_difference(a, b) == (1, 1, 1, 2)


@pytest.mark.parametrize(
    ("a", "b"), [([1, 2], [1]), ({0: 1}, [1]), (pd.Series([1, 2], [0, 0]), pd.Series([1]))]
)
def test_values_that_do_not_pair_are_refused(a, b):
    with pytest.raises(InputError):
        paired_difference(a, b)
