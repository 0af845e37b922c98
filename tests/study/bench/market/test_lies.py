"""The power of the search for lies: it must find the gains that are there, and no others."""

import numpy as np
import pytest

from scopefl.study.bench.market.lies import search_lies
from tests.small import world

MARKET = {"model": "mlp", "costs": "lasting", "devices": "lognormal"}


def test_it_finds_that_a_higher_ask_pays_under_ttc():
    found = search_lies(world(mechanism="ttc", capacity=3, **MARKET), 6, ["ask", "ranking"])
    assert found["ask"].lie.factor > 1
    assert found["ask"].gain > 30
    assert found["ranking"].gain == 0


def test_it_finds_that_a_false_speed_pays_only_where_it_is_believed():
    def believe(market, context):
        fastest = np.argsort(context.seconds.min(axis=1))[:3]
        return context.hire(market, dict.fromkeys(fastest, 100))

    found = search_lies(world(mechanism=believe, **MARKET), 3, ["speed", "size"])
    assert found["speed"].lie.claimed_speed == 2
    assert found["speed"].gain > 50
    assert found["size"].gain == 0


def test_it_finds_a_gain_of_ten_percent_that_is_planted_for_one_client_among_noise():
    def with_a_flaw(market, context):
        pay = 30 + context.rng.integers(20, 181, 8)  # The mean profit of a seat is 100.
        pay[5] += 10 * (context.client_asks[5] == 39)
        return context.hire(market, {client: pay[client] for client in context.draw(1)})

    keys = MARKET | {"costs": lambda clients: np.full(8, 30)}
    found = search_lies(world(mechanism=with_a_flaw, **keys), 15, ["ask"])["ask"]
    assert (found.client, found.lie.factor) == (5, 1.3)
    assert found.gain == pytest.approx(10, abs=2)


@pytest.mark.parametrize(
    "keys", [{"mechanism": "auction"}, {"mechanism": "rrafl", "economy.budget": 120}]
)
def test_it_finds_no_gain_from_a_false_ask_in_an_auction_of_one_round(keys):
    assert search_lies(world(**MARKET, **keys), 1, ["ask"])["ask"].gain == 0
