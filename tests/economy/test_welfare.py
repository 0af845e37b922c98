import numpy as np
import pytest

from scopefl.economy.welfare import gini, welfare
from scopefl.matching import Market, Matching


def test_gini_is_half_the_relative_mean_difference():
    amounts = np.random.default_rng(0).integers(0, 50, 30)
    assert gini(amounts) == pytest.approx(
        np.abs(amounts - amounts[:, None]).mean() / 2 / amounts.mean()
    )
    assert [gini([0, 0]), gini([3, 3]), gini([0, 0, 0, 8])] == [0, 0, 0.75]


def test_welfare_counts_matched_pairs_only():
    utility = np.array([[1.0, 2.0], [4.0, 8.0], [16.0, 32.0]])
    market = Market.from_scores(utility, utility, 1)
    assert welfare(utility, Matching(market, np.array([1, -1, 0]))) == 18
