"""Whole runs with the auction, bounded scores or sealed bids, against the same rules in Python."""

from dataclasses import replace
from itertools import accumulate, product

import numpy as np
import pytest
from eth_keys.datatypes import PrivateKey

from scopefl.chain.errors import MismatchError
from scopefl.chain.evm_ledger import Ledger, replay
from scopefl.chain.exchange import NodeSettings, Terms, open_exchange
from scopefl.chain.nodes.embedded import KEY
from scopefl.chain.protocol import steps
from scopefl.chain.protocol.books import Books
from scopefl.chain.protocol.members import derived_signers
from scopefl.chain.transactions import Call
from scopefl.chain.verify import verify_run
from scopefl.economy.exchange import Quotes
from scopefl.economy.money import bounded_scores
from scopefl.matching import Market, auction
from tests.chain.markets import TERMS, play, play_locally, round_inputs, without_gas
from tests.chain.protocol.bench import THOROUGH
from tests.chain.runs import true_rows, write_rows, write_status
from tests.small import slow

GUARDED = replace(TERMS, mechanism="auction", bounded_scores=True, sealed=True, rounds=2)
LIMIT = 2**63 - 1


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "ledger.jsonl"
    return play(path, GUARDED), path.read_bytes()


@slow
@pytest.mark.parametrize("seed", range(12 if THOROUGH else 1))
@pytest.mark.parametrize(
    "change",
    [
        {"clients": 12, "capacities": (3, 0, 2, 4), "max_quote": 2},
        {"clients": 9, "capacities": (1, 2, 2), "max_quote": 2**32 - 1, "sealed": False},
        {"clients": 2, "capacities": (10**6, 1), "bounded_scores": False},
        {"capacities": (0, 0)},
        {"mechanism": "ttc", "sealed": False},
        {"mechanism": "da", "bounded_scores": False},
        {"mechanism": "ias"},
    ],
)
def test_the_contract_equals_the_local_exchange(ledger, change, seed):
    terms = replace(GUARDED, **change, rounds=6 if THOROUGH else 2)
    assert without_gas(play(ledger, terms, seed=seed)) == play_locally(terms, seed)


def test_extreme_equal_and_missing_contributions_score_as_in_python(ledger):
    rounds = [(LIMIT, -LIMIT, 0), (None,) * 3, (7, 7, 7), (None, -LIMIT, None), (0, None, -1)]
    terms = Terms("ttc", 3, (3,), 0, 100, len(rounds), bounded_scores=True)
    market, quotes = Market.from_arrays([[0]] * 3, [[0, 1, 2]], 3), np.full((3, 1), 50)
    with open_exchange(terms, ledger) as exchange:
        for reports in (dict(enumerate(values)) for values in rounds):
            exchange.match(market, Quotes(quotes, quotes))
            assert exchange.settle(reports).scores == tuple(bounded_scores(reports).values())


@pytest.mark.parametrize("mechanism", ["ttc", "da", "ias", "auction"])
def test_members_with_empty_rankings_sit_out_and_lose_nothing(ledger, mechanism):
    terms = replace(GUARDED, mechanism=mechanism, clients=3, capacities=(2, 2))
    market = Market.from_arrays([[-1, -1], [1, 0], [1, -1]], [[0, 1, 2], [-1] * 3], 2)
    with open_exchange(terms, ledger) as exchange:
        matching = exchange.match(market, Quotes(np.full((3, 2), 90), np.full((3, 2), 10)))
    assert matching.assignment.tolist() == [-1, 0, -1]
    assert books_of(ledger).forfeited == 0


def test_a_sealed_auction_round_of_the_default_size_takes_at_most_3_million(ledger):
    terms = replace(GUARDED, clients=50, capacities=(4,) * 10, rounds=1)
    played = play(ledger, terms)
    assert without_gas(played) == play_locally(terms)
    in_round = [e.gas for e in Ledger(ledger).entries if e.step in ("commit", "match", "settle")]
    assert len(in_round) == 3
    assert played[0][1].gas == sum(in_round) <= 3_000_000


