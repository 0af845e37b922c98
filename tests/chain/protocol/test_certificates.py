"""The contract takes the one result that the auction has in Python, whoever offers another."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from scopefl.chain.errors import RevertError
from scopefl.chain.protocol.payloads import NOBODY, certify, pack_bid
from tests.chain.protocol.bench import ABSENT, SMALL, THOROUGH, Bench, pairs, refused

AUCTION = replace(SMALL, mechanism="auction", capacities=(1, 1))


def bid(quotes, ranking):
    return pack_bid(np.array(quotes), np.array(ranking, int))


# Client 0 is indifferent. So is client 1, between the first server and no seat.
BIDS = [
    bid([10, 30], [0, 1]),
    bid([60, 99], [0, 1]),
    bid([50, 60], [1]),
    bid([80, 80, 80], [0, 1, 2]),
    bid([90, 70, 70], [0, 1, 2]),
]


@pytest.fixture(scope="module")
def bench():
    return Bench(AUCTION)


def offer(bench, submissions, claim):
    """Try a claim without changing the chain."""
    bench.node.view(bench.call("matchRound", submissions, [], claim))


def test_a_worked_example_is_paid_as_by_hand():
    bench, claim = Bench(AUCTION), certify(AUCTION, BIDS)
    assert claim == ([0, NOBODY, 1], [20, 10])
    deals = bench.match(bench.signed_bids(enumerate(BIDS)), claim=claim)
    assert [(d.client, d.offer, d.ask, d.price) for d in deals] == [
        (0, 80, 10, 60),
        (2, 70, 60, 60),
    ]


@pytest.mark.parametrize(
    ("assignment", "prices", "reason"),
    [
        ([0, NOBODY], [20, 10], "Infeasible"),
        ([0, NOBODY, 1], [20], "Infeasible"),
        ([0, 0, 1], [20, 10], "Infeasible"),
        ([2, NOBODY, 1], [20, 10], "Infeasible"),
        ([1, NOBODY, 0], [20, 10], "Infeasible"),
        ([0, NOBODY, NOBODY], [20, 10], "NotOptimal"),
        ([0, NOBODY, 1], [19, 10], "NotOptimal"),
        ([0, NOBODY, 1], [20, 11], "NotOptimal"),
        ([1, 0, NOBODY], [20, 10], "WrongTieBreak"),
        ([0, NOBODY, 1], [2**256 - 1, 10], "PricesNotLowest"),
    ],
)
def test_a_wrong_claim_is_refused_for_its_reason(bench, assignment, prices, reason):
    with refused(reason):
        offer(bench, bench.signed_bids(enumerate(BIDS)), (assignment, prices))


def test_prices_that_clear_the_market_but_could_be_lower_are_refused(bench):
    """Two clients, each indifferent between two full servers, support any common price."""
    bids = [*[bid([0, 0], [0, 1])] * 2, bid([0, 0], []), *[bid([50] * 3, [0, 1, 2])] * 2]
    submissions = bench.signed_bids(enumerate(bids))
    offer(bench, submissions, ([0, 1, NOBODY], [0, 0]))
    with refused("PricesNotLowest"):
        offer(bench, submissions, ([0, 1, NOBODY], [5, 5]))


@pytest.mark.parametrize("seed", range(150 if THOROUGH else 4))
def test_of_all_the_claims_with_the_highest_total_only_one_passes(seed):
    """Quotes are small, so ties abound. Rankings repeat entries, name nobody and leave some out."""
    rng = np.random.default_rng(seed)
    terms = replace(AUCTION, clients=4, capacities=rng.choice([0, 1, 1, 1, 2], 3).tolist())
    terms = replace(terms, max_quote=2)
    asks, values = rng.integers(0, 2, (4, 3)), rng.integers(1, 4, (3, 4))
    lists = [
        rng.integers(0, n + 1, n) if rng.random() < 0.3 else rng.permutation(n)
        for n in [3] * 4 + [4] * 3
    ]
    bids = [bid(*each) for each in zip([*asks, *values], lists, strict=True)]
    bench, (assignment, prices) = Bench(terms), certify(terms, bids)
    submissions = bench.signed_bids(enumerate(bids))

    def total(servers):
        return sum(min(values[j, i], 2) - asks[i, j] for i, j in enumerate(servers) if j != NOBODY)

    def passes(claim):
        try:
            offer(bench, submissions, claim)
        except RevertError:
            return False
        return True

    rivals = [
        list(servers)
        for servers in product([0, 1, 2, NOBODY], repeat=4)
        if all(servers.count(j) <= seats for j, seats in enumerate(terms.capacities))
        and total(servers) >= total(assignment)
    ]
    assert [each for each in rivals if passes((each, prices))] == [assignment]
    tried = map(list, product(range(3), repeat=3))
    assert [each for each in tried if passes((assignment, each))] == [prices]


def test_absent_members_and_servers_without_the_bond_take_no_part():
    bench = Bench(AUCTION, deposits=[AUCTION.bond - 1, AUCTION.bond])
    submissions = [ABSENT, *(bench.post(i, BIDS[i]) for i in range(1, 5))]
    bench.pass_deadline()
    with refused("Infeasible"):
        bench.match(submissions, claim=([1, NOBODY, NOBODY], [0, 10]))
    claim = certify(replace(AUCTION, capacities=(0, 1)), [b"", *BIDS[1:]])
    assert pairs(bench.match(submissions, claim=claim)) == {2: 1}


def test_the_contract_refuses_more_servers_than_it_can_check():
    with refused("BadTerms"):
        Bench(replace(AUCTION, capacities=(1,) * 256))
