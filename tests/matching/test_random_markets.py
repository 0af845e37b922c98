import math
from collections import Counter

import numpy as np
import pytest

from scopefl.errors import InputError
from scopefl.matching import Market, random_market


@pytest.mark.parametrize("correlation", [0, 0.5, 1])
def test_agreement_between_lists_has_its_closed_form(correlation):
    # For jointly normal scores, Spearman's coefficient is 6 / pi * asin(correlation / 2).
    expected = pytest.approx(6 / math.pi * math.asin(correlation / 2), abs=0.04)
    by_client = random_market(20, 2000, correlation=correlation).preference_row
    by_server = random_market(2000, 20, priority_correlation=correlation).priority_row
    for row in (by_client, by_server):
        agreement = np.corrcoef([np.argsort(row(agent)) for agent in range(20)])
        assert agreement[np.triu_indices(20, 1)].mean() == expected


def test_short_lists_are_uniform_and_mutual():
    market = random_market(3000, 4, list_length=2)
    lists = Counter(tuple(market.preferences_of(i)) for i in market.clients)
    assert len(lists) == 12
    assert all(200 < count < 300 for count in lists.values())
    for j in market.servers:
        applicants = [i for i in market.clients if j in market.preference_row(i)]
        assert sorted(market.priorities_of(j)) == applicants


@pytest.mark.parametrize("size", [(0, 0), (0, 3), (3, 0), (7, 4)])
@pytest.mark.parametrize("list_length", [None, 0, 2, 99])
def test_every_shape_gives_a_valid_market(size, list_length):
    market = random_market(*size, list_length=list_length)
    assert Market(*market.to_frames()) == market


def test_the_seed_decides():
    assert random_market(6, 6, seed=1) == random_market(6, 6, seed=1) != random_market(6, 6)


@pytest.mark.parametrize("bad", [{"clients": -1}, {"correlation": 2}, {"list_length": 0.5}])
def test_bad_settings_are_refused(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        random_market(**{"clients": 3, "servers": 3} | bad)
