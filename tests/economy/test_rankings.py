import numpy as np
import pytest

from scopefl.economy.bids import ClientWeights, Economy, ServerWeights
from scopefl.economy.exchange import Quotes
from scopefl.economy.money import ONE

LATENCY = np.array([[100.0, 300.0, 500.0], [200.0, 200.0, 200.0]])
QUOTES = Quotes(np.array([[20, 100, 60], [50, 40, 30]]), np.array([[30, 30, 90], [60, 30, 20]]))


def test_utilities_equal_a_worked_example():
    economy = Economy(LATENCY, (1, 1, 1), 0)
    assert economy.client_utility(QUOTES) == pytest.approx(
        np.array([[0, 0.25, -0.25], [0.5, 0.25, 0]])
    )
    assert economy.server_utility(QUOTES, (None, ONE // 2)) == pytest.approx(
        np.array([[1, 0, -1], [-2, 0, 0]]) / 3
    )


def test_each_agent_can_have_its_own_weights():
    clients, servers = ClientWeights([0, 1], [1, 0]), ServerWeights([0, 1, 0], [1, 0, 0], [0, 0, 1])
    market = Economy(LATENCY, (1, 1, 1), 0, (20, 100), clients, servers).rank(1, QUOTES, (0, ONE))
    assert [market.preferences_of(client) for client in range(2)] == [[0, 1, 2], [0, 1, 2]]
    assert [market.priorities_of(server) for server in range(3)] == [[0, 1], [1, 0], [1, 0]]


def test_quotes_cover_their_range_and_change_each_round():
    economy = Economy(np.zeros((100, 20)), (1,) * 20, 3)
    first = economy.quote(1)
    assert set(first.offers.flat) == set(first.asks.flat) == set(range(20, 101))
    assert (first.offers == economy.quote(1).offers).all()
    assert (first.offers != economy.quote(2).offers).any()
