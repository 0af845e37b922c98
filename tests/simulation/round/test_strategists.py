"""Clients that decide what to ask, claim and do."""

import numpy as np
import pytest

import scopefl
from scopefl import Decision, InputError
from scopefl.simulation.round.loop import rounds_without_training
from scopefl.simulation.round.strategists import Strategists
from tests.small import assert_same_run, play, world

LASTING = {"model": "mlp", "costs": "lasting"}
ALL_SEATED = LASTING | {"capacity": 3, "mechanism": "random"}


def test_the_default_decision_is_the_truth(tmp_path):
    decided = play(tmp_path, strategy=lambda client: Decision(ask=client.cost), model="mlp")
    assert decided.clients.equals(play(tmp_path, model="mlp").clients)


def test_a_markup_is_told_by_its_fraction_of_the_clients(tmp_path):
    keys = "strategy=markup", "strategy.factor=1.5", "strategy.fraction=0.25"
    rows = play(tmp_path, *keys, rounds=1, **ALL_SEATED).clients
    is_false = rows.ask != np.ceil(rows.cost)
    assert is_false.sum() == 2
    assert (rows.ask == np.ceil(1.5 * rows.cost).clip(upper=100))[is_false].all()


def test_a_client_sees_its_own_rounds_as_the_table_has_them(tmp_path):
    histories = {}

    def watch(client):
        histories[client.number] = list(client.history)
        return Decision(effort=0.5)

    rows = play(tmp_path, strategy=watch, rounds=4, **LASTING).clients.query("round < 4")
    for row in rows.itertuples():
        past = histories[row.client][row.round - 1]
        assert (past.selected, past.pay) == (row.status == "delivered", row.reward)
        assert past.cost == pytest.approx(row.cost)


def test_less_effort_costs_less_trains_on_less_and_takes_less_time(tmp_path):
    trained = {}

    def count(local):
        trained[local.client] = len(local.labels)

    full = play(tmp_path, rounds=1, **ALL_SEATED).clients
    keys = ALL_SEATED | {"strategy": lambda client: Decision(effort=0.5), "rounds": 1}
    half = play(tmp_path, **keys).clients
    play(tmp_path, algorithm=count, **keys)
    assert half.cost.to_numpy() == pytest.approx(full.cost / 2)
    assert [trained[client] for client in range(8)] == np.ceil(full.samples / 2).tolist()
    assert (half.needed_seconds < full.needed_seconds).all()
    assert (half.joules < full.joules).all()


def test_without_any_effort_a_client_sends_nothing(tmp_path):
    rows = play(tmp_path, strategy=lambda _: Decision(effort=0), rounds=1, **ALL_SEATED).clients
    assert set(rows.status) == {"absent"}
    assert not rows.profit.any()


def test_mechanisms_see_the_claims_and_the_clock_uses_the_truth(tmp_path):
    seen = []

    def select(market, context):
        seen.append((context.sizes, context.seconds, context.measured_seconds))
        return {0: 0, 1: 1}

    keys = LASTING | {"mechanism": select, "rounds": 2}
    honest = play(tmp_path, **keys)
    lying = play(tmp_path, strategy=lambda _: Decision(claimed_speed=2, claimed_size=3), **keys)
    (sizes, seconds, measured), (claimed_sizes, claimed_seconds, measured_again) = seen[1::2]
    assert (claimed_sizes == 3 * sizes).all()
    assert (claimed_seconds == seconds / 2).all()
    assert measured[:2] == pytest.approx(honest.clients.needed_seconds[:2])
    np.testing.assert_array_equal(measured, measured_again)
    assert lying.clients.equals(honest.clients)


def test_a_client_that_left_is_offered_to_no_selector_and_the_last_ends_the_run(tmp_path):
    def leave_in_turn(client):
        return Decision(leave=client.round == 2 + client.number % 2)

    run = play(tmp_path, strategy=leave_in_turn, rounds=9, **LASTING | {"chain": "embedded"})
    left = run.clients.query("status == 'left'").groupby("round").client.apply(list)
    assert left.to_dict() == {2: [0, 2, 4, 6], 3: list(range(8))}
    assert run.info["stopped_by"] == "left"


@pytest.mark.parametrize(
    ("strategy", "message"),
    [
        (lambda client: 40, "must return a scopefl.Decision"),
        (lambda client: Decision(ask=-1), "ask is a number from 0"),
        (lambda client: Decision(ask=float("nan")), "ask is a number from 0"),
        (lambda client: Decision(effort=1.5), "effort is a number from 0 to 1"),
        (lambda client: Decision(claimed_speed=0), "claimed_speed is a number"),
    ],
)
def test_a_decision_that_cannot_be_is_refused(tmp_path, strategy, message):
    with pytest.raises(InputError, match=message):
        play(tmp_path, strategy=strategy, **LASTING)


def learnt_asks(mechanism):
    """Return the asks of those selected late in the practice, as multiples of their costs."""
    keys = {"strategy": "learner", "mechanism": mechanism, "clients": 10, "costs.mean": 20}
    market = world(**LASTING, **keys)
    results = list(rounds_without_training(market, 500, 0, Strategists(is_practice=True)))
    return np.mean([s.ask / s.cost for result in results[-100:] for s in result.seats.values()])


def test_learners_find_that_a_higher_ask_pays_under_ttc_and_not_under_the_auction():
    assert learnt_asks("auction") < 1.1
    assert learnt_asks("ttc") > 1.2


def test_a_learner_leaves_when_it_keeps_losing_but_not_in_practice(tmp_path):
    keys = "strategy=learner", "strategy.practice=20", "strategy.patience=2"
    run = play(tmp_path, *keys, payment=lambda settlement: {}, rounds=9, **ALL_SEATED)
    assert run.rounds.matched.tolist() == [8, 8, 0]


@pytest.mark.parametrize(
    "keys",
    [
        "mechanism=auction strategy.efforts=[1,0.5] strategy.hold=2",
        "mechanism=rrafl payment=contribution chain=trustchain",
        "mechanism=posted_price devices=lognormal quorum=2 late=keep strategy.patience=1",
    ],
)
def test_a_market_with_learners_resumes_and_is_the_same_with_two_workers(tmp_path, keys):
    keys = [*keys.split(), "strategy=learner", "strategy.practice=15", "economy.budget=150"]
    workers = 2 if "auction" in keys[0] else 1
    whole = play(tmp_path, *keys, rounds=5, **LASTING, **{"executor.workers": workers})
    begun = play(tmp_path, *keys, rounds=2, **LASTING)
    assert_same_run(scopefl.resume(begun.folder, rounds=5), whole)
