import numpy as np
import pytest

from scopefl.contribution import influence_values


def test_is_the_mean_absolute_change_without_the_player():
    votes = {"a": [1.0, 0.0], "b": [1.0, 0.0], "c": [0.0, 1.0]}
    values = influence_values(votes, lambda s: np.mean([votes[p] for p in s], axis=0))
    assert values == pytest.approx({"a": 1 / 6, "b": 1 / 6, "c": 1 / 3})
