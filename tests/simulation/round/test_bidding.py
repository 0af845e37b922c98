"""Biddings and pay rules, built in and a researcher's own."""

import numpy as np
import pytest
import torch

import scopefl
from scopefl import InputError, Traits, matching
from scopefl.report import load_report
from tests.small import assert_same_run, play, slow

QUICK = {"contribution": "cgsv", "devices": "lognormal", "rounds": 2}


def test_a_preset_is_its_parts(tmp_path):
    preset = play(tmp_path, "mechanism=ttc_timed", "bidding.rest=2", **QUICK)
    parts = play(tmp_path, "mechanism=ttc", "bidding=timed", "bidding.rest=2", **QUICK)
    assert_same_run(preset, parts)


def unchanged(bids):
    return bids


@pytest.mark.parametrize(
    ("preset", "first"),
    [("auction", "appraised"), ("ttc_timed", "timed"), ("coverage", "coverage")],
)
def test_a_users_bidding_comes_after_the_presets(tmp_path, preset, first):
    settings = {"mechanism": preset, "devices": "lognormal", "rounds": 2}
    both = play(tmp_path, **settings, bidding=unchanged)
    assert_same_run(both, play(tmp_path, **settings))
    assert both.config["bidding"]["name"] == f"{first}+unchanged"
    assert load_report(both.folder).runs.method[0] == f"{preset}+unchanged"


def test_a_users_bidding_counts_after_a_presets_and_resumes(tmp_path):
    def bar_the_first(bids):
        is_barred = np.arange(len(bids.asks))[:, None] < 4
        return bids.replace(server_values=np.where(is_barred, np.nan, bids.server_values))

    chosen = {"mechanism": "auction", "bidding": bar_the_first}
    settings = QUICK | chosen
    whole, begun = play(tmp_path, **settings), play(tmp_path, **settings | {"rounds": 1})
    assert whole.clients.dropna(subset="server").client.min() == 4
    assert_same_run(scopefl.resume(begun.folder, rounds=2, **chosen), whole)


def test_the_auction_can_be_written_with_public_names_alone(tmp_path):
    def sell(market, context):
        return matching.auction(market, context.offers, context.asks)

    parts = {"mechanism": sell, "bidding": "appraised", "economy.scores": "rank"}
    ours = play(tmp_path, **QUICK, **parts)
    assert_same_run(ours, play(tmp_path, **QUICK, mechanism="auction"))
    assert ours.clients.reward.any()


def test_a_selector_sees_the_quotes_that_were_sent(tmp_path):
    seen = []

    def cheap(bids):
        return bids.replace(offers=bids.offers // 2)

    def select(market, context):
        seen.append((context.offers, context.asks))
        return context.seat(market, range(8))

    greedy = Traits(ask=lambda asks: asks + 1000)(lambda turn: turn.train())
    rows = play(tmp_path, **QUICK, mechanism=select, bidding=cheap, scenario=greedy).clients
    for row in rows.dropna(subset="server").itertuples():
        offers, asks = seen[row.round - 1]
        assert (row.offer, row.ask) == (
            offers[row.client, row.server],
            asks[row.client, row.server],
        )
        assert row.offer <= 50
    assert (seen[0][1][rows.client[rows.behaviour != "honest"]] == 100).all()


def largest_first(bids, context):
    return bids.replace(server_values=context.sizes[:, None])


def test_a_bidding_decides_the_seats(tmp_path):
    rows = play(tmp_path, **QUICK, mechanism="da", bidding=largest_first).clients
    assert rows.samples[rows.server.notna()].min() >= rows.samples[rows.server.isna()].max()


def test_a_review_draws_from_the_runs_seed_and_not_the_callers(tmp_path):
    review = Traits(review=lambda review: {c: float(torch.rand(1)) for c in review.notes})
    measure = review(lambda group: {client: {} for client in group.clients})
    first = play(tmp_path, contribution=measure)
    torch.rand(1)
    assert_same_run(play(tmp_path, contribution=measure), first)
    assert first.clients.contribution.nunique() == 18


def test_scores_by_rank_go_with_any_selector(tmp_path):
    rows = play(tmp_path, **QUICK, mechanism="random", **{"economy.scores": "rank"}).clients
    seated = rows[rows.server.notna()]
    places = seated.groupby("round").contribution.rank(method="max", pct=True)
    np.testing.assert_allclose(seated.score, places, atol=1e-6)


@slow
@pytest.mark.parametrize(
    "settings",
    [
        {"mechanism": "ias", "bidding": largest_first, "economy.scores": "rank"},
        {"mechanism": "da", "bidding": "timed", "economy.scores": "minmax"},
        {"mechanism": "auction", "bidding": "paper", "economy.scores": "minmax"},
    ],
)
def test_the_contract_agrees_under_any_bidding_and_pay_rule(tmp_path, settings):
    runs = (play(tmp_path, **QUICK, **settings, chain=chain) for chain in ("none", "embedded"))
    assert_same_run(*runs, ignore=("seconds", "gas"))


@pytest.mark.parametrize(
    ("settings", "text"),
    [
        ({"bidding": lambda bids: None}, "it must return bids"),
        ({"bidding": lambda bids: bids.replace(server_values=np.ones(8))}, r"values\[:, None\]"),
        ({"bidding": lambda bids: bids.replace(asks=bids.asks / 3)}, "must be whole numbers"),
        ({"bidding": lambda bids: bids.asks.fill(-5) or bids}, "must be whole numbers"),
        ({"bidding": lambda bids, context: bids.revalued(context.losses)}, "no NaN"),
        ({"bidding": lambda bids: bids.replace(ask=1)}, "no table ask"),
        ({"mechanism": "ttc_timed", "mechanism.rest": 1}, "Did you mean 'bidding.rest'"),
        ({"mechanism": "ttc_timed", "mechanism.patience": 1}, "Did you mean 'bidding.patience'"),
        ({"mechanism": "ttc_evidence", "mechanism.recovery": 1}, "you mean 'bidding.recovery'"),
        ({"contribution": scopefl.Traits(review=dict)(lambda group: {})}, "must return notes"),
    ],
)
def test_mistakes_are_named(tmp_path, settings, text):
    with pytest.raises(InputError, match=text):
        play(tmp_path, **settings)


@pytest.mark.parametrize("mechanism", ["balanced", "fedcs", "oort", "random"])
def test_a_selector_seats_only_the_pairs_that_a_bidding_lists(tmp_path, mechanism):
    def sparse(bids):
        clients, servers = np.indices(bids.asks.shape)
        return bids.replace(server_values=np.where((clients % 4 == servers), 1, np.nan))

    rows = play(tmp_path, mechanism=mechanism, bidding=sparse).clients.dropna(subset="server")
    assert len(rows) >= 3 * 4
    assert (rows.client % 4 == rows.server).all()
