import numpy as np
import pytest

import scopefl
from scopefl.chain.verify import verify_run
from scopefl.economy.bids import Economy, ServerWeights, paper_bids
from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.matching import auction
from scopefl.methods.bidding.appraised import appraised
from tests.methods.selectors.made import made
from tests.small import assert_same_run, play, world

SEALED = {"chain": "embedded", "chain.sealed": True}


@pytest.fixture(scope="module")
def off_chain(tmp_path_factory):
    return play(tmp_path_factory.mktemp("auction"), mechanism="auction")


@pytest.mark.parametrize(
    ("weights", "values"),
    [
        (ServerWeights(), [90, 60, 30]),
        (ServerWeights(score=[2], latency=0, ask=0), [90, 45, 0]),
        (ServerWeights(0, 0, 0), [90, 90, 90]),
    ],
)
def test_a_value_is_the_offer_less_shares_for_score_and_latency(weights, values):
    economy = Economy(np.array([[100.0], [150], [200]]), (1,), 0, server_weights=weights)
    for ask in (0, 100):
        quotes = Quotes(np.full((3, 1), 90), np.full((3, 1), ask))
        _, context = made([1, 1, 1], scores=[1, 0.5, 0])
        bids = appraised(paper_bids(economy, quotes, (None,) * 3), context)
        assert bids.offers.ravel().tolist() == values


def test_a_low_score_recovers_in_the_rounds_without_a_seat():
    economy = Economy(np.ones((3, 1)), (1,), 0, server_weights=ServerWeights(1, 0, 0))
    bids = paper_bids(economy, Quotes(np.full((3, 1), 80), np.full((3, 1), 20)), (None,) * 3)
    _, context = made([1, 1, 1], scores=[0.0, 0, 0], last_seated=[3, 2, 1], round=4)
    assert appraised(bids, context, recovery=0.5).offers.ravel().tolist() == [0, 40, 60]


def test_every_seat_pays_between_the_ask_and_the_offer(off_chain):
    economy, seated = world().economy, off_chain.clients.dropna(subset="server")
    assert len(seated) > 10
    for row in seated.itertuples():
        quotes, pair = economy.quote(row.round), (row.client, int(row.server))
        assert quotes.asks[pair] == row.ask <= row.reward <= row.offer <= quotes.offers[pair]


def test_scores_are_shares_of_the_seats(off_chain):
    seated = off_chain.clients.query("round == 1").dropna(subset="server")
    shares = seated.contribution.round(9).rank(method="max", pct=True)
    assert seated.score.tolist() == pytest.approx(shares.tolist(), abs=1e-6)


def test_a_sealed_run_equals_python_when_resumed_and_verifies(tmp_path, off_chain):
    begun = play(tmp_path, mechanism="auction", rounds=2, **SEALED)
    run = scopefl.resume(begun.folder, rounds=3)
    assert_same_run(run, off_chain, ignore=("seconds", "gas"))
    terms = verify_run(run.folder).header.terms
    assert (terms.mechanism, terms.guards) == ("auction", (True, True, True))


def test_sealing_changes_only_the_gas(tmp_path):
    plain, sealed = (
        play(tmp_path, rounds=1, **SEALED | {"chain.sealed": on}) for on in (False, True)
    )
    assert_same_run(plain, sealed, ignore=("seconds", "gas"))
    assert sealed.rounds.gas[0] > plain.rounds.gas[0]


def test_strategic_clients_find_no_ranking_that_pays(tmp_path, off_chain):
    run = play(tmp_path, "scenario.fraction=1", mechanism="auction", scenario="strategic")
    assert run.clients.places_gained.eq(0).all()
    assert run.clients.reward.equals(off_chain.clients.reward)


def test_an_auction_of_ones_own_must_pay_whole_numbers(tmp_path):
    def select(market):
        return auction(market, np.full((8, 3), 2.5), np.full((8, 3), 0.5))

    with pytest.raises(InputError, match=r"would pay a client 0\.5"):
        play(tmp_path, mechanism=select)
