"""Runs through a proxy that answers as an indexing geth does, or as a provider that lags."""

from collections import Counter
from itertools import count

import pytest

from scopefl.chain import Chain, ChainError
from scopefl.chain.exchange import NodeSettings
from scopefl.matching import ttc
from tests.chain.markets import TERMS, play
from tests.chain.nodes.checks import SHORT, assert_plays, sent
from tests.chain.nodes.servers import error, post, proxy, result, rpc
from tests.matching.oracles import PAPER
from tests.small import slow

INDEXING = "transaction indexing is in progress"
RECEIPT = "eth_getTransactionReceipt"


@pytest.mark.parametrize("message", [INDEXING, "internal error"])
def test_a_receipt_that_cannot_be_given_yet_is_waited_for(url, account, ledger, message):
    asked = Counter()

    def answer(request):
        if request["method"] == RECEIPT:
            asked[request["params"][0]] += 1
            if asked[request["params"][0]] <= 2:
                return error(request, message, data=message)
        return post(url, request)

    with proxy(answer) as address:
        assert_plays(ledger, NodeSettings(address, retries=0), url, account)


def test_a_transaction_that_is_mined_and_not_indexed_is_not_sent_again(url, account, ledger):
    def answer(request):
        is_look_up = request["method"] in (RECEIPT, "eth_getTransactionByHash")
        return error(request, INDEXING, data=INDEXING) if is_look_up else post(url, request)

    with proxy(answer) as address, pytest.raises(ChainError, match=f"gave up.*{INDEXING}"):
        play(ledger, SHORT, node=NodeSettings(address, timeout=0.5, retries=1))
    assert sent(url, account) == 1
    assert_plays(ledger, NodeSettings(url), url, account)


def one_block_behind(url, request):
    """Answer as a node that has not seen the latest block."""
    head = int(rpc(url, "eth_blockNumber"), 16) - 1
    method, params = request["method"], list(request["params"])
    if method == "eth_blockNumber":
        return result(request, hex(head))
    if method in (RECEIPT, "eth_getTransactionByHash"):
        found = post(url, request)["result"]
        return result(request, found if found and int(found["blockNumber"], 16) <= head else None)
    if method in ("eth_call", "eth_estimateGas", "eth_getTransactionCount", "eth_getBalance"):
        block = params[1] if params[1:] else "latest"
        if block.startswith("0x") and int(block, 16) > head:
            refusal = error(request, "header not found")
            return (400, refusal) if method == "eth_estimateGas" else refusal
        params[1:2] = [block if block.startswith("0x") else hex(head)]
    return post(url, request | {"params": params})


@pytest.fixture
def lagging(url):
    """A provider that gives two in three requests of each kind to a node one block behind."""
    rpc(url, "evm_mine")
    turns = {}

    def answer(request):
        is_behind = next(turns.setdefault(request["method"], count())) % 3 < 2
        return one_block_behind(url, request) if is_behind else post(url, request)

    with proxy(answer) as address:
        yield address


@slow
def test_a_provider_that_lags_gets_no_transaction_made_for_old_state(lagging, url, account, ledger):
    assert_plays(ledger, NodeSettings(lagging, retries=0, timeout=20), url, account, TERMS)
    assert play(ledger, node=NodeSettings(lagging), finished_rounds=TERMS.rounds) == []


def test_single_matches_wait_for_a_provider_that_lags(lagging):
    with Chain.connect(lagging, retries=0, timeout=20) as chain:
        for _ in range(3):
            matching = chain.match(PAPER.market(), "ttc").matching
            assert matching.to_dict() == ttc(PAPER.market()).to_dict()


def test_a_node_that_stays_behind_is_named(url, account, ledger):
    def answer(request):
        is_stale = request["method"] != RECEIPT and sent(url, account)
        return one_block_behind(url, request) if is_stale else post(url, request)

    with proxy(answer) as address, pytest.raises(ChainError, match="behind our last transaction"):
        play(ledger, SHORT, node=NodeSettings(address, timeout=0.5))
    assert_plays(ledger, NodeSettings(url), url, account)


def test_a_node_that_overrides_no_state_still_serves(url, account, ledger):
    def answer(request):
        is_refused = len(request["params"]) > 2
        return error(request, "too many arguments", -32602) if is_refused else post(url, request)

    with proxy(answer) as address:
        assert_plays(ledger, NodeSettings(address), url, account)
