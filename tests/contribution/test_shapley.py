import itertools
import math

import numpy as np
import pytest

from scopefl import InputError
from scopefl.contribution import shapley_values


def test_glove_game():
    values = shapley_values("abr", lambda s: float("r" in s and len(s) > 1))
    assert values == pytest.approx({"a": 1 / 6, "b": 1 / 6, "r": 2 / 3})


def test_security_council_has_the_published_power_indices():
    values = shapley_values(range(15), lambda s: float(len(s) >= 9 and s >= set(range(5))))
    assert values[0] == pytest.approx(421 / 2145)
    assert values[14] == pytest.approx(4 / 2145)


def test_airport_game_shares_each_stretch_among_its_users():
    cost = {"a": 8, "b": 11, "c": 13, "d": 18}
    values = shapley_values(cost, lambda s: max((cost[p] for p in s), default=0))
    assert values == pytest.approx({"a": 2, "b": 3, "c": 4, "d": 9})


@pytest.mark.parametrize("n", range(6))
def test_equals_the_mean_over_all_orders_and_values_each_coalition_once(n):
    rng, worth = np.random.default_rng(n), {}

    def utility(coalition):
        assert coalition not in worth
        return worth.setdefault(coalition, rng.normal())

    values = shapley_values(range(n), utility)
    expected = dict.fromkeys(range(n), 0.0)
    for order in itertools.permutations(range(n)):
        for i, player in enumerate(order):
            gain = worth[frozenset(order[: i + 1])] - worth[frozenset(order[:i])]
            expected[player] += gain / math.factorial(n)
    assert values == pytest.approx(expected)


@pytest.mark.parametrize(("players", "text"), [("aba", "'a' is listed 2"), (range(21), "sampled")])
def test_refusals(players, text):
    with pytest.raises(InputError, match=text):
        shapley_values(players, len)
