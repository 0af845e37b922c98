"""Every kind of method with a context or a memory can add a column to the tables."""

import json

import numpy as np
import pytest

import scopefl
from scopefl import InputError
from scopefl.report import load_report
from tests.small import assert_same_run, play, slow


def selector(market, context):
    context.log("twice", 2 * context.round)
    if context.round > 1:
        context.log("size", context.sizes)
    return context.seat(market, context.draw(1))


def bidding(bids, context):
    context.log("first_ask", {0: bids.asks[0, 0]})
    return bids


def at_server(extras):
    extras.log("share", extras.share)


@scopefl.Traits(server=at_server)
def algorithm(local):
    for inputs, labels in local.batches():
        local.optimizer.zero_grad()
        loss = local.loss(inputs, labels)
        loss.backward()
        local.optimizer.step()
        local.log("batch_loss", loss)
    local.log("trained_on", len(local.labels))


def behaviour(turn):
    turn.log("own_number", turn.client)
    return turn.train()


def compressor(update, context):
    context.log("tensors", len(update))
    return update, 100


def review(review):
    review.log("reviewed", len(review.notes))
    review.log("reviewed_size", list(review.sizes.values()))
    return dict.fromkeys(review.notes, 1.0)


@scopefl.Traits(review=review)
def measure(group):
    group.log("members", len(group.clients))
    group.log("at_server", [group.server] * len(group.clients))
    return {client: {"note": 1} for client in group.clients}


def aggregator(updates, weights, context):
    context.log("weight", weights)
    return weights.to(updates.dtype) @ updates


def optimizer(update, context):
    context.log("stepped", True)
    return update


def strategy(client):
    client.log("remembered", len(client.history))
    return scopefl.Decision()


def payment(settlement):
    settlement.log("price", settlement.prices)
    return settlement.prices


EVERY_KIND = {
    "mechanism": selector,
    "bidding": bidding,
    "algorithm": algorithm,
    "scenario": behaviour,
    "scenario.fraction": 1,
    "compression": compressor,
    "contribution": measure,
    "aggregation": aggregator,
    "server_optimizer": optimizer,
    "strategy": strategy,
    "strategy.practice": 3,
    "payment": payment,
    "model": "mlp",
}


def test_every_kind_of_method_logs(tmp_path, messages):
    run = play(tmp_path, **EVERY_KIND)
    rounds, clients = run.rounds, run.clients
    chosen = clients.dropna(subset="server")
    assert rounds.twice.tolist() == [2, 4, 6]
    assert rounds[["members", "reviewed", "stepped"]].values.tolist() == [[2, 6, 1]] * 3
    assert rounds.share.tolist() == pytest.approx(chosen.groupby("round").samples.sum() / 400)
    assert clients["size"].fillna(0).tolist() == (clients.samples * (clients["round"] > 1)).tolist()
    assert clients.dropna(subset="first_ask").client.tolist() == [0, 0, 0]
    assert clients.remembered.tolist() == (clients["round"] - 1).tolist()
    for logged, expected in {
        "trained_on": "samples",
        "reviewed_size": "samples",
        "own_number": "client",
        "at_server": "server",
        "price": "reward",
    }.items():
        assert clients[logged].dropna().tolist() == chosen[expected].tolist()
    assert chosen.batch_loss.tolist() == pytest.approx(chosen.training_loss.tolist(), rel=0.1)
    assert chosen.groupby("round").weight.sum().tolist() == pytest.approx([1, 1, 1])
    assert chosen.tensors.notna().all()
    assert not any("not recorded" in message for message in messages)


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=slow)])
def test_logs_resume_on_any_number_of_workers(tmp_path, workers):
    whole, begun = (play(tmp_path, **EVERY_KIND, rounds=rounds) for rounds in (3, 1))
    resumed = scopefl.resume(begun.folder, f"executor.workers={workers}", **EVERY_KIND, rounds=3)
    assert_same_run(resumed, whole)


def test_a_run_that_died_while_it_added_a_column_opens_and_resumes(tmp_path):
    settings = {"mechanism": selector, "contribution": "none", "model": "mlp"}
    whole, begun = (play(tmp_path, **settings, rounds=rounds) for rounds in (3, 1))
    info = begun.info | {"status": "running", "logged": whole.info["logged"]}
    (begun.folder / "run.json").write_text(json.dumps(info))
    assert scopefl.load_run(begun.folder).clients["size"].isna().all()
    assert_same_run(scopefl.resume(begun.folder, mechanism=selector, rounds=3), whole)


def test_reports_show_logged_columns_beside_methods_that_lack_them(tmp_path):
    for mechanism in (selector, "random"):
        play(tmp_path, mechanism=mechanism, contribution="none", model="mlp")
    report = load_report(tmp_path)
    assert report.runs.twice.dropna().tolist() == [6]
    assert report.runs.mean_size.dropna().tolist() == [50]
    curves = report.figure("twice").axes[0].lines
    assert [2, 4, 6] in [list(curve.get_ydata()) for curve in curves]


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("Accuracy", 1, "has a column"),
        ("score", np.zeros(8), "has a column"),
        ("=cmd()", 1, "takes a name"),
        ("words", "many", "takes numbers"),
        ("short", [1, 2], "2 values for 8 clients"),
        ("table", np.zeros((8, 2)), "takes numbers"),
        ("stranger", {8: 1}, "0 to 7"),
    ],
)
def test_what_cannot_be_a_column_is_refused(tmp_path, name, value, message):
    def careless(market, context):
        context.log(name, value)
        return {}

    with pytest.raises(InputError, match=message):
        play(tmp_path, mechanism=careless, model="mlp")


def test_a_private_run_logs_nothing_at_a_client(tmp_path):
    private = ["privacy.clip=1", "privacy.noise=1", "mechanism=random", "scenario.fraction=1"]
    with pytest.raises(InputError, match="logging at a client"):
        play(tmp_path, *private, scenario=behaviour, model="mlp")
