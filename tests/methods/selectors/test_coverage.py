from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.chain.verify import verify_run
from scopefl.economy.bids import paper_bids, quotes_of
from scopefl.economy.rankings import Economy
from scopefl.economy.strategy import with_asks
from scopefl.matching import auction
from scopefl.methods.bidding.coverage import coverage, greedy_plans
from tests.methods.selectors.made import made
from tests.small import assert_same_run, play, slow


def bid(seconds, classes, losses, seats, change=lambda quotes: quotes, **given):
    """Return the economy and the bids, among clients whose classes are known."""
    _, context = made(seconds, **given)
    shape, findings = context.seconds.shape, {"classes": np.array(classes, float)}
    context = replace(context, _findings=lambda: findings, _class_losses=lambda: losses)
    economy = Economy(np.ones(shape), (seats,) * shape[1], 0)
    return economy, coverage(
        paper_bids(economy, change(economy.quote(1)), (None,) * shape[0]), context
    )


@pytest.mark.parametrize(("loss", "offers"), [(0.01, [100, 100, 0]), (9, [100, 100, 100])])
def test_a_round_waits_for_a_slow_holder_only_if_its_class_is_needed(loss, offers):
    _, bids = bid([1, 1, 3], [[1, 0], [1, 0], [0, 1]], [1, loss], 3)
    assert bids.offers.ravel().tolist() == offers


def test_a_second_holder_of_a_class_is_worth_less_than_a_smaller_one_of_another():
    _, bids = bid([1, 1, 1], [[1, 0], [1, 0], [0, 1]], [1, 1], 2, sizes=[30, 20, 10])
    # The masses are 3, 2 and 1. The second would add log(6 / 4), and the third adds log 2.
    assert bids.offers.ravel().tolist() == [100, round(100 * np.log(1.5) / np.log(2)), 100]


@pytest.mark.parametrize("seed", range(5))
def test_the_greedy_plan_is_within_its_guarantee_of_the_best(seed):
    rng = np.random.default_rng(seed)
    mass, needs = rng.exponential(size=(9, 4)) ** 3, rng.dirichlet(np.ones(4))
    allowed = np.ones((1, 9, 1), bool)
    seated, held = greedy_plans(mass, needs, allowed, np.zeros((9, 1), int), np.array([3]))
    best = max(np.log1p(mass[list(some)].sum(axis=0)) @ needs for some in combinations(range(9), 3))
    assert seated.sum() == 3
    assert held[0] == pytest.approx(mass[seated[0]].sum(axis=0))
    assert (1 - 1 / np.e) * best <= np.log1p(held[0]) @ needs <= best + 1e-9


def test_a_plan_keeps_to_the_links_and_the_seats_when_it_takes_several_at_once():
    allowed = np.random.default_rng(0).random((3, 200, 2)) < [[[0.02]], [[0.3]], [[1]]]
    reach = np.tile([0, 1], (200, 1))
    seated, _ = greedy_plans(np.ones((200, 1)), np.ones(1), allowed, reach, np.array([40, 0]))
    assert not (seated & ~allowed[:, :, 0]).any()
    assert seated.sum(axis=1).tolist() == allowed[:, :, 0].sum(axis=1).clip(max=40).tolist()


@pytest.mark.parametrize("seed", range(3))
def test_no_false_ask_moves_a_value_or_raises_a_profit(seed):
    rng = np.random.default_rng(seed)
    world = rng.uniform(1, 2, (6, 2)), rng.dirichlet([0.3] * 3, 6), rng.random(3), 2

    def sell(change):
        economy, bids = bid(*world, change)
        market = economy.market(1, bids.client_values, bids.server_values)
        return quotes_of(bids), auction(market, bids.offers, bids.asks)

    true, honest = sell(lambda quotes: quotes)

    def profit(sale, client):
        server = sale.assignment[client]
        return sale.payments[client] - true.asks[client, server] * (server >= 0)

    for client, factor in zip([*range(6)] * 2, [0.5] * 6 + [1.5] * 6, strict=True):
        sent, sale = sell(
            lambda q, c=client, f=factor: with_asks(q, [c], partial(np.multiply, f), (20, 100))
        )
        assert (sent.offers == true.offers).all()
        assert max(0, profit(sale, client)) <= profit(honest, client)


def test_each_strike_makes_the_wait_four_times_as_long():
    memory, last, tried = {}, 0, []
    for number in range(1, 30):
        given = {
            "round": number,
            "memory": memory,
            "last_seated": [last],
            "scores": [1.0 - bool(last)],
        }
        if bid([1], [[1]], [1], 1, **given)[1].offers.item():
            tried.append(last := number)
    assert tried == [1, 5, 21]


def test_the_classes_are_inferred_from_the_updates(tmp_path):
    seen = []

    def select(market, context):
        seen.append((context.findings.get("classes"), context.label_counts, context.class_losses))
        return context.seat(market, range(8))

    settings = {"partition.alpha": 0.05, "capacity": 3, "rounds": 2, "model": "mlp"}
    play(tmp_path, mechanism=select, contribution="evidence", **settings)
    inferred, counts, _ = seen[1]
    assert (inferred * (counts > 0)).sum(axis=1).mean() > 0.8
    assert seen[0][2].mean() == pytest.approx(np.log(10), abs=0.1)


@pytest.mark.parametrize("choice", ["mechanism=coverage", "mechanism=da bidding=coverage"])
def test_a_rider_is_unpaid_and_sits_out(tmp_path, choice):
    rows = play(tmp_path, *choice.split(), scenario="free_riders", capacity=3, model="mlp").clients
    riders, paid = rows.query("behaviour != 'honest'"), rows.query("status == 'delivered'")
    assert riders.groupby("client").server.count().max() == 1
    assert not riders.reward.any()
    assert len(paid) > 9
    assert "da" in choice or (paid.reward >= paid.ask).all()


@slow
def test_a_resumed_run_on_chain_equals_a_whole_one_in_python(tmp_path):
    settings = {"mechanism": "coverage", "scenario": "free_riders", "devices": "lognormal"}
    run = scopefl.resume(play(tmp_path, **settings, rounds=2, chain="embedded").folder, rounds=3)
    assert_same_run(run, play(tmp_path, **settings), ignore=("seconds", "gas"))
    assert verify_run(run.folder).header.terms.mechanism == "auction"


def test_another_measure_is_refused(tmp_path):
    with pytest.raises(InputError, match="use contribution=evidence"):
        play(tmp_path, mechanism="coverage", contribution="shapley")
