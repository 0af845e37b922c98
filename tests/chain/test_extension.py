"""A run that is given more rounds later is the run that had them from the start."""

from contextlib import suppress
from dataclasses import replace
from itertools import accumulate

import pytest

from scopefl.chain.errors import MismatchError
from scopefl.chain.evm_ledger import Ledger, replay
from scopefl.chain.exchange import NodeSettings, open_exchange
from scopefl.chain.nodes.rpc import Connection
from scopefl.chain.protocol.steps import exchange_address, rounds_settled
from scopefl.chain.verify import verify_run
from scopefl.errors import InputError
from tests.chain.markets import TERMS, play, play_locally, play_round, without_gas
from tests.chain.nodes.servers import rpc
from tests.chain.runs import true_rows, write_rows, write_status
from tests.small import slow

SHORT, LONG = (replace(TERMS, rounds=rounds) for rounds in (1, 4))


@pytest.fixture(scope="module")
def from_the_start(tmp_path_factory):
    return play(tmp_path_factory.mktemp("long") / "ledger.jsonl", LONG)


def assert_verifies(path, terms=LONG):
    """The folder verifies, and all that was deposited has reached the members."""
    write_rows(path.parent, list(true_rows(terms)))
    write_status(path.parent, rounds=terms.rounds)
    assert verify_run(path.parent).rounds == terms.rounds
    ledger = Ledger(path)
    receipts = replay(ledger, ledger.header).receipts
    withdrawn = sum(e[-1] for each in receipts for e in terms.contract.events(each, "Withdrawn"))
    assert withdrawn == sum(each.call.value for each in ledger.transactions)


def test_a_finished_run_is_extended_again_and_again(ledger, from_the_start):
    played, before = [], b""
    for rounds in (1, 2, 2, 4):
        played += play(ledger, replace(TERMS, rounds=rounds), finished_rounds=len(played))
        assert ledger.read_bytes().startswith(before)
        before = ledger.read_bytes()
    assert played == from_the_start
    assert_verifies(ledger)


def test_an_unfinished_run_is_extended(ledger, from_the_start):
    with open_exchange(replace(TERMS, rounds=2), ledger) as exchange:
        first = play_round(exchange, TERMS, 1)
        play_round(exchange, TERMS, 2)
    assert [first, *play(ledger, LONG, finished_rounds=1)] == from_the_start
    assert_verifies(ledger)


def test_an_extension_cut_anywhere_resumes_to_the_same_bytes(ledger):
    terms = replace(TERMS, rounds=2)
    play(ledger, SHORT)
    short = ledger.read_bytes()
    play(ledger, terms, finished_rounds=1)
    whole = ledger.read_bytes()
    for end in accumulate(map(len, whole[len(short) :].splitlines(keepends=True))):
        ledger.write_bytes(whole[: len(short) + end - 9])
        play(ledger, terms, finished_rounds=rounds_settled(Ledger(ledger).steps))
        assert ledger.read_bytes() == whole


def test_a_run_that_stopped_early_deposits_nothing_to_finish_again(ledger):
    for finished in (0, 1):
        with open_exchange(LONG, ledger, finished_rounds=finished) as exchange:
            if not finished:
                play_round(exchange, TERMS, 1)
            exchange.finish()
    assert Ledger(ledger).steps == ["deploy", "register", "match", "settle", "withdraw"]


def test_a_run_cannot_be_made_shorter(ledger):
    play(ledger, replace(TERMS, rounds=2))
    with pytest.raises(InputError, match="written with terms"):
        play(ledger, SHORT, finished_rounds=1)


def test_tampering_with_an_extension_is_caught(ledger):
    play(ledger, SHORT)
    play(ledger, LONG, finished_rounds=1)
    assert_verifies(ledger)
    lines = ledger.read_text().splitlines(keepends=True)
    ledger.write_text("".join(lines[:6] + lines[7:]))
    with pytest.raises(MismatchError, match="after round 1, line 7"):
        verify_run(ledger.parent)
    ledger.write_text("".join(lines[:-1]))
    with pytest.raises(MismatchError, match="wei in the contract"):
        verify_run(ledger.parent)


@slow
@pytest.mark.parametrize("is_mined", [True, False])
def test_a_node_survives_a_kill_at_every_transaction(url, account, ledger, monkeypatch, is_mined):
    """Each life dies at its first new transaction, and the rounds grow while one is under way."""
    broadcast, seen = Connection.broadcast, set()

    def dying(connection, transaction):
        is_new = transaction.nonce not in seen
        seen.add(transaction.nonce)
        if is_mined or not is_new:
            broadcast(connection, transaction)
        if is_new:
            raise KeyboardInterrupt

    monkeypatch.setattr(Connection, "broadcast", dying)
    played, is_finished = [], False
    while not is_finished:
        # The fifth transaction is the withdrawal, and the seventh a deposit.
        terms = replace(TERMS, rounds=1 + (len(seen) >= 5) + (len(seen) >= 7))
        node = NodeSettings(url)
        with (
            suppress(KeyboardInterrupt),
            open_exchange(terms, ledger, node=node, finished_rounds=len(played)) as exchange,
        ):
            while len(played) < terms.rounds:
                played.append(play_round(exchange, TERMS, len(played) + 1))
            exchange.finish()
            is_finished = True
    assert without_gas(played) == play_locally()
    assert_verifies(ledger, TERMS)
    transactions = Ledger(ledger).transactions
    assert int(rpc(url, "eth_getTransactionCount", account.address, "latest"), 16) == len(
        transactions
    )
    assert rpc(url, "eth_getBalance", exchange_address(transactions).hex(), "latest") == "0x0"


def test_max_cost_counts_the_whole_run_with_its_extension(url, ledger):
    play(ledger, SHORT, node=NodeSettings(url))
    whole = ledger.read_bytes()
    spent = sum(entry.fee for entry in Ledger(ledger).entries) / 1e18
    with pytest.raises(InputError, match=r"max_cost=.* leaves"):
        play(ledger, LONG, node=NodeSettings(url, max_cost=spent * 1.01), finished_rounds=1)
    assert ledger.read_bytes() == whole
    played = play(ledger, LONG, node=NodeSettings(url, max_cost=1), finished_rounds=1)
    assert without_gas(played) == play_locally(LONG)[1:]
    assert_verifies(ledger)
