import itertools

import numpy as np
import pytest

from scopefl.economy.decisions import Decision, Decisions, best_lie, place
from scopefl.economy.exchange import Quotes
from scopefl.matching import Market, boston, da, ias, ttc


@pytest.mark.parametrize("mechanism", [ttc, da, ias, boston])
def test_the_search_finds_all_that_trying_every_ranking_finds(mechanism):
    rng, gains = np.random.default_rng(0), 0
    reports = [list(r) for k in range(5) for r in itertools.permutations(range(4), k)]
    for _ in range(8):
        market = Market.from_scores(rng.random((6, 4)) + rng.random(4), rng.random((6, 4)), 1)
        for client in market.clients:
            outcomes = (mechanism(market.with_preferences(client, report)) for report in reports)
            best = min(place(market, client, outcome) for outcome in outcomes)
            lie = best_lie(market, mechanism, client)
            gained = lie.places_gained if lie else 0
            assert gained == place(market, client, mechanism(market)) - best
            gains += gained
    assert (gains > 0) == (mechanism in (ias, boston))


def test_a_false_ask_touches_only_its_client_scales_by_server_and_stays_in_range():
    asks = np.array([[30, 80], [30, 80]])
    sent = Decisions(asks.astype(float), {1: Decision(ask=1.5 * 55)}).sent(Quotes(asks, asks), 100)
    assert sent.asks.tolist() == [[30, 80], [45, 100]]
    assert sent.offers.tolist() == [[30, 80], [30, 80]]
