import numpy as np
import pytest

from scopefl import InputError
from scopefl.contribution import sampled_shapley_values, shapley_values

SIZES = np.arange(1, 11)


def concave(coalition):
    return float(np.sqrt(SIZES[list(coalition)].sum()))


@pytest.mark.parametrize("n", [4, 5, 10, 40])
def test_keeps_to_the_smallest_budget_and_is_exact_on_an_additive_game(n):
    calls = []
    values = sampled_shapley_values(range(n), lambda s: calls.append(s) or sum(s), 4 * n)
    assert len(calls) <= 4 * n
    assert [value for value, _ in values.values()] == pytest.approx(list(range(n)))
    assert [error for _, error in values.values()] == pytest.approx([0] * n)


def test_is_unbiased_and_its_standard_errors_match_its_errors():
    exact = np.array(list(shapley_values(range(10), concave).values()))
    trials = np.array(
        [list(sampled_shapley_values(range(10), concave, 200, seed=s).values()) for s in range(150)]
    )
    errors, stated = trials[..., 0] - exact, trials[..., 1]
    assert (np.abs(errors.mean(0)) < 4 * errors.std(0) / np.sqrt(150)).all()
    assert np.sqrt((stated**2).mean()) == pytest.approx(errors.std(), rel=0.25)
    assert trials[..., 0].sum(1) == pytest.approx(concave(range(10)))


def test_a_full_budget_is_exact():
    exact = shapley_values(range(6), concave)
    assert sampled_shapley_values(range(6), concave, 64) == {p: (v, 0) for p, v in exact.items()}


def test_truncation_skips_coalitions_once_the_utility_has_settled():
    calls = []
    values = sampled_shapley_values(
        range(10), lambda s: calls.append(s) or float(bool(s)), 500, tolerance=0.01
    )
    assert len(calls) == 12
    assert [value for value, _ in values.values()] == pytest.approx([0.1] * 10)


def test_refuses_a_budget_that_is_too_small():
    with pytest.raises(InputError, match="at least 40"):
        sampled_shapley_values(range(10), concave, 39)
