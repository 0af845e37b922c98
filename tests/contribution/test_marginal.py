from itertools import combinations

import numpy as np
import pytest

from scopefl import InputError
from scopefl.contribution import banzhaf_values, leave_one_out_values


def random_game(players, seed):
    rng = np.random.default_rng(seed)
    subsets = (combinations(range(players), size) for size in range(players + 1))
    return {frozenset(some): rng.normal() for of_size in subsets for some in of_size}


def test_banzhaf_values_count_the_swings_of_a_weighted_vote():
    # Of the weights 4, 3, 2 and 1 with a quota of 6, the voters swing 5, 3, 3 and 1 coalitions.
    values = banzhaf_values([4, 3, 2, 1], lambda coalition: sum(coalition) >= 6)
    assert values == {4: 5 / 8, 3: 3 / 8, 2: 3 / 8, 1: 1 / 8}


@pytest.mark.parametrize("players", [1, 2, 5])
def test_both_follow_their_definitions(players):
    game, everyone = random_game(players, seed=players), frozenset(range(players))
    banzhaf = banzhaf_values(everyone, game.get)
    left_out = leave_one_out_values(everyone, game.get)
    for player in everyone:
        gains = [game[some | {player}] - game[some] for some in game if player not in some]
        assert banzhaf[player] == pytest.approx(np.mean(gains))
        assert left_out[player] == game[everyone] - game[everyone - {player}]


def test_sampled_banzhaf_values_keep_their_budget_and_are_unbiased():
    game, calls = random_game(6, seed=0), []

    def counted(coalition):
        calls.append(coalition)
        return game[coalition]

    banzhaf_values(range(6), counted, 21)
    assert len(calls) <= 21
    estimates = [[*banzhaf_values(range(6), game.get, 40, seed=k).values()] for k in range(400)]
    exact = [*banzhaf_values(range(6), game.get).values()]
    assert np.mean(estimates, axis=0) == pytest.approx(exact, abs=0.05)


def test_impossible_requests_are_refused():
    with pytest.raises(InputError, match="2\\^21"):
        banzhaf_values(range(21), len)
    with pytest.raises(InputError, match="too small"):
        banzhaf_values(range(3), len, 1)
    with pytest.raises(InputError, match="listed 2 times"):
        leave_one_out_values("aa", len)
