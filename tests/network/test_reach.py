"""Tables of a short reach, against the same market written out as clients x servers."""

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from scopefl.economy.bids import Economy, ServerWeights
from scopefl.economy.exchange import Quotes
from scopefl.economy.welfare import best_welfare
from scopefl.matching import Market
from scopefl.network.reach import Reach


def economy(seed):
    rng = np.random.default_rng(seed)
    clients, servers = rng.integers(1, 30), rng.integers(2, 9)
    whole = rng.uniform(100, 2000, (clients, servers))
    near, latency = Reach.nearest(np.array_split(whole, 3), rng.integers(1, servers))
    weights = ServerWeights(score=rng.random(servers).tolist())
    seats = tuple(rng.integers(4, size=servers).tolist())
    return Economy(latency, seats, seed, server_weights=weights, near=near), whole, rng


@pytest.mark.parametrize("seed", range(40))
def test_a_short_reach_is_the_whole_market_without_the_far_pairs(seed):
    short, whole, rng = economy(seed)
    reach, quotes = short.reach, short.quote(1)
    is_near = whole <= np.sort(whole)[:, [reach.servers.shape[1] - 1]]
    np.testing.assert_equal(reach.spread(short.latency, np.nan), np.where(is_near, whole, np.nan))

    scores = rng.integers(10**6, size=len(whole))
    values = short.server_utility(quotes, tuple(scores.tolist()))
    found, asks = reach.spread(values, np.nan), quotes.spread().asks
    for server, rows in enumerate(is_near.T):
        if rows.any():
            terms = scores[rows], whole[rows, server], asks[rows, server]
            score, latency, ask = ((t - t.min()) / (np.ptp(t) or 1) for t in terms)
            expected = short.server_weights.score[server] * score - (latency + ask) / 3
            assert found[rows, server] == pytest.approx(expected)

    sides = rng.random((2, *values.shape))
    sides[sides < 0.2] = np.nan
    written_out = (reach.spread(side, np.nan) for side in sides)
    assert short.market(1, *sides) == Market.from_scores(*written_out, short.capacities)


@pytest.mark.parametrize("seed", range(100))
def test_the_best_welfare_is_scipys(seed):
    short, _, rng = economy(seed)
    utility = rng.integers(-2, 6, short.latency.shape).astype(float)
    by_seat = short.reach.spread(utility, 0).clip(0).repeat(short.capacities, axis=1)
    best = by_seat[linear_sum_assignment(by_seat, maximize=True)].sum()
    assert best_welfare(utility, short.market(1, utility, utility), short.reach) == best


def test_quotes_are_found_by_server():
    reach = Reach(np.array([[0, 3], [1, 2]]), 4)
    quotes = Quotes(np.array([[5, 6], [7, 8]]), np.array([[1, 2], [3, 4]]), reach)
    assert quotes.between([0, 1], [3, 1]) == ([6, 7], [2, 3])


def test_a_server_breaks_its_ties_by_lot():
    near, latency = Reach.nearest([np.tile([1.0, 2], (5, 1))], 1)
    short = Economy(latency, (1, 1), 0, near=near)
    firsts = {short.market(n, latency, latency).priority_row(0)[0] for n in range(40)}
    assert firsts == set(range(5))
