"""What the budgeted mechanisms promise, in whole markets and by brute force."""

from dataclasses import replace

import numpy as np
import pytest

from scopefl import Decision
from scopefl.simulation.round.loop import rounds_without_training
from scopefl.simulation.round.strategists import Strategists
from tests.small import play, world

COSTS = np.array([4.0, 9, 13, 17, 22, 28, 35, 60])
MARKET = {"model": "mlp", "costs": lambda clients: COSTS, "economy.budget": 90}
PROMISING = ["proportional_share", "rrafl", "auction"]


def profits(market, rounds):
    *_, last = rounds_without_training(market, rounds, 0, Strategists())
    rewards = last.settlement.rewards
    return [rewards[c] - last.seats[c].cost if c in last.seats else 0 for c in range(len(COSTS))]


@pytest.mark.parametrize("mechanism", PROMISING)
def test_in_a_later_round_no_false_ask_pays_and_the_true_one_loses_nothing(mechanism):
    false_asks = {}

    def lie_once(client):
        return Decision(ask=false_asks.get(client.number) if client.round == 4 else None)

    market = world(mechanism=mechanism, strategy=lie_once, **MARKET)
    truthful = profits(market, rounds=4)
    assert min(truthful) >= 0
    assert sum(truthful) > 0
    for client in range(len(COSTS)):
        for ask in (0, 6, 11, 16, 21, 30, 45, 100):
            false_asks.clear()
            false_asks[client] = ask
            assert profits(replace(market, strategists=(client,)), 4)[client] <= truthful[client]


def test_under_a_posted_price_each_reply_is_the_best_effort_and_is_paid_by_its_root(tmp_path):
    keys = MARKET | {"economy.budget": 1000, "mechanism.price": 30, "capacity": 3, "rounds": 1}
    rows = play(tmp_path, mechanism="posted_price", **keys).clients
    assert rows.reward.to_numpy() == pytest.approx(30 * np.sqrt(rows.cost / COSTS))
    efforts = np.linspace(0, 1, 10_001)[:, None]
    best = (30 * np.sqrt(efforts) - COSTS * efforts).max(axis=0)
    assert rows.profit.to_numpy() == pytest.approx(best, abs=0.02)


def test_the_posted_price_settles_where_it_spends_the_budget():
    results = rounds_without_training(
        world(mechanism="posted_price", **MARKET), 40, 0, Strategists()
    )
    spent = [sum(result.settlement.rewards) for result in results]
    assert max(spent) <= 90
    assert np.mean(spent[20:]) > 75


def test_the_auction_tries_each_new_client_once_at_a_tenth_of_its_effort():
    seen = set()
    for result in rounds_without_training(
        world(mechanism="auction", **MARKET), 6, 0, Strategists()
    ):
        for client, seat in result.seats.items():
            is_trial = seat.cost == pytest.approx(COSTS[client] / 10)
            assert is_trial == (client not in seen)
            assert not is_trial or result.settlement.rewards[client] == 10
            seen.add(client)
    assert len(seen) == len(COSTS)


def test_servers_see_more_work_in_a_real_update_that_had_more_examples(tmp_path):
    seen = []

    def watch(market, context):
        seen.append(context.work)
        return context.seat(market, range(6))

    def shirk(client):
        return Decision(effort=0.25 if client.number % 2 else 1)

    keys = {"partition": "iid", "dataset.train_size": 800, "economy.budget": 1000, "rounds": 2}
    play(tmp_path, mechanism=watch, strategy=shirk, model="mlp", **keys)
    assert seen[1][:6:2].min() > 2 * seen[1][1:6:2].max()
    assert np.isnan(seen[1][6:]).all()


@pytest.mark.parametrize("mechanism", ["auction", "coverage"])
def test_under_our_mechanisms_no_claim_of_speed_or_size_changes_any_profit(mechanism):
    def claim(client):
        return Decision(claimed_speed=[0.1, 10][client.number % 2], claimed_size=1 + client.number)

    market = world(mechanism=mechanism, strategy=claim, devices="lognormal", **MARKET)
    for rounds in (2, 4, 6):
        assert profits(market, rounds) == profits(replace(market, strategists=()), rounds)
