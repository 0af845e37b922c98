"""Reorganisations, made by taking anvil back to a snapshot and mining other blocks."""

import pytest

from scopefl.chain import ChainError
from scopefl.chain.evm_ledger import Ledger
from scopefl.chain.exchange import NodeSettings, open_exchange
from tests.chain.markets import TERMS, play, play_locally, play_round, without_gas
from tests.chain.nodes.checks import SHORT, assert_plays, assert_whole, sent
from tests.chain.nodes.servers import post, proxy, result, rpc
from tests.small import slow

SEND = "eth_sendRawTransaction"


def reorganise(url, snapshot, blocks):
    assert rpc(url, "evm_revert", snapshot)
    rpc(url, "anvil_mine", hex(blocks))


@pytest.mark.parametrize(("blocks", "is_resumed"), [(0, False), (5, False), (1, True), (5, True)])
def test_a_round_that_the_chain_dropped_is_sent_again(url, account, ledger, blocks, is_resumed):
    node = NodeSettings(url, retries=0)
    with open_exchange(TERMS, ledger, node=node) as exchange:
        played = [play_round(exchange, TERMS, 1)]
        snapshot = rpc(url, "evm_snapshot")
        played.append(play_round(exchange, TERMS, 2))
        reorganise(url, snapshot, blocks)
        if not is_resumed:
            played.append(play_round(exchange, TERMS, 3))
            exchange.finish()
    if is_resumed:
        played += play(ledger, node=node, finished_rounds=2)
    assert without_gas(played) == play_locally()
    assert_whole(ledger, url, account)


def test_the_ledger_follows_transactions_that_moved_to_other_blocks(url, account, ledger):
    snapshot = rpc(url, "evm_snapshot")
    play(ledger, SHORT, node=NodeSettings(url))
    before = Ledger(ledger)
    reorganise(url, snapshot, 2)
    for transaction in before.transactions:
        rpc(url, SEND, "0x" + transaction.raw.hex())
    # What an earlier attempt to amend the ledger may have left.
    ledger.with_suffix(".new").write_text("{\n{")
    play(ledger, SHORT, node=NodeSettings(url), finished_rounds=1)
    assert [e.block for e in Ledger(ledger).entries] == [e.block + 2 for e in before.entries]
    assert_whole(ledger, url, account)


def test_a_transaction_that_waits_behind_a_dropped_one_is_freed(url, account, ledger):
    snapshots = []

    def answer(request):
        if request["method"] == SEND and len(snapshots) < 4:
            snapshots.append(rpc(url, "evm_snapshot"))
            if len(snapshots) == 4:
                reorganise(url, snapshots[0], 4)
        return post(url, request)

    with proxy(answer) as address:
        assert_plays(ledger, NodeSettings(address, retries=0), url, account)


def test_the_ledger_takes_an_earlier_offer_that_the_new_blocks_hold(url, account, ledger):
    """The first offer to register gets stuck, and is mined only after a reorganisation."""
    offers, snapshots = [], []

    def answer(request):
        if request["method"] == SEND and sent(url, account) == 1 and not offers:
            offers.append(request["params"][0])
            snapshots.append(rpc(url, "evm_snapshot"))
            rpc(url, "evm_mine")  # The base fee moves, and the next offer with it.
            return result(request, "0x" + "00" * 32)
        return post(url, request)

    rpc(url, "anvil_setNextBlockBaseFeePerGas", hex(10**9))
    with (
        proxy(answer) as address,
        open_exchange(SHORT, ledger, node=NodeSettings(address, timeout=1)) as exchange,
    ):
        assert Ledger(ledger).transactions[1].raw.hex() != offers[0][2:]
        reorganise(url, snapshots[0], 1)
        rpc(url, SEND, offers[0])
        play_round(exchange, SHORT, 1)
        exchange.finish()
    assert Ledger(ledger).transactions[1].raw.hex() == offers[0][2:]
    assert_whole(ledger, url, account)


@slow
def test_confirmations_outlast_a_reorganisation(url, account, ledger):
    """A block is mined at each look at the height, and the first transaction's is undone."""
    snapshots, depths = [rpc(url, "evm_snapshot")], []

    def answer(request):
        if request["method"] == "eth_blockNumber":
            rpc(url, "evm_mine")
        reply = post(url, request)
        if request["method"] == "eth_getTransactionReceipt" and reply["result"] and snapshots:
            reorganise(url, snapshots.pop(), 3)
        head = int(rpc(url, "eth_blockNumber"), 16)
        depths.extend(head - entry.block + 1 for entry in Ledger(ledger).entries[len(depths) :])
        return reply

    with proxy(answer) as address:
        assert_plays(ledger, NodeSettings(address, confirmations=6, retries=0), url, account)
    assert not snapshots
    assert len(depths) == 4
    assert min(depths) >= 6


def test_a_chain_that_adds_no_confirmations_is_not_paid_twice(url, account, ledger):
    with pytest.raises(ChainError, match="it has 1 of 2 confirmations"):
        play(ledger, SHORT, node=NodeSettings(url, confirmations=2, timeout=0.5, retries=1))
    assert sent(url, account) == 1
    assert_plays(ledger, NodeSettings(url), url, account)


def test_a_deep_reorganisation_is_refused(url, account, ledger):
    with open_exchange(TERMS, ledger, node=NodeSettings(url)) as exchange:
        snapshot = rpc(url, "evm_snapshot")
        play_round(exchange, TERMS, 1)
        rpc(url, "anvil_mine", hex(70))
        play_round(exchange, TERMS, 2)
        reorganise(url, snapshot, 0)
        with pytest.raises(ChainError, match="lacks our last 4 transactions"):
            play_round(exchange, TERMS, 3)
    assert sent(url, account) == 2
