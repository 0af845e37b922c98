"""The rules for a budget, against brute force."""

from itertools import combinations

import numpy as np
import pytest

from scopefl.economy.budget import Budget, affordable, divide, unit_price_auction
from scopefl.methods.selectors.posted_price import replies

MOST = 30


def markets(count, equal=False):
    rng = np.random.default_rng(5)
    for _ in range(count):
        clients = int(rng.integers(1, 7))
        values = np.ones(clients) if equal else rng.integers(0, 6, clients) / 3
        terms = {"budget": int(rng.integers(1, 80)), "seats": int(rng.integers(1, 7))}
        yield rng.integers(0, MOST, clients), values, terms


@pytest.mark.parametrize("next_ask_only", [False, True], ids=["singer", "rrafl"])
def test_the_auction_keeps_the_budget_covers_asks_and_rewards_no_false_ask(next_ask_only):
    winners = 0
    for costs, values, terms in markets(150):
        clients = range(len(costs))
        terms["next_ask_only"] = next_ask_only
        pay = unit_price_auction(clients, costs, values, **terms)
        winners += len(pay)
        assert sum(pay.values()) <= terms["budget"]
        assert len(pay) <= terms["seats"]
        for client in clients:
            honest = pay.get(client, costs[client]) - costs[client]
            assert honest >= 0
            for ask in range(2 * MOST):
                asks = np.where(np.arange(len(costs)) == client, ask, costs)
                lying = unit_price_auction(clients, asks, values, **terms)
                assert lying.get(client, costs[client]) - costs[client] <= honest
    assert winners > 100


def test_proportional_share_selects_half_of_what_the_budget_could_buy():
    for costs, values, terms in markets(200, equal=True):
        best = max(
            size
            for size in range(min(len(costs), terms["seats"]) + 1)
            for chosen in combinations(costs, size)
            if sum(chosen) <= terms["budget"]
        )
        assert len(unit_price_auction(range(len(costs)), costs, values, **terms)) >= best // 2


def test_the_price_is_the_share_or_the_first_losers_ask():
    asks, values = np.array([10, 20, 28, 70]), np.ones(4)

    def sell(budget, **terms):
        return unit_price_auction(range(4), asks, values, budget=budget, seats=4, **terms)

    assert sell(100) == {0: 33, 1: 33, 2: 33}
    assert sell(80) == {0: 28, 1: 28}
    assert sell(100, next_ask_only=True) == {0: 28, 1: 28}


def test_a_reply_to_a_posted_price_is_the_best_of_all_efforts():
    costs = np.arange(0, 120)
    for price in (1, 7, 30, 55):
        pay = np.arange(price + 1)[:, None]
        best = (pay - costs * (pay / price) ** 2).max(axis=0)
        reply = replies(price, costs)
        assert reply - costs * (reply / price) ** 2 == pytest.approx(best)


def test_nobody_is_turned_away_whose_price_would_still_fit():
    prices, ever = dict(enumerate([50, 30, 30, 10, 5, 90])), set()
    for seed in range(30):
        kept = affordable(prices, Budget(100, seed))
        left = 100 - sum(kept.values())
        assert left >= 0
        assert all(price > left for client, price in prices.items() if client not in kept)
        ever |= kept.keys()
    assert ever == prices.keys()


def test_a_divided_amount_adds_up_and_each_part_is_within_one_of_its_share():
    rng = np.random.default_rng(0)
    for amount in (0, 1, 97, 10**12):
        weights = dict(enumerate(rng.random(7).tolist()))
        parts = divide(amount, weights)
        assert sum(parts.values()) == amount
        for client, weight in weights.items():
            assert abs(parts[client] - amount * weight / sum(weights.values())) < 1
