from dataclasses import replace
from functools import partial
from itertools import combinations

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.chain.verify import verify_run
from scopefl.economy.bids import Economy, paper_bids, quotes_of
from scopefl.economy.decisions import Decision, Decisions
from scopefl.matching import auction
from scopefl.methods.bidding.coverage import coverage, greedy_plan
from tests.methods.selectors.made import made
from tests.small import assert_same_run, play, slow


def bid(links, classes, losses, seats, change=lambda quotes: quotes, limits=None, **given):
    """Return the economy and the bids, among clients whose classes are known."""
    count = len(links)
    unknown, nobody = np.full(count, np.nan), np.zeros(count, bool)
    usual = {"work": unknown, "measured_seconds": unknown, "delivered": nobody, "failed": nobody}
    _, context = made(links, **usual | given)
    shape, findings = context.seconds.shape, {"classes": np.array(classes, float)}
    context = replace(
        context,
        _findings=lambda: findings,
        _class_losses=lambda: losses,
        _link_seconds=context._seconds,
        _limit=([] if limits is None else limits).append,
        _seconds=None,  # The claims must not be read.
        sizes=None,
    )
    economy = Economy(np.ones(shape), (seats,) * shape[1], 0)
    return economy, coverage(
        paper_bids(economy, change(economy.quote(1)), (None,) * shape[0]), context
    )


def test_the_manuals_example():
    limits, classes = [], [[1, 0], [1, 0], [0, 1]]
    given = {"measured_seconds": [3.0, 4.0, 12.0], "round": 2, "last_seated": [1, 1, 1]}
    _, bids = bid([1, 1, 1], classes, [0.25, 1], 2, limits=limits, **given)
    # The needs are 1/3 and 2/3, and each mass is 2.
    second = np.log(5 / 3) / 3 / (2 * np.log(3) / 3)
    assert bids.offers.ravel().tolist() == [100, round(100 * second), 100] == [100, 23, 100]
    assert limits == [4]


@pytest.mark.parametrize(("last", "limit", "offer"), [([0, 1], 10, 100), ([1, 0], 2, 0)])
def test_a_round_waits_for_a_slow_link_only_if_a_class_lies_behind_it(last, limit, offer):
    limits, classes = [], [[1, 0], [1, 0], last]
    _, bids = bid([1, 1, 7], classes, [1, 1], 3, limits=limits, measured_seconds=[2.0, 2.0, 9.0])
    assert limits == pytest.approx([limit])
    assert bids.offers[2, 0] == offer


def test_more_observed_work_wins_the_seat():
    _, bids = bid([1, 1], [[1], [1]], [1], 1, work=[1.0, 3.0])
    assert bids.offers[0, 0] < bids.offers[1, 0] == 100


@pytest.mark.parametrize("seed", range(5))
def test_the_greedy_plan_is_within_its_guarantee_of_the_best(seed):
    rng = np.random.default_rng(seed)
    mass, needs = rng.exponential(size=(9, 4)) ** 3, rng.dirichlet(np.ones(4))
    plan = greedy_plan(mass, needs, np.ones((9, 1)), np.zeros((9, 1), int), np.array([3]))
    best = max(np.log1p(mass[list(some)].sum(axis=0)) @ needs for some in combinations(range(9), 3))
    assert plan.sum() == 3
    assert (1 - 1 / np.e) * best <= np.log1p(mass[plan[:, 0]].sum(axis=0)) @ needs <= best + 1e-9


@pytest.mark.parametrize("share", [0.02, 0.3, 1])
def test_a_plan_keeps_to_the_links_and_the_seats_when_it_takes_several_at_once(share):
    allowed = np.random.default_rng(0).random((200, 2)) < share
    links, reach = np.where(allowed, 1, np.inf), np.tile([0, 1], (200, 1))
    plan = greedy_plan(np.ones((200, 1)), np.ones(1), links, reach, np.array([40, 0]))
    assert not (plan & ~allowed).any()
    assert plan.sum(axis=0).tolist() == [min(40, allowed[:, 0].sum()), 0]


def test_a_time_limit_cuts_the_work_and_the_asks_of_those_who_would_miss_it(tmp_path):
    def limited(bids, context):
        context.limit_seconds(5)
        return bids

    settings = {"mechanism": "random", "model": "mlp", "devices": "lognormal", "rounds": 1}
    settings["devices.seconds_per_example"] = 0.015
    free = play(tmp_path, **settings).clients.dropna(subset="server")
    cut = play(tmp_path, bidding=limited, **settings).clients.loc[free.index]
    is_slow = free.needed_seconds > 5
    assert 0 < is_slow.sum() < len(free)
    assert cut.needed_seconds[is_slow].between(4.8, 5).all()
    assert (cut.ask[is_slow] < free.ask[is_slow]).all()
    assert (cut.ask >= cut.cost).all()
    assert cut[~is_slow].needed_seconds.tolist() == free[~is_slow].needed_seconds.tolist()


def test_slow_holders_sit_in_every_round_and_do_not_lengthen_it(tmp_path):
    def holders(labels, clients, rng):
        rare, common = np.flatnonzero(labels >= 8), np.flatnonzero(labels < 8)
        return [*np.array_split(rare, 3), *np.array_split(common, clients - 3)]

    devices = tmp_path / "devices.csv"
    devices.write_text("seconds_per_example\n" + "0.05\n" * 3 + "0.01\n" * 9)
    settings = {"partition": holders, "devices.path": devices, "dataset.train_size": 900}
    run = play(tmp_path, mechanism="coverage", model="mlp", clients=12, rounds=7, **settings)
    seats = run.clients.query("round > 2 and status == 'delivered'")
    assert seats.query("client < 3")["round"].nunique() == 5
    assert run.rounds.clock_seconds.diff().iloc[2:].max() < 3 * 60 * 0.05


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
        lie = {client: Decision(ask=factor * true.asks[client].mean())}
        sent, sale = sell(partial(Decisions(true.asks.astype(float), lie).sent, max_quote=100))
        assert (sent.offers == true.offers).all()
        assert max(0, profit(sale, client)) <= profit(honest, client)


def test_each_strike_makes_the_wait_four_times_as_long():
    memory, last, tried = {}, 0, []
    for number in range(1, 30):
        given = {
            "round": number,
            "memory": memory,
            "last_seated": [last],
            "failed": [bool(last) and last == number - 1],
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


def test_the_limit_alone_keeps_later_rounds_to_the_first_ones_median_time(tmp_path):
    settings = {"model": "mlp", "devices": "lognormal", "devices.seconds_per_example": 0.03}
    rows = play(tmp_path, mechanism="random", bidding="limited", **settings).clients
    first, later = (rows.query(rounds).needed_seconds for rounds in ("round == 1", "round > 1"))
    assert 0.9 * first.median() < later.max() <= first.median() < first.max()
