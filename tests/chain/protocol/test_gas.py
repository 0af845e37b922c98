from dataclasses import replace

import numpy as np
import pytest
from benchmarks.gas import measure_ours, measure_storage, square_market

from scopefl.chain import Chain
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import Terms, check_terms, open_exchange
from scopefl.chain.protocol import gas
from scopefl.economy.exchange import Quotes
from scopefl.errors import InputError
from scopefl.matching import Market
from tests.chain.markets import MECHANISMS, TERMS, random_market
from tests.chain.protocol.bench import THOROUGH, Bench
from tests.small import slow

HIGHEST_QUOTE = 2**32 - 1


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_random_60x60x60_market_takes_at_most_2_million(mechanism):
    assert Chain.embedded().match(square_market("random", 60), mechanism).gas_used <= 2_000_000


@slow
@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_a_random_150x150x150_market_fits_a_transaction(mechanism):
    market = square_market("random", 150)
    result = Chain.embedded().match(market, mechanism)
    assert result.gas_used <= 16_777_216
    assert result.matching.to_dict() == MECHANISMS[mechanism](market).to_dict()


def contested(clients, capacities):
    preferences = np.tile(np.arange(len(capacities)), (clients, 1))
    priorities = np.tile(np.arange(clients)[::-1], (len(capacities), 1))
    return Market.from_arrays(preferences, priorities, capacities)


GUARDED_MARKETS = [contested(1, [1]), contested(20, [1] * 20)]
if THOROUGH:
    GUARDED_MARKETS += [contested(300, [300]), contested(1, [1] * 255), contested(80, [1] * 80)]


@slow
@pytest.mark.parametrize(
    ("mechanism", "market", "guards"),
    [
        ("ttc", contested(110, [110]), ()),
        ("ttc", contested(1, [1] * 40), ()),
        ("ttc", contested(40, [1] * 40), ()),
        ("da", square_market("cyclic", 40), ()),
        ("ias", contested(120, [1] * 10), ()),
        ("da", square_market("cyclic", 20), (True, False)),
        *(("auction", market, (on, on)) for market in GUARDED_MARKETS for on in (False, True)),
    ],
)
def test_the_dearest_markets_keep_within_the_bounds(tmp_path, mechanism, market, guards):
    capacities = tuple(market.capacities.tolist())
    terms = Terms(mechanism, len(market.clients), capacities, 1, HIGHEST_QUOTE, 1, *guards)
    quotes = np.full((terms.clients, terms.servers), HIGHEST_QUOTE)
    with open_exchange(terms, tmp_path / "ledger.jsonl") as exchange:
        matched = np.flatnonzero(exchange.match(market, Quotes(quotes, quotes)).assignment >= 0)
        exchange.settle({client: -client for client in matched.tolist()})
        exchange.finish()
    entries = Ledger(tmp_path / "ledger.jsonl").entries
    [matching] = (entry for entry in entries if entry.step == "match")
    assert len(matching.transaction.call.data) <= gas.matching_size(terms)
    for step, bound in gas.overhead_bounds(terms).items():
        assert sum(entry.gas for entry in entries if entry.step == step) <= bound
    for entry in entries:
        assert entry.gas <= gas.transaction_bounds(terms)[entry.step]


def test_matching_posted_payloads_keeps_within_the_bound():
    terms = Terms("ttc", 40, (10,) * 4, 1, HIGHEST_QUOTE, rounds=1)
    bench = Bench(terms)
    bids = [bench.post(i, bench.bid(i, quote=HIGHEST_QUOTE)) for i in range(terms.members)]
    bench.pass_deadline()
    assert bench.send("matchRound", bids).gas <= gas.matching_bound(terms)


def test_a_round_in_which_everyone_forfeits_keeps_within_the_bound():
    terms = Terms("ttc", 40, (40,), 1, HIGHEST_QUOTE, rounds=1, sealed=True)
    bench = Bench(terms)
    seals = bench.commit([member.commitment(0, b"") for member in bench.members])
    bids = [each.reveal(1, bench.bid(each.index, quote=HIGHEST_QUOTE)) for each in bench.members]
    assert bench.send("matchRound", bids, seals, ([], [])).gas <= gas.matching_bound(terms)
    assert bench.read("forfeited") == 40 * HIGHEST_QUOTE + terms.bond


@pytest.mark.parametrize(
    "market",
    [
        Market.from_arrays(np.full((1, 1), -1), np.full((400, 1), -1), 0),
        Market.from_arrays(np.full((400, 1), -1), np.full((1, 1), -1), 0),
        random_market(np.random.default_rng(0), 50, [0] * 50),
    ],
)
def test_the_cheapest_markets_keep_above_the_lower_bound(market):
    clients, servers = len(market.clients), len(market.servers)
    entries = sum(len(market.priority_row(j)) for j in range(servers))
    assert Chain.embedded().match(market, "da").gas_used >= gas.least_matching(
        clients, servers, entries
    )


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_the_study_counts_storage_writes(mechanism):
    """Both measures also hold their contract's matching to Python's."""
    rng = np.random.default_rng(3)
    for _ in range(8):
        market = random_market(rng, 8, rng.integers(0, 4, 4), short=True)
        listed = sum(len(market.preference_row(i)) for i in range(8))
        ranked = sum(len(market.priority_row(j)) for j in range(4))
        assert measure_storage(market, mechanism)["load_sstores"] == 2 + 4 + listed + 2 * ranked
    assert measure_ours(market, mechanism)["sstores"] == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"clients": 5000}, "5,000 clients.*chain=none"),
        ({"max_quote": 2**32}, "quote.*chain=none"),
        ({"mechanism": "maaim"}, "ttc, da, ias"),
        ({"mechanism": "auction", "capacities": (1,) * 256}, "255 servers.*chain=none"),
        ({"capacities": ()}, "at least one"),
        ({"capacities": (1, -1)}, "negative"),
        ({"smoothing": 1_000_001}, "smoothing"),
    ],
)
def test_terms_that_cannot_work_are_refused_before_anything_is_written(tmp_path, change, message):
    with pytest.raises(InputError, match=message):
        open_exchange(replace(TERMS, **change), tmp_path / "ledger.jsonl").__enter__()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mechanism", MECHANISMS)
def test_500_clients_and_10_servers_are_allowed(mechanism):
    terms = replace(TERMS, mechanism=mechanism, clients=500, capacities=(50,) * 10)
    check_terms(terms)
    assert max(gas.transaction_bounds(terms).values()) <= 16_777_216