def test_so_does_one_in_which_all_50_have_a_seat_and_everything_ties(ledger):
    terms = replace(GUARDED, clients=50, capacities=(5,) * 10, rounds=1)
    market, quotes = round_inputs(terms, 1)[0], np.full((50, 10), 100)
    with open_exchange(terms, ledger) as exchange:
        exchange.match(market, Quotes(quotes, quotes - 1))
        assert exchange.settle({client: -client for client in range(50)}).gas <= 3_000_000


def test_a_sealed_ledger_cut_anywhere_resumes_to_the_same_bytes(ledger, unbroken):
    played, whole = unbroken
    for size in list(accumulate(map(len, whole.splitlines(keepends=True))))[2:-1]:
        ledger.write_bytes(whole[:size])
        finished = steps.rounds_settled(Ledger(ledger).steps)
        assert play(ledger, GUARDED, finished_rounds=finished) == played[finished:]
        assert ledger.read_bytes() == whole


def test_an_extended_run_stakes_its_clients_again_and_verifies(ledger, unbroken):
    played = play(ledger, replace(GUARDED, rounds=1)) + play(ledger, GUARDED, finished_rounds=1)
    assert without_gas(played) == without_gas(unbroken[0])
    write_rows(ledger.parent, list(true_rows(GUARDED)))
    write_status(ledger.parent, rounds=2)
    assert verify_run(ledger.parent).rounds == 2


def test_a_run_on_a_node_resumes_between_commit_and_reveal(ledger, unbroken, url, account):
    def crashing(requests):
        if requests[0].message == "reveal":
            raise KeyboardInterrupt
        return derived_signers(PrivateKey(account.key))(requests)

    with pytest.raises(KeyboardInterrupt):
        play(ledger, GUARDED, node=NodeSettings(url), signers=crashing)
    assert Ledger(ledger).steps[-1] == "commit"
    assert without_gas(play(ledger, GUARDED, node=NodeSettings(url))) == without_gas(unbroken[0])


def test_no_bid_is_in_the_ledger_before_every_seal_is(ledger):
    revealed = []

    def watching(requests):
        if requests[0].message == "reveal":
            assert Ledger(ledger).steps[-1] == "commit"
            revealed.extend(each.arguments[1].hex() in ledger.read_text() for each in requests)
        return derived_signers(KEY)(requests)

    play(ledger, replace(GUARDED, rounds=1), signers=watching)
    assert revealed == [False] * GUARDED.members


def test_members_with_their_own_keys_give_the_same_run(ledger, unbroken):
    def own_keys(requests):
        return [each.answer(PrivateKey(bytes([each.member + 1]) * 32)) for each in requests]

    assert without_gas(play(ledger, GUARDED, signers=own_keys)) == without_gas(unbroken[0])


def test_the_auction_goes_on_without_a_member_that_reveals_another_bid(ledger, unbroken):
    cheat = next(client for client, server in enumerate(unbroken[0][0][0]) if server >= 0)

    def cheating(requests):
        if requests[0].message == "reveal":
            step, bid = requests[cheat].arguments
            requests[cheat] = replace(requests[cheat], arguments=(step, bid[:-2]))
        return derived_signers(KEY)(requests)

    market, quotes, _ = round_inputs(GUARDED, 1)
    with open_exchange(GUARDED, ledger, signers=cheating) as exchange:
        matching = exchange.match(market, quotes)
    without = auction(market.with_preferences(cheat, []), quotes.offers, quotes.asks)
    assert matching.to_dict() == without.to_dict()
    assert (books_of(ledger).forfeited, books_of(ledger).balances[cheat]) == (100, 0)


@pytest.mark.parametrize(("code", "claimed"), list(product([TERMS, GUARDED], repeat=2)))
def test_a_header_cannot_claim_the_other_exchange(code, claimed):
    arguments = claimed.deployment(600).data.removeprefix(claimed.contract.code)
    deployment = Call(b"", code.contract.code + arguments)
    if code is claimed:
        steps.check_call(claimed, 600, [], deployment)
    else:
        with pytest.raises(MismatchError, match="other terms"):
            steps.check_call(claimed, 600, [], deployment)


def books_of(path):
    ledger = Ledger(path)
    return Books.of(ledger.header.terms, replay(ledger, ledger.header).receipts)
