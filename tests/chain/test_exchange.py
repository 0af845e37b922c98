import errno
import os
import stat
from dataclasses import replace

import numpy as np
import pytest

from scopefl.chain import ChainError
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import open_exchange
from scopefl.economy.exchange import LocalExchange, Quotes
from scopefl.errors import InputError
from scopefl.matching import Market, ttc
from tests.chain.markets import (
    MECHANISMS,
    TERMS,
    play,
    play_locally,
    play_round,
    round_inputs,
    without_gas,
)
from tests.small import slow

LIMIT = 2**63 - 1


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken") / "ledger.jsonl"
    return play(path), path.read_bytes()


@pytest.mark.parametrize("mechanism", MECHANISMS)
@pytest.mark.parametrize(
    "change",
    [
        {"clients": 12, "capacities": (3, 0, 2, 4), "smoothing": 0},
        {"clients": 9, "capacities": (1, 2, 2), "smoothing": 654_321, "max_quote": 2**32 - 1},
        {"clients": 2, "capacities": (10**6, 1, 1), "smoothing": 10**6},
        {"capacities": (0, 0)},
    ],
)
def test_the_contract_equals_the_local_exchange(ledger, mechanism, change):
    terms = replace(TERMS, mechanism=mechanism, rounds=6, **change)
    assert without_gas(play(ledger, terms)) == play_locally(terms)


def test_extreme_equal_and_missing_contributions_settle_as_in_python(ledger):
    terms = replace(TERMS, clients=3, capacities=(3,), smoothing=0, rounds=6)
    market = Market.from_arrays([[0]] * 3, [[0, 1, 2]], 3)
    quotes = Quotes(np.array([[100], [31], [0]]), np.array([[100], [20], [1]]))
    local = LocalExchange(ttc, (None,) * 3)
    rounds = [
        (LIMIT, -LIMIT, 0),
        (None, None, None),
        (7, 7, 7),
        (None, -1, None),
        (0, 1, 2),
        (0,) * 3,
    ]
    with open_exchange(terms, ledger) as exchange:
        for values in rounds:
            exchange.match(market, quotes)
            local.match(market, quotes)
            contributions = dict(enumerate(values))
            assert replace(exchange.settle(contributions), gas=0) == local.settle(contributions)


def test_a_rounds_gas_is_that_of_its_transactions(ledger):
    played = play(ledger)
    rounds = [entry for entry in Ledger(ledger).entries if entry.step in ("match", "settle")]
    for round_, (_, settlement) in enumerate(played, 1):
        assert (
            settlement.gas == sum(entry.gas for entry in rounds if entry.round == round_) > 42_000
        )


@slow
def test_a_ledger_cut_anywhere_resumes_to_the_same_bytes(ledger, unbroken):
    played, whole = unbroken
    ends = np.cumsum([len(line) for line in whole.splitlines(keepends=True)]).tolist()
    for size in [0, *ends, *(end - 1 for end in ends[::2]), *(end - 99 for end in ends[1::2])]:
        ledger.write_bytes(whole[:size])
        settled = sum(entry.step == "settle" for entry in Ledger(ledger).entries)
        # The checkpoint of the last settled round may or may not have been written.
        finished = max(0, settled - size % 2)
        assert play(ledger, finished_rounds=finished) == played[finished:]
        assert ledger.read_bytes() == whole


def test_a_round_that_was_not_checkpointed_may_come_out_differently(ledger, unbroken):
    ledger.write_bytes(unbroken[1])
    assert play(ledger, finished_rounds=2, seed=1) != unbroken[0][2:]
    assert len(Ledger(ledger).entries) == unbroken[1].count(b"\n") - 1


def test_a_full_disk_is_reported_and_survived(ledger, unbroken, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    with open_exchange(TERMS, ledger) as exchange, monkeypatch.context() as patch:
        play_round(exchange, TERMS, 1)
        patch.setattr("os.fsync", full)
        with pytest.raises(ChainError, match=r"ledger.jsonl: No space left"):
            play_round(exchange, TERMS, 2)
    play(ledger, finished_rounds=1)
    assert ledger.read_bytes() == unbroken[1]


def test_resuming_needs_the_finished_rounds_and_the_same_terms(ledger, unbroken):
    with pytest.raises(ChainError, match=r"finished 2 rounds.*holds 0"):
        play(ledger, finished_rounds=2)
    ledger.write_bytes(unbroken[1])
    with pytest.raises(InputError, match="written with terms"):
        play(ledger, replace(TERMS, smoothing=0), finished_rounds=2)
    assert ledger.read_bytes() == unbroken[1]


def test_misuse_is_refused_and_spoils_nothing(ledger, unbroken):
    market, quotes, _ = round_inputs(TERMS, 1)
    with open_exchange(TERMS, ledger) as exchange:
        with pytest.raises(InputError, match="matched round"):
            exchange.settle({})
        with pytest.raises(InputError, match="quotes must be 0 to 100"):
            exchange.match(market, replace(quotes, asks=quotes.asks + 100))
        with pytest.raises(InputError, match="clients x servers"):
            exchange.match(market, replace(quotes, asks=quotes.asks.T))
        with pytest.raises(InputError, match="not those of the terms"):
            exchange.match(round_inputs(replace(TERMS, capacities=(1, 1, 1)), 1)[0], quotes)
        assert [play_round(exchange, TERMS, round_) for round_ in (1, 2, 3)] == unbroken[0]
        with pytest.raises(InputError, match="funded for 3 rounds"):
            exchange.match(market, quotes)
        exchange.finish()
        exchange.finish()
    assert ledger.read_bytes() == unbroken[1]


def fail_to_sync_folders(monkeypatch, code):
    def sync_files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(code, os.strerror(code))

    monkeypatch.setattr("os.fsync", sync_files_only)


def test_a_folder_that_cannot_be_synced_still_takes_a_ledger(ledger, unbroken, monkeypatch):
    fail_to_sync_folders(monkeypatch, errno.EINVAL)
    play(ledger)
    assert ledger.read_bytes() == unbroken[1]


def test_a_disk_fault_in_syncing_the_folder_is_reported(ledger, monkeypatch):
    fail_to_sync_folders(monkeypatch, errno.EIO)
    with pytest.raises(ChainError, match=f"ledger.jsonl: {os.strerror(errno.EIO)}"):
        play(ledger)
